"""Input shared by the commands: reading the data, its companion files and the options."""

import os
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files.content import Picture, Table
from .._files.options import ReadOptions
from .._files.read import read_content
from .._files.source import STANDARD_INPUT
from .._files.tables.cells import any_number, is_number
from .._files.tables.names import as_levels
from .._input.checking import checked_data
from .._input.data import Data
from .._maths.checks import is_frame
from .._model.options import FLAGS, POSITIONS, TABLES, Options, in_flags
from .companions import read_companion, read_factor, read_knot_table
from .console import say


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The options that were set; the rest keep the library's defaults."""
    values = {name: getattr(arguments, name) for name in names}
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def fit_options(arguments: Namespace) -> Options:
    options = Options.checked(given(arguments, *(name for name in FLAGS if name in arguments)))
    if arguments.command != "denoise" and options.is_fixed:
        raise ValueError("--lam is what this path varies: fix it only with another --along")
    return options


def sources(arguments: Namespace) -> list[str | None]:
    """The values of all options that may name a companion file."""
    terms = (
        source for kind in ("covariate", "factor") for source in _terms(arguments, kind).values()
    )
    return [
        *(getattr(arguments, name) for name in TABLES),
        *terms,
        getattr(arguments, "penalty_factors", None),
    ]


def _terms(arguments: Namespace, kind: str) -> dict[str, str]:
    """The source of each covariate or factor, by name.

    The name is the NAME of NAME=SOURCE, or else that of the file or the column.
    """
    found: dict[str, str] = {}
    for word in getattr(arguments, kind, None) or ():
        name, _, source = ("", "", word) if os.path.exists(word) else word.rpartition("=")
        name = name or (Path(source).stem if os.path.exists(source) else source)
        if found.setdefault(name, source) != source:
            raise ValueError(f"two of --{kind} are called {name!r}: write NAME=SOURCE")
    return found


def read_input(file: str, arguments: Namespace, keep_others: bool = False) -> Picture | Table:
    """Read the input. A source that is not a file, a number or a position names a column in it."""
    numbers = [getattr(arguments, name) for name in TABLES]
    numbers = [
        *(s for s in numbers if s and not is_number(s)),
        *_terms(arguments, "covariate").values(),
    ]
    names = [source for source in _terms(arguments, "factor").values() if source not in POSITIONS]
    beside, naming = (tuple(s for s in each if not _is_file(s)) for each in (numbers, names))
    options = replace(
        read_options(arguments), beside=beside, naming=naming, keep_others=keep_others
    )
    return read_content(file, options)


def _is_file(source: str) -> bool:
    return source == STANDARD_INPUT or (os.path.exists(source) and not os.path.isdir(source))


def data_of(
    planes: list[Any], content: Picture | Table, options: Options, arguments: Namespace
) -> list[Data]:
    """Each plane of the input, with the tables that go with it."""
    tables = {name: companion(getattr(arguments, name), content, arguments) for name in TABLES}
    if file := getattr(arguments, "penalty_factors", None):
        tables["penalty_factors"] = read_knot_table(file, content, read_options(arguments))
    for kind, reader in (("covariate", companion), ("factor", _factor)):
        asked = _terms(arguments, kind).items()
        tables[f"{kind}s"] = {name: reader(source, content, arguments) for name, source in asked}
    if content.is_series or arguments.series:
        if len(planes) > 1 or min(shape := planes[0].shape) > 1:
            found = (
                "several pages or channels" if len(planes) > 1 else "{} x {} cells".format(*shape)
            )
            raise ValueError(
                f"--series needs one row or column, and there are {found}: see --columns"
            )
        return [checked_data(_as_line(planes[0]), _as_line(tables), options)]
    return [
        checked_data(plane, _of_page(tables, page), options) for page, plane in enumerate(planes)
    ]


