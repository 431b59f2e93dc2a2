"""The columns of a file of rows: its features, its target, and what the target is out of."""

from argparse import Namespace
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._additive.features import Feature
from .._additive.model import AdditiveModel
from .._additive.recipe import Recipe
from .._files.read import read_records
from .._files.tables.cells import any_number
from .._files.tables.columns import position
from .._files.tables.records import Records
from . import inputs
from .model_options import name_and_value, names_in

_ROLES = "target", "exposure", "trials", "weights", "groups", "offset"
_SIZES = {"exposure": ("poisson", "tweedie"), "trials": ("binomial",)}
_FEWEST_PARTS = 5


class Observed(NamedTuple):
    """The rows of a file, as a fit takes them."""

    X: Any
    y: Any
    weights: Any
    groups: Any
    offset: Any
    roles: dict[str, str]
    """The column that plays each role."""
    notes: list[str]


def read_training(arguments: Namespace, recipe: Recipe) -> tuple[Observed, Any, Recipe]:
    """If the target holds labels, also those, and the recipe of a classifier."""
    records = _read(arguments)
    roles, frame = _roles(records, arguments, _ROLES), records.frame
    if len(set(roles.values())) < len(roles):
        raise ValueError(f"--{' and --'.join(roles)} must name different columns")
    columns = {role: frame.pop(name) for role, name in roles.items()}
    if frame.empty:
        raise ValueError(f"{arguments.input} has no column left for a feature")
    target, classes, recipe = _target(columns["target"], arguments.positive, recipe)
    if classes is not None and arguments.family not in (None, "binomial"):
        raise ValueError(
            f"the target holds two labels, which --family {arguments.family} cannot fit"
        )
    for word in arguments.ordered or ():
        name, levels = name_and_value(word, "--ordered NAME=LOW,...,HIGH")
        frame[name] = _ordered(frame, name, levels.split(","))
    return _observed(frame, target, columns, recipe, records), classes, recipe


def read_test(arguments: Namespace, model: AdditiveModel) -> Observed:
    """The file of ``--test``, which has the same columns. It needs no groups."""
    wanted = [role for role in _ROLES if role != "groups" and getattr(arguments, role)]
    kinds = {getattr(arguments, role): "numbers" for role in wanted}
    kinds |= {} if model.classes is None else {arguments.target: "levels"}
    records, frame = read_for(model, arguments.test, inputs.read_options(arguments), kinds)
    columns = {
        role: records.frame[name] for role, name in _roles(records, arguments, wanted).items()
    }
    target = columns["target"]
    if model.classes is not None:
        labels = Feature(target.name, None, pd.Index(model.classes.tolist()), False, False, 0)
        target = _like(labels, target)
        if len(strange := target[target.notna() & ~target.isin(labels.levels)]):
            raise ValueError(f"{arguments.test} has the label {strange.iloc[0]!r}, which is new")
        target = target.isin(labels.levels[1:]).where(target.notna())
    return _observed(frame, target.to_numpy(float), columns, model.recipe, records)


def read_for(
    model: AdditiveModel, file: str, options: Any, others: dict[str, str], to_write: bool = False
) -> tuple[Records, Any]:
    """A file with these `others` columns, and its features as the model knows them."""
    features = model.features
    kinds = {f.name: f.axis.scale.kind if f.axis else "levels" for f in features} | others
    coded = [f.name for f in features if len(f.special) or len(f.unmet)]
    records = read_records(file, options, kinds, others=False, to_write=to_write, coded=coded)
    return records, pd.DataFrame({f.name: _like(f, column_of(records, f.name)) for f in features})


def column_of(records: Records, name: str) -> Any:
    return records.frame[records.body.name(position(records.body, name))]


def _like(feature: Feature, column: Any) -> Any:
    """A file holds text. Find the levels that it stands for, whatever their type."""
    if feature.axis is not None:
        return column
    known = [*feature.levels, *feature.special]
    by_text = {str(level): place for place, level in enumerate(known)}
    if feature.levels.inferred_type == "boolean":
        by_text |= {t: i for text, i in by_text.items() for t in (text.lower(), text.upper())}
    by_value: dict[Any, int] = {x: place for place, x in enumerate(known)}
    column = column.astype("category").cat
    texts = list(map(str, column.categories))
    places = [by_text.get(text, by_value.get(any_number(text), -1)) for text in texts]
    new = texts if feature.levels.inferred_type == "string" else column.categories
    levels = [known[i] if i >= 0 else x for i, x in zip(places, new, strict=True)]
    return pd.Series(np.array([*levels, None], dtype=object)[column.codes])


def _roles(records: Records, arguments: Namespace, roles: Any) -> dict[str, str]:
    given = {role: name for role in roles if (name := getattr(arguments, role))}
    return {role: records.body.name(position(records.body, name)) for role, name in given.items()}


def _observed(
    X: Any, target: Any, columns: dict[str, Any], recipe: Recipe, records: Records
) -> Observed:
    roles, notes = {role: column.name for role, column in columns.items()}, records.body.sheet.notes
    groups, offset = columns.pop("groups", None), columns.pop("offset", None)
    y, weights = _rates(target, columns, recipe, records)
    if gone := np.count_nonzero(np.isnan(target)):
        notes.append(f"left out {gone:,} row(s) that have no {roles['target']}")
    for column in (groups, offset):
        if column is not None and (bad := column.isna().to_numpy() & (weights > 0)).any():
            raise ValueError(
                f"{column.name} in line {records.body.line(int(bad.argmax()))} is missing"
            )
    return Observed(X, y, weights, groups, offset, roles, notes)


def _read(arguments: Namespace) -> Records:
    kinds: dict[str, str | None] = dict.fromkeys(names_in(arguments.features))
    kinds |= dict.fromkeys(names_in(arguments.categories), "levels")
    kinds |= {word.split("=")[0].strip(): "levels" for word in arguments.ordered or ()}
    kinds |= dict.fromkeys(names_in(arguments.exclude), "skip")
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
