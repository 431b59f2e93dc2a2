"""``tv2dpath model``."""

import shlex
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._additive.description import to_json
from .._additive.fitting import fit_model
from .._additive.knots import free_knots
from .._additive.model import AdditiveModel
from .._additive.recipe import Recipe
from .._additive.sql import to_sql
from .._files.atomic import atomic_write
from .._files.read import read_records
from .._files.saved.archive import save
from .._files.tables.cells import any_number
from .._files.tables.columns import position
from .._files.tables.records import Records
from .._files.tables.tariff import write_tariff
from .._files.write import checked_suffix
from .._path.convergence import emit
from . import inputs, outputs
from .console import print_json, say

_SIZES = {"exposure": ("poisson", "tweedie"), "trials": ("binomial",)}
_TABLES = ".xlsx", ".sql", ".json"
_LISTED, _FEWEST_PARTS = 15, 5


def run(arguments: Namespace) -> int:
    wanted: outputs.Wanted = [(file, _TABLES) for file in arguments.output or ()]
    wanted += [(arguments.report, (".html", ".htm"))]
    if not (arguments.rows or arguments.save):
        raise ValueError("--no-rows needs --save")
    outputs.check([*wanted, *outputs.extras(arguments)], [arguments.input])
    recipe, records = _recipe(arguments), _read(arguments)
    notes, frame = records.body.sheet.notes, records.frame
    roles = {
        role: records.body.name(position(records.body, name))
        for role in ("target", "exposure", "trials", "weights", "groups", "offset")
        if (name := getattr(arguments, role))
    }
    if len(set(roles.values())) < len(roles):
        raise ValueError(f"--{' and --'.join(roles)} must name different columns")
    columns = {role: frame.pop(name) for role, name in roles.items()}
    if frame.empty:
        raise ValueError(f"{arguments.input} has no column left for a feature")
    groups, offset = columns.pop("groups", None), columns.pop("offset", None)
    target, classes, recipe = _target(columns["target"], arguments.positive, recipe)
    if classes is not None and arguments.family not in (None, "binomial"):
        raise ValueError(
            f"the target holds two labels, which --family {arguments.family} cannot fit"
        )
    y, weights = _rates(target, columns, recipe, records)
    if gone := np.count_nonzero(np.isnan(target)):
        notes.append(f"left out {gone:,} row(s) that have no {roles['target']}")
    for word in arguments.ordered or ():
        name, levels = _named(word, "--ordered NAME=LOW,...,HIGH")
        frame[name] = _ordered(frame, name, levels.split(","))
    for column in (groups, offset):
        if column is not None and (bad := column.isna().to_numpy() & (weights > 0)).any():
            raise ValueError(
                f"{column.name} in line {records.body.line(int(bad.argmax()))} is missing"
            )
    recipe = _with_names(recipe, arguments, frame)
    model, doubts = fit_model(frame, y, weights, recipe, groups, offset, classes)
    model = _as_read(model, roles.get("offset"))
    emit(doubts)
    facts = {"target": roles["target"], **model.facts()}
    facts |= {} if groups is None else {"groups": groups[weights > 0].nunique()}
    _write(model, facts, [*notes, *map(str, doubts)], arguments)
    _announce(model, facts, notes, arguments)
    return 0


def _as_read(model: AdditiveModel, offset: str | None) -> AdditiveModel:
    """With what SQL must know of the file: the offset's column, and that labels were trimmed."""
    features = tuple(
        f._replace(came_as="padded") if f.axis is None and f.levels.inferred_type == "string" else f
        for f in model.features
    )
    origin, basis = model.origin._replace(offset=offset), model.basis._replace(features=features)
    return replace(model, origin=origin, basis=basis)


def _recipe(arguments: Namespace) -> Recipe:
    names: tuple[str, ...]
    names = "family", "power", "method", "lam", "sigma", "n_jobs", "random_state", "tol", "cv"
    names += ("unseen",)
    return Recipe(**inputs.given(arguments, *names), standardize=arguments.standardize)


def _listed(words: list[str] | None) -> list[str]:
    return [name.strip() for word in words or () for name in word.split(",")]


def _named(word: str, form: str) -> tuple[str, str]:
    if "=" not in word:
        raise ValueError(f"write {form}, and not {word!r}")
    name, value = word.split("=", 1)
    return name.strip(), value


