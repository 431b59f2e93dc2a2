"""The columns of a file of rows: its features, its target, and its exposure, weights and so on."""

from argparse import Namespace
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._additive.model import AdditiveModel
from .._additive.recipe import Recipe
from .._additive.rows import as_frame, check_labels
from .._files.options import ReadOptions
from .._files.read_rows import read_batches, read_records
from .._files.tables.cells import any_number
from .._files.tables.column import Column
from .._files.tables.columns import position
from .._files.tables.records import Records, Wanted
from .._files.tables.remembered import as_levels, like, remembered, wanted_by
from .model_options import name_and_value, names_in

_ROLES: tuple[str, ...] = "target", "exposure", "trials", "weights", "groups", "offset"
_ROLES += "time", "event", "start", "strata"
_KINDS = {"target": None, "event": None, "groups": "levels", "strata": "levels"}
_SIZES = {"exposure": ("poisson", "tweedie"), "trials": ("binomial",)}
_FEWEST_PARTS = 5  # nonzero rows that must add up to another before that counts as a total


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
    strata: Any = None
    reading: Any = None
    """How the file's columns were read, as in `Origin`."""


def read_training(arguments: Namespace, recipe: Recipe) -> tuple[Observed, Any, Recipe]:
    """The training rows, the class labels or None, and the recipe, adapted to any labels."""
    records = _read(arguments)
    roles, frame = _roles(records, arguments, _ROLES), records.frame
    if len(set(roles.values())) < len(roles):
        raise ValueError(f"--{' and --'.join(roles)} must name different columns")
    columns = {role: frame.pop(name) for role, name in roles.items()}
    if frame.empty:
        raise ValueError(f"{arguments.input} has no column left for a feature")
    target, classes = None, None
    if arguments.target:
        target, classes, recipe = _target(columns["target"], arguments.positive, recipe)
    if classes is not None and arguments.family not in (None, "multinomial", recipe.family):
        count = "two" if len(classes) == 2 else len(classes)
        raise ValueError(
            f"the target holds {count} labels, which --family {arguments.family} cannot fit"
        )
    for word in arguments.ordered or ():
        name, levels = name_and_value(word, "--ordered NAME=LOW,...,HIGH")
        frame[name] = _ordered(frame, name, levels.split(","))
    rows = _observed(frame, target, columns, recipe, records)
    if (
        classes is None
        and target is not None
        and not arguments.family
        and np.array_equal(np.unique(rows.y[rows.weights > 0]), [0, 1])
    ):
        rows.notes.append(
            f"{roles['target']} holds only 0 and 1, but is fitted as an amount: for probabilities, "
            "give --family binomial"
        )
    return rows._replace(reading=remembered(records.columns, arguments.encoding)), classes, recipe


def read_test(arguments: Namespace, model: AdditiveModel) -> Observed:
    """Read the file of ``--test``, which has the training file's columns. It needs no groups."""
    wanted = [role for role in _ROLES if role != "groups" and getattr(arguments, role)]
    kinds = {getattr(arguments, role): _KINDS.get(role, "numbers") for role in wanted}
    if arguments.target:
        kinds[arguments.target] = "numbers" if model.classes is None else "levels"
    records = read_records(arguments.test, *_request(arguments, wanted_by(model, kinds)))
    frame = _features_for(model, records)
    columns = {
        role: records.frame[name] for role, name in _roles(records, arguments, wanted).items()
    }
    if "time" in columns:
        if "strata" in columns:
            columns["strata"] = as_levels(model.origin.strata.tolist(), columns["strata"])
        return _observed(frame, None, columns, model.recipe, records)
    target = columns["target"]
    if model.classes is not None:
        target = as_levels(model.classes.tolist(), target)
        places = pd.Index(model.classes.tolist(), dtype=object).get_indexer(target.astype(object))
        if len(strange := target[target.notna() & (places < 0)]):
            raise ValueError(f"{arguments.test} has the label {strange.iloc[0]!r}, which is new")
        target = pd.Series(places).where(target.notna())
    return _observed(frame, target.to_numpy(float), columns, model.recipe, records)


def batches_for(
    model: AdditiveModel, arguments: Namespace, others: dict[str, Any], is_split: bool
) -> Generator[tuple[Records, Any], None, None]:
    """Yield each batch of the input, with the `others` columns, and its frame of features."""
    request = _request(arguments, wanted_by(model, others)._replace(is_copied=True))
    with closing(read_batches(arguments.input, *request, is_split)) as batches:
        for records in batches:
            yield records, _features_for(model, records)


def _features_for(model: AdditiveModel, records: Records) -> Any:
    columns = {f.name: like(f, column_of(records, f.name)) for f in model.features}
    return as_frame(pd.DataFrame(columns, copy=False))


def column_of(records: Records, name: str) -> Any:
    return records.frame[records.body.name(position(records.body, name))]


