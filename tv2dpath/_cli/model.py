"""``tv2dpath model``."""

import shlex
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._additive.copies import Likeness
from .._additive.description import to_json
from .._additive.fitting import fit_model
from .._additive.knots import free_knots
from .._additive.model import AdditiveModel
from .._additive.rows import as_frame, checked_groups, gathered, gathered_apart
from .._additive.scorecards import Scorecard
from .._additive.short.sizes import sizes_of
from .._additive.sql import to_sql
from .._additive.survival.outcomes import Outcomes
from .._files.atomic import atomic_write
from .._files.saved.archive import save
from .._files.tables.remembered import described
from .._files.tables.tariff import write_tariff
from .._files.write import checked_suffix
from .._fitted.assessing import assessed
from .._path.convergence import emit
from . import outputs
from .console import print_json, say
from .model_columns import Observed, read_test, read_training
from .model_options import recipe_of, scale_of, with_names

_TABLES = ".xlsx", ".sql", ".json"
_LISTED = 15  # the most terms to print
_MANY_CELLS = 2**24  # rows times features, above which --save suggests --no-rows


def run(arguments: Namespace) -> int:
    _check(arguments)
    rows, classes, recipe = read_training(arguments, recipe_of(arguments))
    if arguments.scorecard and recipe.family != "binomial":
        raise ValueError("--scorecard needs a target of two labels: name one with --positive")
    recipe, test = with_names(recipe, arguments, rows.X), None
    if arguments.holdout:
        is_held = _held_out(rows, arguments.holdout, recipe.random_state)
        test, rows = (rows._replace(weights=rows.weights * own) for own in (is_held, ~is_held))
    X, y, weights, groups, offset, roles, notes, strata, reading = rows
    model, doubts = fit_model(X, y, weights, recipe, groups, offset, classes, strata)
    model = _as_read(model, roles, reading)
    emit(doubts)
    facts = {"target": roles.get("target") or roles["time"], **model.facts()}
    facts |= {} if groups is None else {"groups": groups[weights > 0].nunique()}
    if arguments.save and arguments.rows and model.origin.n_rows * X.shape[1] > _MANY_CELLS:
        notes.append(
            "the saved model holds the bins of all rows: --no-rows keeps it, and predict, small"
        )
    if arguments.test:
        test = read_test(arguments, model)
        notes += [f"in {Path(arguments.test).name}, {note}" for note in test.notes]
    if held_out := test and _assessed(model, test, notes):
        figures = {"rows": held_out.n_rows, **held_out.figures()}
        facts |= {f"held_out_{name}": value for name, value in figures.items()}
    _write(model, facts, [*notes, *map(str, doubts)], held_out, arguments)
    _announce(model, facts, notes, arguments)
    return 0


def _check(arguments: Namespace) -> None:
    wanted: outputs.Wanted = [(file, _TABLES) for file in arguments.output or ()]
    wanted += [(arguments.report, (".html", ".htm")), (arguments.scorecard, outputs.TABLES)]
    wanted += [(arguments.sizes, (*outputs.TABLES, *outputs.FIGURES))]
    outputs.check([*wanted, *outputs.extras(arguments)], [arguments.input, arguments.test])
    has_workbook = any(checked_suffix(file, _TABLES) == ".xlsx" for file in arguments.output or ())
    is_survival = any(getattr(arguments, role) for role in ("time", "event", "start", "strata"))
    others = arguments.target, arguments.exposure, arguments.trials, arguments.positive
    for is_wrong, fault in (
        (not (is_survival or arguments.target), "give --target, or --time and --event"),
        (
            is_survival and not (arguments.time and arguments.event),
            "survival needs both --time and --event",
        ),
        (arguments.family == "cox" and not is_survival, "--family cox needs --time and --event"),
        (
            is_survival and (any(others) or arguments.family not in (None, "cox")),
            "--time and --event take no --target, --exposure, --trials, --positive or --family",
        ),
        (not (arguments.rows or arguments.save), "--no-rows needs --save"),
        (arguments.details and not has_workbook, "--details needs -o FILE.xlsx"),
        (
            scale_of(arguments) and not arguments.scorecard,
            "--points, --odds and --doubling need --scorecard",
        ),
        (
            arguments.holdout is not None and not 0 < arguments.holdout < 1,
            "--holdout is a share, such as 0.25",
        ),
        (
            arguments.test and not Path(arguments.test).exists(),
            f"there is no file {arguments.test}",
        ),
    ):
        if is_wrong:
            raise ValueError(fault)


def _held_out(rows: Observed, share: float, seed: int) -> Any:
    """A mask of a random share of the groups, or else of the rows. Copies stay together."""
    groups, likeness = checked_groups(rows.groups, rows.weights), Likeness.of(as_frame(rows.X))
    if isinstance(rows.y, pd.DataFrame):
        events, times, _ = Outcomes.of(rows.y, rows.strata, rows.weights)
        found = gathered_apart(likeness, events, rows.weights, groups, None, times)
    else:
        found = gathered(likeness, rows.y, rows.weights, groups, None)
    units = np.arange(len(found.y)) if found.groups is None else found.groups
    if not 0 < (count := round(share * (total := units.max() + 1))) < total:
        raise ValueError(f"--holdout {share:g} leaves no row to fit, or none to test")
    return (np.random.default_rng(seed).permutation(total) < count)[units[found.sources]]