def _read(arguments: Namespace) -> Records:
    kinds: dict[str, str | None] = dict.fromkeys(_listed(arguments.features))
    kinds |= dict.fromkeys(_listed(arguments.categories), "levels")
    kinds |= {word.split("=")[0].strip(): "levels" for word in arguments.ordered or ()}
    kinds |= dict.fromkeys(_listed(arguments.exclude), "skip")
    sizes = filter(
        None, (arguments.exposure, arguments.trials, arguments.weights, arguments.offset)
    )
    kinds |= {arguments.target: None, **dict.fromkeys(sizes, "numbers")}
    kinds |= dict.fromkeys(filter(None, [arguments.groups]), "levels")
    coded = [word.split("=")[0].strip() for word in arguments.special or ()]
    options = inputs.read_options(arguments)
    return read_records(arguments.input, options, kinds, not arguments.features, coded=coded)


def _target(column: Any, positive: str | None, recipe: Recipe) -> tuple[Any, Any, Recipe]:
    """As numbers. If it holds labels, also those, and the recipe of a classifier."""
    if column.dtype.kind in "iuf" and positive is None:
        return column.to_numpy(float), None, recipe
    labels = column.convert_dtypes().astype(object)
    classes = np.array(sorted(labels.dropna().unique()))
    if len(classes) != 2:
        wanted = "numbers or two labels" if positive is None else "two labels for --positive"
        raise ValueError(
            f"the target {column.name!r} must hold {wanted}, but it has "
            f"{len(classes):,}: {', '.join(map(str, classes[:5]))}{', ...' * (len(classes) > 5)}. "
            "List any that mean a missing value with --missing"
        )
    spelt = {str(label).casefold(): label for label in classes.tolist()}
    if positive is not None and positive not in classes.tolist():
        positive = spelt.get(positive.casefold(), positive)
    recipe = replace(recipe, family="binomial", positive=positive)
    classes = recipe.with_positive_last(classes)
    return np.where(labels.isna(), np.nan, labels.isin([classes[1]])), classes, recipe


def _rates(
    target: Any, columns: dict[str, Any], recipe: Recipe, records: Records
) -> tuple[Any, Any]:
    """The target for each unit of exposure, and the weights. A row with no target gets none."""
    for role, families in _SIZES.items():
        if role in columns and recipe.family not in families:
            raise ValueError(f"--{role} needs --family {' or '.join(families)}")
    known, (low, high) = ~np.isnan(target), recipe.loss.limits
    given = {role: column.to_numpy(float) for role, column in columns.items() if role != "target"}
    sizes = given.get("exposure", given.get("trials", np.ones(len(target))))
    faults = [(role, ~(values >= 0), "is missing or negative") for role, values in given.items()]
    faults += [
        ("target", target < low, f"is negative, which --family {recipe.family} cannot have"),
        ("target", (sizes == 0) & (target != 0), "is not 0, though its exposure or trials are"),
        ("target", target > high * np.where(sizes > 0, sizes, 1), "is more than its trials, or 1"),
        ("target", (target == 0) & (recipe.family == "gamma"), "is 0: take --family tweedie"),
    ]
    if np.count_nonzero(target[known]) > _FEWEST_PARTS and target[known].min() >= 0:
        is_total = np.isclose(2 * target, target[known].sum(), rtol=1e-9, atol=0)
        is_total[1:-1] = False
        faults.append(("target", is_total, "is the sum of all other rows: remove that total"))
    for role, bad, fault in faults:
        if (bad := bad & known).any():
            line = records.body.line(int(bad.argmax()))
            raise ValueError(f"{columns[role].name} in line {line} {fault}")
    if not known.any():
        raise ValueError(f"the target {columns['target'].name!r} is missing in every row")
    weights = np.where(known, sizes * given.get("weights", 1.0), 0.0)
    return target / np.where(sizes > 0, sizes, 1.0), weights


def _ordered(frame: Any, name: str, levels: list[str]) -> Any:
    if name not in frame:
        raise ValueError(f"--ordered names {name!r}, which is not a feature")
    own = {str(level): level for level in frame[name].dropna().unique()}
    if stray := own.keys() - (levels := [level.strip() for level in levels]):
        raise ValueError(f"--ordered does not list {min(stray)!r}, which is a level of {name!r}")
    return pd.Categorical(frame[name], [own.get(level, level) for level in levels], ordered=True)