def _request(arguments: Namespace, wanted: Wanted) -> tuple[ReadOptions, Wanted]:
    """The reading options and the wanted columns, with ``--missing`` applied.

    Each ``--missing`` lists marks for all columns, or as NAME=MARKS for one.
    """
    columns, shared = dict(wanted.columns), []
    for word in arguments.missing or ():
        name, _, marks = (part.strip() for part in word.partition("="))
        if not name or "=" not in word or "," in name:
            shared.append(word)
            continue
        name = next((key for key in columns if key.casefold() == name.casefold()), name)
        if name not in columns and not wanted.has_others:
            raise ValueError(f"--missing names {name!r}, which is not a column in use")
        if (own := columns.get(name, Column())) is not None:
            listed = (mark.strip() for mark in marks.split(","))
            columns[name] = own._replace(missing=(*(own.missing or ()), *listed))
    options = ReadOptions.checked(
        vars(arguments) | {"missing": ",".join(shared) if shared else None}
    )
    return options, wanted._replace(columns=columns)


def _roles(records: Records, arguments: Namespace, roles: Any) -> dict[str, str]:
    given = {role: name for role in roles if (name := getattr(arguments, role))}
    return {role: records.body.name(position(records.body, name)) for role, name in given.items()}


def _observed(
    X: Any, target: Any, columns: dict[str, Any], recipe: Recipe, records: Records
) -> Observed:
    roles, notes = {role: column.name for role, column in columns.items()}, records.body.sheet.notes
    groups, offset = columns.pop("groups", None), columns.pop("offset", None)
    strata = columns.pop("strata", None)
    if target is None:
        y, weights = _followed(columns, records)
        target, missing = y.time + y.event, f"{roles['time']} or no {roles['event']}"
    else:
        (y, weights), missing = _rates(target, columns, recipe, records), roles["target"]
    if gone := np.count_nonzero(np.isnan(target)):
        notes.append(f"left out {gone:,} row(s) that have no {missing}")
    for column in (groups, offset, strata):
        if column is not None and (bad := column.isna().to_numpy() & (weights > 0)).any():
            raise ValueError(
                f"{column.name} in line {records.body.line(int(bad.argmax()))} is missing"
            )
    return Observed(X, y, weights, groups, offset, roles, notes, strata)


def _followed(columns: dict[str, Any], records: Records) -> tuple[Any, Any]:
    """A frame of times and events, and the weights. A row that lacks either gets weight 0."""
    if (kind := pd.api.types.infer_dtype(columns["event"].dropna().tolist())) == "string":
        found = columns["event"].dropna().iloc[0]
        raise ValueError(
            f"{columns['event'].name} must be 1 or 0, but it holds {kind}s such as {found!r}"
        )
    y = pd.DataFrame(
        {k: columns[k].astype(float) for k in ("time", "event", "start") if k in columns}
    )
    is_known = y.time.notna() & y.event.notna()
    weights = np.where(is_known, columns.get("weights", 1.0), 0.0)
    if (bad := ~(weights >= 0)).any():
        line = records.body.line(int(bad.argmax()))
        raise ValueError(f"{columns['weights'].name} in line {line} is missing or negative")
    return y, weights


def _read(arguments: Namespace) -> Records:
    columns: dict[str, Any] = dict.fromkeys(names_in(arguments.features), Column())
    ordered = [word.split("=")[0].strip() for word in arguments.ordered or ()]
    columns |= dict.fromkeys([*names_in(arguments.categories), *ordered], Column("levels"))
    for name in (word.split("=")[0].strip() for word in arguments.special or ()):
        if name in columns or not arguments.features:  # special codes must not be read as missing
            columns[name] = columns.get(name, Column())._replace(missing=())
    columns |= dict.fromkeys(names_in(arguments.exclude))
    roles = (role for role in _ROLES if getattr(arguments, role))
    columns |= {getattr(arguments, role): Column(_KINDS.get(role, "numbers")) for role in roles}
    wanted = Wanted(columns, not arguments.features)
    return read_records(arguments.input, *_request(arguments, wanted))


def _target(column: Any, positive: str | None, recipe: Recipe) -> tuple[Any, Any, Recipe]:
    """The target as numbers, its class labels or None, and the recipe, adapted to any labels."""
    is_numeric = column.dtype.kind in "iuf"
    if is_numeric and positive is None and recipe.family != "multinomial":
        return column.to_numpy(float), None, recipe
    labels = column.convert_dtypes().astype(object)
    classes = np.array(sorted(labels.dropna().unique()))
    # Numbers among words are more likely amounts, with a word for a missing value.
    is_labelled = recipe.family == "multinomial" or (
        np.mean([any_number(str(label)) is None for label in classes[:1000]] or [False]) > 0.5
    )
    if len(classes) > 2 and positive is None and is_labelled:
        check_labels(classes, len(labels), "leave out --family")
        places = pd.Index(classes.tolist(), dtype=object).get_indexer(labels)
        return np.where(places < 0, np.nan, places), classes, replace(recipe, family="multinomial")
    if len(classes) != 2:
        wanted = "numbers or labels" if positive is None else "two labels for --positive"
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
    """The target per unit of exposure, and the weights. A row with no target gets weight 0."""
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
