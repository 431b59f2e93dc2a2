"""A model as plain data, from which any language can apply it. docs/deploying.md is its spec."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from .._maths.compiled import Ints
from .._version import __version__
from .features import Feature
from .model import AdditiveModel
from .multinomial.model import MultinomialModel
from .scales import Scale, kind_of
from .survival.model import SurvivalModel
from .terms import FittedTerm

FORMAT, VERSION = "tv2dpath tables", 1
_TYPES = {"numbers": "number", "dates": "date", "durations": "duration"}
_ROUNDING = 0.3  # the rounding error, in microseconds, of a count of nanoseconds held as a double


def to_json(model: AdditiveModel) -> str:
    return json.dumps(described(model), allow_nan=False)


def described(model: AdditiveModel) -> dict[str, Any]:
    classes, is_cox = model.classes, isinstance(model, SurvivalModel)
    found = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "family": model.family.name,
        "link": "identity" if is_cox else model.family.link_name,
        "labels": None if classes is None else [_plain(label) for label in classes],
        "offset": model.origin.offset,
    }
    if isinstance(model, MultinomialModel):
        return found | {"scores": [_score(part) for part in model.by_label.values()]}
    return (
        found
        | _score(model)
        | ({"baseline": _baseline(model)} if isinstance(model, SurvivalModel) else {})
    )


def _score(model: AdditiveModel) -> dict[str, Any]:
    terms = [_term(name, term, model) for name, term in model.terms.items() if term.n_knots]
    return {"intercept": model.base_level, "terms": terms}


def _baseline(model: SurvivalModel) -> list[dict[str, Any]]:
    strata, times, hazards = model.baseline
    labels = [None] if model.origin.strata is None else map(_plain, model.origin.strata)
    parts = (np.split(x, np.flatnonzero(np.diff(strata)) + 1) for x in (times, hazards))
    return [
        {"stratum": label, "times": when.tolist(), "hazards": own.tolist()}
        for label, when, own in zip(labels, *parts, strict=True)
    ]


def _term(name: str, term: FittedTerm, model: AdditiveModel) -> dict[str, Any]:
    sides = zip(term.owners, term.bands, strict=True)
    axes = [_axis(model.features[owner - 1], bands) for owner, bands in sides]
    curve, axis = None, model.features[term.owners[0] - 1].axis
    if term.curve is not None and axis:
        points = term.curve.points * _per_number(axis.scale)
        beyond = "line" if term.curve.is_open else "level"
        curve = {"points": points.tolist(), "values": term.curve.values.tolist(), "beyond": beyond}
    return {"name": name, "axes": axes, "effects": term.table.tolist(), "curve": curve}


def _axis(feature: Feature, bands: Ints) -> dict[str, Any]:
    """The rules that map a feature's value to its band."""
    own, unseen = bands[: feature.n_values].tolist(), int(bands[-1])
    special = bands[feature.n_values + feature.has_missing : -1].tolist()
    entry: dict[str, Any] = {"feature": feature.name}
    if feature.axis is not None:
        scale, starts = feature.axis.scale, np.flatnonzero(np.diff(own)) + 1
        entry |= _type_of(scale, feature.came_as == "times")
        entry["cuts"] = [in_units(cut, scale) for cut in feature.axis.edges[starts]]
    elif isinstance(levels := feature.levels, pd.IntervalIndex) and not levels.is_overlapping:
        entry |= _type_of(Scale.of(levels.left), False) | {"closed": levels.closed}
        ends = zip(map(_plain, levels.left), map(_plain, levels.right), own, strict=True)
        entry["ranges"] = [list(each) for each in ends]
    else:
        entry |= (
            _type_of(Scale.of(levels), False) if kind_of(levels) != "numbers" else {"type": "label"}
        )
        entry["levels"] = [[_plain(level), band] for level, band in zip(levels, own, strict=True)]
    codes = zip(
        [*feature.special, *feature.unmet], [*special, *[unseen] * len(feature.unmet)], strict=True
    )
    entry |= {
        "special": [[_plain(code), band] for code, band in codes],
        "missing": int(bands[feature.n_values]) if feature.has_missing else unseen,
        "unseen": unseen,
        "trim": feature.came_as == "padded",
    }
    return _with_singles(entry) if feature.came_as == "singles" else entry


def _with_singles(entry: dict[str, Any]) -> dict[str, Any]:
    """The entry, adjusted for a column of single precision.

    The model reads a single-precision 0.3 as 0.3, but a database reads it as slightly more.
    """

    def single(value: float) -> float:
        with np.errstate(over="ignore"):
            return float(found) if float(str(found := np.float32(value))) == value else value

    for name in entry.keys() & {"special", "levels"}:
        entry[name] += [[single(x), band] for x, band in entry[name] if x and single(x) != x]
    if "cuts" in entry:
        entry["cuts"] = [max(cut, single(cut)) for cut in entry["cuts"]]
    return entry


def _type_of(scale: Scale, is_clock: bool) -> dict[str, Any]:
    entry: dict[str, Any] = {"type": "time" if is_clock else _TYPES[scale.kind]}
    return entry | ({"zone": scale.zone and str(scale.zone)} if scale.kind == "dates" else {})


def in_units(number: float, scale: Scale) -> float:
    """A cut in the format's units: for dates and durations, whole microseconds, rounded down."""
    if scale.kind == "numbers":
        return float(number)
    return math.floor(number * _per_number(scale) + _ROUNDING)


def _per_number(scale: Scale) -> float:
    return (
        1.0 if scale.kind == "numbers" else np.timedelta64(1, scale.unit) / np.timedelta64(1, "us")
    )


def _plain(value: Any) -> Any:
    """A level as JSON. An infinite end of a range is null."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, str | int | float):
        return None if isinstance(value, float) and math.isinf(value) else value
    if (scale := Scale.of(one := pd.Index([value], tupleize_cols=False))).kind != "numbers":
        return in_units(scale.numbers(one, "")[0], scale)
    return str(value)
