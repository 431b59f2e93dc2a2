"""``tv2dpath compare``."""

import hashlib
import shlex
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .._files.atomic import atomic_write
from .._files.source import readable
from .._files.write import SUFFIXES
from .._maths import checks
from .._model.noise import ModelWarning
from .._path.convergence import emit
from .._selection.compare import comparison
from .._selection.outcome import selection_of
from .._selection.rules import choose
from .._selection.store import Store
from .._solvers.progress import show_progress
from . import inputs, outputs
from .console import as_text, print_json
from .parser import flags_of

# Options that the recommended command sets itself, or does not use.
_NOT_PASSED_ON = ("output", "json", "penalty", "relax", "n_jumps", "total_variation")


def run(arguments: Namespace) -> int:
    options = replace(inputs.fit_options(arguments), penalty=arguments.penalty or "auto")
    wanted = [(arguments.output, outputs.TABLES), (arguments.report, (".html", ".htm"))]
    outputs.check(wanted, [arguments.input, *inputs.sources(arguments), arguments.truth])
    content, data = inputs.read_plane(options, arguments)
    if (truth := inputs.companion(arguments.truth, content, arguments)) is not None:
        truth = truth.reshape(-1, 1) if data.is_series and 1 in truth.shape else truth
        truth = checks.complete_matrix(truth, "truth", data.shape)
    store = Store(data, options)
    report = inputs.announce(arguments.input, content, arguments.json)
    with show_progress("comparing"):
        table, notes = comparison(store, truth)
    emit(notes)
    if arguments.output:
        outputs.write_table(table.reset_index(), arguments.output)
    if arguments.report:
        others = (n for n in notes if n in data.notes or not isinstance(n, ModelWarning))
        _write_report(store, table, report["read"], [*content.notes, *map(str, others)], arguments)
    if arguments.json:
        print_json(
            {
                **report,
                "checks": inputs.checks_of(selection_of(store, "sure", choose(store, "sure"))),
                "sigma": store.noise.sigma,
                "rules": table.reset_index().to_dict("records"),
            }
        )
    else:
        print(f"sigma {store.noise.sigma:.4g}\n{as_text(table).rename_axis(None).to_string()}")
    return 0


def _write_report(
    store: Store, table: Any, read: str, notes: list[str], arguments: Namespace
) -> None:
    from .._report import one_lambda, page

    with readable(arguments.input) as path, path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    options = store.options
    settings = {
        "input SHA-256": digest,
        **{name: getattr(options, name) for name in ("standardize", "tol", "solver")},
        "folds": options.folds,
        "seed": options.random_state,
        "relax": options.relax,
    }
    command = shlex.join(["tv2dpath", *arguments.words])
    source = page.Source(
        Path(arguments.input).name, read, notes, command, settings, partial(_as_command, arguments)
    )
    render = page.render if store.settings.along == "lam" else one_lambda.render
    with atomic_write(arguments.report) as stream:
        stream.write(render(store, table, as_text(table), source).encode("utf-8", "replace"))


def _as_command(arguments: Namespace, advised: list[str], uses_folds: bool) -> str:
    """The recommended command line, including the user's flags that also apply to it."""
    name, *flags = advised
    idle: tuple[str, ...] = () if uses_folds else ("folds", "repeats", "random_state")
    idle += ("n_lambdas", "lambda_min_ratio") if {"edges", "smooth"} & set(flags) else ()
    ours, theirs, words = flags_of("compare"), flags_of(name), iter(arguments.words[1:])
    for word in words:
        if (action := ours.get(flag := word.partition("=")[0])) is not None:
            given = [word, next(words)] if word == flag and action.nargs != 0 else [word]
            if flag in theirs and action.dest not in (*_NOT_PASSED_ON, *idle):
                flags += given
    source = Path(arguments.input)
    suffix = source.suffix if name == "denoise" and source.suffix.lower() in SUFFIXES else ".csv"
    stem = "" if source.stem == "-" else f"{source.stem}_"
    output = stem + ("fit" if name == "denoise" else name) + suffix
    return shlex.join(["tv2dpath", name, arguments.input, *flags, "-o", output])