def _as_line(table: Any) -> Any:
    """A single row or column as 1-D, and likewise each table in a dict."""
    if isinstance(table, dict):
        return {name: _as_line(each) for name, each in table.items()}
    if is_frame(table):
        return table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]
    return table.ravel() if np.ndim(table) == 2 and min(table.shape) == 1 else table


def _of_page(table: Any, page: int) -> Any:
    """One page of a companion table that has pages, or else the whole table."""
    if isinstance(table, dict):
        return {name: _of_page(each, page) for name, each in table.items()}
    return table[page] if np.ndim(table) == 3 else table


def _factor(source: str, content: Picture | Table, arguments: Namespace) -> Any:
    if source in POSITIONS:
        return source
    options = read_options(arguments)
    if source in content.others:
        return as_levels(content.others[source], options, content.notes)
    if isinstance(content, Table) and Path(source).suffix.lower() not in (".npy", ".nc"):
        with suppress(ValueError):  # numbers are matched by their labels, like any other table
            return _whole(companion(source, content, arguments))
        return as_levels(read_factor(source, content, options), options, content.notes)
    return _whole(companion(source, content, arguments))


def _whole(codes: Any) -> Any:
    """Numeric level codes, with whole numbers as integers and NaN as None."""
    cells = [None if x != x else int(x) if x % 1 == 0 else x for x in codes.ravel().tolist()]
    return np.array(cells, dtype=object).reshape(codes.shape)


def read_plane(options: Options, arguments: Namespace) -> tuple[Picture | Table, Data]:
    """The input of a command that takes one matrix."""
    content = read_input(arguments.input, arguments)
    return content, data_of([one_plane(content, arguments.channel)], content, options, arguments)[0]


def read_options(arguments: Namespace) -> ReadOptions:
    return ReadOptions.checked(vars(arguments))


def announce(file: str, content: Picture | Table, quiet: bool) -> dict[str, Any]:
    """Say what was read, and return the same for --json."""
    planes = content.planes()
    missing = sum(int(np.isnan(plane).sum()) for plane in planes)
    description = f"{content.describe()}, {missing or 'no'} missing cell{'s' * (missing != 1)}"
    if not quiet:
        say(f"read {file}: {description}")
        for note in content.notes:
            say(f"  note: {note}")
    facts = {"shape": planes[0].shape, "missing": missing, "notes": list(content.notes)}
    return {"input": file, "read": description, **facts}


def one_plane(content: Picture | Table, channel: int | None) -> Any:
    """The matrix for a command that takes one: a labelled table, a colour, or the colours' mean."""
    planes = content.planes()
    if isinstance(content, Picture) and len(content.pixels) > 1:
        raise ValueError(f"the image has {len(content.pixels)} pages: pick one with --page")
    if channel is not None and not 0 <= channel < len(planes):
        raise ValueError(f"there is no channel {channel}: they run from 0 to {len(planes) - 1}")
    if isinstance(content, Table):
        return content.to_frame()
    if channel is None and len(planes) > 1:
        content.notes.append("the mean of the colours is used; pick one with --channel")
    return np.mean(planes, axis=0) if channel is None else planes[channel]


def companion(file: str | None, content: Picture | Table, arguments: Namespace) -> Any:
    """A table that goes with the input, as an array in the order of the input's labels."""
    if file is None:
        return None
    if file in content.beside:
        return content.beside[file]
    if is_number(file) and not os.path.exists(file):
        return np.full(content.planes()[0].shape, any_number(file))

    def plane_of(other: Picture | Table) -> Any:
        channel = getattr(arguments, "channel", None) if len(other.planes()) > 1 else None
        return np.asarray(one_plane(other, channel))

    return read_companion(file, content, read_options(arguments), plane_of)


def checks_of(selection: Any) -> list[dict[str, Any]]:
    """The selection's model checks, as records for --json."""
    return [
        {
            "check": check.name,
            "statistic": check.statistic,
            "limit": check.limit,
            "failed": check.failed,
            "advice": in_flags(check.advice),
        }
        for check in selection._checks
    ]
