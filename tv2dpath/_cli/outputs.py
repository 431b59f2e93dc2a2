"""Output shared by the commands: checking file names, and writing tables and figures."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._files.atomic import atomic_write, check_output
from .._files.content import Picture, Table
from .._files.tables.write import SUFFIXES as TABLES
from .._files.tables.write import frame_rows, write_rows
from .._files.write import checked_suffix, write_like

FIGURES = (".png", ".pdf", ".svg")
_EXTRAS = {
    "figure": FIGURES,
    "save": (".npz",),
    "write_effects": TABLES,
    "write_residuals": (*TABLES, ".npy"),
    "write_knots": TABLES,
    "write_terms": TABLES,
    "write_changes": TABLES,
}
Wanted = list[tuple[str | None, tuple[str, ...]]]
"""Each output, with the suffixes that it may have."""


def extras(arguments: Namespace) -> Wanted:
    return [(getattr(arguments, name, None), suffixes) for name, suffixes in _EXTRAS.items()]


def check(outputs: Wanted, inputs: list[str | None]) -> None:
    """Refuse unusable or conflicting output files, before any work is done."""
    seen = set()
    for file, suffixes in outputs:
        if file is not None:
            checked_suffix(file, suffixes)
            check_output(file, filter(None, inputs))
            for folder in filter(os.path.isdir, filter(None, inputs)):
                if Path(os.path.realpath(file)).is_relative_to(os.path.realpath(folder)):
                    raise ValueError(f"the output {file} would become a part of the input {folder}")
            if os.path.realpath(file) in seen:
                raise ValueError(f"{file} is named for two different outputs")
            seen.add(os.path.realpath(file))


def write_extras(result: Any, fit: Any, content: Picture | Table, arguments: Namespace) -> None:
    """Save the result, and write parts of its fit as tables, as the flags request."""
    if arguments.save:
        from .._files.saved.archive import save

        save(result, arguments.save)
    if arguments.write_effects:
        write_table(fit.effects(), arguments.write_effects)
    if arguments.write_residuals:
        residuals = content.like_a_plane(fit._residuals)
        like = content if isinstance(content, Table) or content.is_series else Table(residuals)
        write_like(like, [residuals], arguments.write_residuals)
    if getattr(arguments, "write_changes", None):
        write_table(fit.changes(), arguments.write_changes)
    if getattr(arguments, "write_knots", None):
        write_table(fit.knots(), arguments.write_knots)


def write_table(table: Any, file: str | os.PathLike[str]) -> None:
    with atomic_write(file) as stream:
        write_rows(stream, checked_suffix(file, TABLES), frame_rows(table))


def write_figure(figure: Any, file: str | os.PathLike[str]) -> None:
    import matplotlib.pyplot as plt

    with atomic_write(file) as stream:
        figure.savefig(stream, format=checked_suffix(file, FIGURES)[1:], dpi=150)
    plt.close(figure)