def _with_names(recipe: Recipe, arguments: Namespace, frame: Any) -> Recipe:
    """With the options that name features."""
    pairs: Any = arguments.pairs
    if pairs.isdigit():
        pairs = int(pairs)
    elif pairs != "auto":
        pairs = [tuple(name.strip() for name in pair.split(":")) for pair in pairs.split(",")]
    bins: dict[str, Any] = {}
    for word in sorted(arguments.bins or (), key=lambda word: "=" in word):
        if word.isdigit():
            bins |= dict.fromkeys(frame, int(word))
            continue
        name, text = _named(word, "--bins N, NAME=N or NAME=CUT,CUT,...")
        cuts = [cut if (x := any_number(cut)) is None else x for cut in text.split(",") if cut]
        bins[name] = int(text) if text.isdigit() else cuts
    ways = dict(
        _named(word, "--monotone NAME=1 or NAME=-1") for word in _listed(arguments.monotone)
    )
    monotone = {name: {"1": 1, "+1": 1, "-1": -1}.get(way, way) for name, way in ways.items()}
    named = (_named(word, "--special NAME=CODE,CODE,...") for word in arguments.special or ())
    special: dict[str, list[Any]] = {}
    for name, text in named:
        special.setdefault(name, []).extend(
            _code(code.strip(), frame.get(name)) for code in text.split(",")
        )
    found: Any = {"bins": bins or "auto", "monotone": monotone or None, "special": special or None}
    words = _listed(arguments.shapes)
    shapes = dict.fromkeys(frame, words[0]) if words and "=" not in words[0] else {}
    named_shapes = dict(
        _named(word, "--shapes SHAPE, or NAME=SHAPE") for word in words[bool(shapes) :]
    )
    numbers = {name: shape for name, shape in shapes.items() if frame[name].dtype.kind in "iufmM"}
    found["shapes"] = numbers | named_shapes if named_shapes else words[0] if words else "steps"
    factors = dict(
        _named(word, "--penalty-factors NAME=NUMBER") for word in _listed(arguments.penalty_factors)
    )
    found["penalty_factors"] = {name: _factor(name, text) for name, text in factors.items()} or None
    return replace(recipe, pairs=pairs, **found)


def _factor(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"the penalty factor of {name} must be a number, not {text!r}") from None


def _code(text: str, column: Any) -> Any:
    """A number, unless the column holds text or dates."""
    held = None if column is None else pd.api.types.infer_dtype(column.dropna().unique().tolist())
    number = any_number(text) if held in ("integer", "floating") else None
    return text if number is None else number


def _write(
    model: AdditiveModel, facts: dict[str, Any], notes: list[str], arguments: Namespace
) -> None:
    if arguments.save:
        save(model if arguments.rows else model.without_rows(), arguments.save)
    for file in arguments.output or ():
        with atomic_write(file) as stream:
            if (suffix := checked_suffix(file, _TABLES)) == ".xlsx":
                write_tariff(stream, model, facts)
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
        page = render(model, Path(arguments.input).name, facts, notes, command)
        with atomic_write(arguments.report) as stream:
            stream.write(page.encode("utf-8", "backslashreplace"))


def _announce(
    model: AdditiveModel, facts: dict[str, Any], notes: list[str], arguments: Namespace
) -> None:
    kinds = {feature.name: feature.describe() for feature in model.features}
    knots = free_knots(model)
    if arguments.json:
        terms, path = model.terms_.reset_index().to_dict("records"), model.path_.to_dict("records")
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
    say(
        ", ".join(
            f"{k} {format(v, '.4g') if isinstance(v, float) else v}" for k, v in facts.items()
        )
    )
    terms = model.terms_.query("n_knots > 0").drop(columns="features").rename_axis(None)
    if len(terms):
        for line in terms.head(_LISTED).to_string(float_format="{:.4g}".format).splitlines():
            say(line)
    if len(terms) > _LISTED:
        say(f"and {len(terms) - _LISTED} smaller terms")
    if len(knots):
        say("free terms, with 95% intervals:")
        for line in knots.to_string(float_format="{:.4g}".format).splitlines():
            say(line)