def _assessed(model: AdditiveModel, test: Observed, notes: list[str]) -> Any:
    """Assess the model on held-out rows. Warnings, as of new levels, are added to `notes`."""
    known, weights = model.origin.strata, test.weights
    if known is not None and (is_new := ~test.strata.isin(known).to_numpy() & (weights > 0)).any():
        notes.append(f"{is_new.sum():,} held-out rows are in new strata, and cannot be judged")
        weights = weights * ~is_new
    if not len(kept := np.flatnonzero(weights)):
        return None
    offset = None if test.offset is None else test.offset.iloc[kept]
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = model.binned(test.X.take(kept), offset)
    notes += [f"among the held-out rows: {each.message}" for each in caught]
    if not isinstance(test.y, pd.DataFrame):
        return assessed(model, rows, test.y[kept], weights[kept])
    events, times, _ = Outcomes.of(test.y, test.strata, weights, known)
    return assessed(model, rows._replace(times=times[:, kept]), events[kept], weights[kept])


def _as_read(model: AdditiveModel, roles: dict[str, str], reading: Any) -> AdditiveModel:
    """The model, with a record of how its file was read and of its offset and strata columns.

    Features with text labels are marked as padded, since the reader trimmed their spaces.
    """
    features = tuple(
        f._replace(came_as="padded") if f.axis is None and f.levels.inferred_type == "string" else f
        for f in model.features
    )
    strata = model.origin.strata.rename(roles["strata"]) if "strata" in roles else None
    origin = model.origin._replace(offset=roles.get("offset"), strata=strata, reading=reading)
    return replace(model, origin=origin, basis=model.basis._replace(features=features))


def _write(
    model: AdditiveModel,
    facts: dict[str, Any],
    notes: list[str],
    held_out: Any,
    arguments: Namespace,
) -> None:
    if arguments.save:
        save(model if arguments.rows else model.without_rows(), arguments.save)
    for file in arguments.output or ():
        with atomic_write(file) as stream:
            if (suffix := checked_suffix(file, _TABLES)) == ".xlsx":
                write_tariff(stream, model, facts, arguments.details)
            else:
                text = (
                    to_sql(model, dialect=arguments.dialect) if suffix == ".sql" else to_json(model)
                )
                stream.write(f"{text}\n".encode())
    if arguments.figure:
        from .. import plot

        outputs.write_figure(plot.model(model), arguments.figure)
    if arguments.report:
        from .._report.model import render

        command = shlex.join(["tv2dpath", *arguments.words])
        page = render(model, Path(arguments.input).name, facts, notes, command, held_out)
        with atomic_write(arguments.report) as stream:
            stream.write(page.encode("utf-8", "backslashreplace"))
    if arguments.sizes:
        _write_sizes(sizes_of(model, None), arguments.sizes)
    if arguments.scorecard:
        card = Scorecard(model, **scale_of(arguments)).table()
        outputs.write_table(_by_level(card), arguments.scorecard)


def _write_sizes(table: Any, file: str) -> None:
    if checked_suffix(file, (*outputs.TABLES, *outputs.FIGURES)) in outputs.TABLES:
        outputs.write_table(table, file)
    else:
        from .. import plot

        outputs.write_figure(plot.sizes(table), file)


def _by_level(card: Any) -> Any:
    """The scorecard with a row for each level, since a cell cannot hold a list."""
    for name in [name for name in card if name.startswith("levels")]:
        card = card.explode(name).rename(columns={name: name.replace("levels", "level")})
    return card


def _announce(
    model: AdditiveModel, facts: dict[str, Any], notes: list[str], arguments: Namespace
) -> None:
    kinds = described(model)
    knots = free_knots(model)
    if arguments.json:
        terms, path = (x.to_dict("records") for x in (model.terms_.reset_index(), model.path_))
        read = {"input": arguments.input, "features": kinds, "notes": notes}
        free = (
            {"free": knots.rename_axis("knot").reset_index().to_dict("records")}
            if len(knots)
            else {}
        )
        print_json({**read, **facts, "terms": terms, "path": path} | free)
        return
    say(f"read {arguments.input}")
    for name, text in (*kinds.items(), *(("note", note) for note in notes)):
        say(f"  {name}: {text}")
    parts = [f"{k} {format(v, '.4g') if isinstance(v, float) else v}" for k, v in facts.items()]
    say(", ".join(part for part in parts if not part.startswith("held_out_")))
    if held := [part.removeprefix("held_out_") for part in parts if part.startswith("held_out_")]:
        say(f"held out: {', '.join(held)}")
    terms = model.listed_terms().query("n_knots > 0").drop(columns="features").rename_axis(None)
    if len(terms):
        for line in terms.head(_LISTED).to_string(float_format="{:.4g}".format).splitlines():
            say(line)
    if len(terms) > _LISTED:
        say(f"and {len(terms) - _LISTED} smaller terms")
    if len(knots):
        say("free terms, with 95% intervals:")
        for line in knots.to_string(float_format="{:.4g}".format).splitlines():
            say(line)
