"""Saved models of many features. docs/saved-results.md is their spec."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._additive.basis import Basis, Binned
from ..._additive.bins import FeatureBins
from ..._additive.features import MOST_BINS, Feature
from ..._additive.kinds import model_class
from ..._additive.model import AdditiveModel
from ..._additive.multinomial.labels import LabelNumbering
from ..._additive.path import RowPath
from ..._additive.profiles import n_groups
from ..._additive.recipe import Recipe
from ..._additive.scales import Scale
from ..._additive.solver import RowSolution
from ..._additive.steps import Atoms, Steps
from ..._additive.summary import Origin, TrainingSummary
from ..._additive.tables import shape_of
from ..._additive.training import Training
from ..._additive.uncertainty import Errors
from .index_codec import decode_index, encode_index

Parts = tuple[dict[str, Any], dict[str, Any]]
"""Entries of the header, and arrays."""
Reader = Callable[..., Any]
"""A function that reads an array by its name, and checks its shape if one is given."""

_SPARSE_PARTS = "data", "indices", "indptr"
_CODES = "special", "unmet"
_NUMBERS = "sigma", "df", "scale", "hidden", "n_hidden"  # the scalar fields of `Errors`


def packed(model: AdditiveModel) -> Parts:
    (_, _, steps, ramps), origin, path = model.basis, model.origin, model.path
    fits, classes = [*path.solutions, model.solution], model.classes
    header = {
        "parameters": {
            f.name: _plain(getattr(model.recipe, f.name), f.name) for f in fields(Recipe)
        },
        "features": [_packed_feature(feature) for feature in model.features],
        "directions": list(model.basis.directions),
        **origin._asdict(),
        "classes": None if classes is None else encode_index(pd.Index(classes)),
        "strata": None if origin.strata is None else encode_index(origin.strata),
        "centre": model.centre,
        "full_lam": model.full_lam,
    }
    arrays = {
        "means": steps.mean,
        "factors": np.array([steps.penalty_factor, steps.pair_factor]),
        "ramps": np.array([ramps.mean, ramps.scale, ramps.penalty_factor]),
        "scores": path.scores,
        "score_errors": path.errors,
        "fits": np.array([[fit.lam, fit.deviance, fit.gap, len(fit.values)] for fit in fits]),
        "atoms": np.hstack([np.array(fit.atoms, np.int64) for fit in fits]),
        "values": np.concatenate([fit.values for fit in fits]),
    }
    if model.training:
        entries, more = _packed_rows(model.training)
        return header | entries, arrays | more
    for prefix, part in _numbered_parts(model):
        arrays |= {prefix + name: array for name, array in _packed_summary(part).items()}
    return header | {"rows": None}, arrays


def _numbered_parts(model: AdditiveModel) -> list[tuple[str, AdditiveModel]]:
    """Each part of the model, with the prefix for the names of its arrays."""
    parts = list(model.parts.values())
    return [(f"label{k}_" * (len(parts) > 1), part) for k, part in enumerate(parts)]


def _packed_rows(own: Training) -> Parts:
    facts: dict[str, Any] = {
        "has_groups": own.groups is not None,
        "has_splits": own.splits is not None,
        "copies": own.copies,
        "label_factors": own.label_factors,
        "sigma": own.robust_sigma,
    }
    facts |= {"prices": [[list(owners), str(price)] for owners, price in own.prices.items()]}
    arrays: dict[str, Any]
    rows, arrays = own.rows, {"y": own.y, "weights": own.weights, "pairs": own.pairs}
    facts["layout"] = (
        "bins" if rows.has_bins else "sparse" if sparse.issparse(rows.values) else "lines"
    )
    if facts["layout"] == "sparse":
        arrays |= {f"x_{part}": getattr(rows.values, part) for part in _SPARSE_PARTS}
    else:
        arrays |= {"x": rows.values, "codes": rows.codes[1:] if rows.has_bins else None}
    return {"rows": facts}, arrays | {
        "groups": own.groups,
        "offset": rows.offset,
        "splits": own.splits,
        "times": rows.times,
    }


def _packed_summary(model: AdditiveModel) -> dict[str, Any]:
    assert model.summary
    importances, totals, profiles, errors, base, baseline = model.summary
    order = [term.owners for term in model.every_term]
    return {
        "baseline": baseline,
        "importances": np.array([importances[owners] for owners in order]),
        "totals": np.hstack([totals[owners] for owners in order]),
        "profiles": np.hstack(
            [np.zeros((3, 0)), *(profiles[own] for own in order if own in profiles)]
        ),
        "base": base and np.append(base.codes[1:], base.values),
        "errors": np.array([getattr(errors, name) for name in _NUMBERS], float),
        "root": errors.root[np.triu_indices(len(errors.root))],
        "shrinkage": errors.shrinkage,
        "unsplit": errors.unsplit,
    }


def unpacked(header: dict[str, Any], array: Reader) -> AdditiveModel:
    if header["version"] == 1:
        header, array = _from_version_1(header, array)
    recipe = Recipe(**{name: _restored(value) for name, value in header["parameters"].items()})
    features = tuple(map(_unpacked_feature, header["features"]))
    basis = Basis.laid_out(features, [int(way) for way in header["directions"]])
    factor, pair_factor = array("factors", (2, len(basis.steps.owner))).astype(float)
    steps = basis.steps._replace(
        mean=array("means", factor.shape), penalty_factor=factor, pair_factor=pair_factor
    )
    mean, scale, factor = array("ramps", (3, len(basis.ramps.slot))).astype(float)
    basis = basis._replace(
        steps=steps, ramps=basis.ramps._replace(mean=mean, scale=scale, penalty_factor=factor)
    )
    classes = header["classes"] and decode_index(header["classes"]).to_numpy()
    strata = header["strata"] and decode_index(header["strata"])
    facts = int(header["n_rows"]), header["has_names"], classes, header["offset"], strata
    origin = Origin(*facts, header["reading"])
    labels = LabelNumbering.of(basis, len(classes) if recipe.family == "multinomial" else 1)
    training = header["rows"] and _unpacked_rows(recipe, basis, origin, header["rows"], array)
    training = training and replace(training, n_labels=labels.size)
    *solutions, chosen = _unpacked_fits(basis, labels, training, array)
    path = RowPath(
        solutions, *(array(name, (len(solutions),)) for name in ("scores", "score_errors"))
    )
    model = model_class(recipe.family)(
        recipe, origin, basis, float(header["centre"]), path, chosen, training
    )
    model = replace(model, full_lam=header["full_lam"])
    if training:
        return model
    summaries = tuple(
        _unpacked_summary(part, lambda name, *shape, prefix=prefix: array(prefix + name, *shape))
        for prefix, part in _numbered_parts(model)
    )
    held: Any = {"summaries": summaries} if labels.size > 1 else {"summary": summaries[0]}
    return replace(model, **held)


def _from_version_1(header: dict[str, Any], array: Reader) -> tuple[dict[str, Any], Reader]:
    """Convert a version 1 file, computing what it lacks from its training rows, always saved."""
    features, y = tuple(map(_unpacked_feature, header["features"])), array("y").astype(float)
    codes, weights = _codes(features, len(y), array), array("weights", y.shape)
    added = {
        "means": Steps.of(features, codes, weights, header["directions"], True).mean,
        "score_errors": array("scores") * np.nan,
        "ramps": np.zeros((3, 0)),
        "x": np.zeros((0, len(y))),
    }
    centre = float(np.median(y)) if header["parameters"]["family"] == "gaussian" else 0.0
    rows: Any = {"copies": 1.0, "sigma": None, "prices": [], "layout": "bins"}
    rows |= {"has_groups": False, "has_splits": False, "label_factors": None}
    header = header | {"n_rows": len(y), "centre": centre, "rows": rows}
    header |= {"offset": None, "full_lam": None, "strata": None, "reading": None}
    return header, lambda name, *shape: added[name] if name in added else array(name, *shape)


def _codes(features: tuple[Feature, ...], count: int, array: Reader) -> Any:
    codes = np.zeros((len(features) + 1, count), np.uint16)
    codes[1:] = array("codes", (len(features), count)).astype(np.uint16, casting="safe")
    if (codes[1:].max(axis=1) >= [feature.n_bins for feature in features]).any():
        raise ValueError("its rows do not fit its features")  # the kernels do not check bounds
    return codes


def _unpacked_rows(
    recipe: Recipe, basis: Basis, origin: Origin, facts: dict[str, Any], array: Reader
) -> Training:
    y, pairs = array("y").astype(float), array("pairs").astype(np.int64, casting="safe")
    offset = None if origin.offset is None else array("offset", y.shape).astype(float)
    rows = _binned(basis, facts["layout"], len(y), array)._replace(offset=offset)
    if recipe.family == "cox":
        rows = rows._replace(times=array("times", (3, len(y))).astype(float))
    if pairs.shape[1:] != (2,) or not np.isin(pairs, np.arange(len(basis.features)) + 1).all():
        raise ValueError("its pairs do not fit its features")
    groups = np.unique(array("groups", y.shape), False, True)[1] if facts["has_groups"] else None
    prices = {tuple(owners): float(price) for owners, price in facts["prices"]}
    known = array("weights", y.shape), groups, facts["copies"], facts["sigma"], prices
    splits = array("splits").astype(float).reshape(-1, 2, len(y)) if facts["has_splits"] else None
    factors = facts["label_factors"] and tuple(map(float, facts["label_factors"]))
    return Training(recipe, basis, pairs, rows, y, *known, splits, label_factors=factors)


def _binned(basis: Basis, layout: str, count: int, array: Reader) -> Binned:
    shape = len(basis.ramps.starts) - 1, count
    if layout == "bins":
        return Binned(
            _codes(basis.features, count, array), array("x", shape).astype(float, order="C")
        )
    if shape[0] != len(basis.features) or any(feature.n_bins != 1 for feature in basis.features):
        raise ValueError("its rows do not fit its features")
    if layout == "lines":
        return Binned.of_lines(array("x", shape).astype(float, order="C"))
    values = sparse.csr_array(tuple(array(f"x_{part}") for part in _SPARSE_PARTS), shape, float)
    values.check_format()
    return Binned.of_lines(values)


def _unpacked_fits(
    basis: Basis, labels: LabelNumbering, training: Training | None, array: Reader
) -> list[RowSolution]:
    fits = array("fits")
    ends = np.cumsum(fits[:, 3].astype(np.int64))
    (first, second, signs), values = array("atoms", (3, ends[-1])), array("values", (ends[-1],))
    atoms = Atoms(first.astype(np.int64), second.astype(np.int64), signs.astype(float))
    is_sound = np.flatnonzero(atoms.first <= 0).tolist() == [0, *ends[:-1].tolist()]
    bare, is_sound = labels.bare(atoms), is_sound and labels.numbers(atoms).max() < labels.size
    if is_sound := is_sound and basis.holds(bare) and np.isfinite(values).all():
        pairs = {tuple(pair) for pair in basis.owners(bare).tolist() if pair[1]}
        is_sound = not training or pairs <= set(map(tuple, np.sort(training.pairs).tolist()))
    if not is_sound:
        raise ValueError("its knots do not fit its features")
    return [
        RowSolution(lam, atoms.only(slice(start, stop)), values[start:stop], deviance, gap)
        for (lam, deviance, gap, _), start, stop in zip(
            fits.tolist(), [0, *ends], ends, strict=False
        )
    ]


def _unpacked_summary(model: AdditiveModel, array: Reader) -> TrainingSummary:
    terms, size = model.every_term, model.ties.size
    order = [t.owners for t in terms]
    root = np.zeros((size, size), np.float32)
    root[np.triu_indices(size)] = array("root", (size * (size + 1) // 2,))
    errors = Errors(
        **dict(zip(_NUMBERS, array("errors", (len(_NUMBERS),)).tolist(), strict=True)),
        root=root,
        shrinkage=array("shrinkage", (size,)),
        unsplit=array("unsplit", (2, sum(feature.n_bins + 1 for feature in model.features))),
    )
    importances = dict(zip(order, array("importances", (len(order),)).tolist(), strict=True))
    features, drawn = model.features, [t for t in terms if t.n_knots and len(t.owners) == 1]
    totals = _by_term(array, "totals", {t.owners: math.prod(shape_of(t, features)) for t in terms})
    counts = {t.owners: n_groups(features[t.owners[0] - 1], t) for t in drawn}
    base = None if model.recipe.base is None else _unpacked_base(model.basis, array)
    baseline = array("baseline").reshape(3, -1) if model.recipe.family == "cox" else None
    return TrainingSummary(
        importances, totals, _by_term(array, "profiles", counts), errors, base, baseline
    )


def _by_term(array: Reader, name: str, counts: dict[tuple[int, ...], int]) -> Any:
    """Read an array of three rows, and split its columns among the terms by `counts`."""
    parts = np.split(array(name, (3, sum(counts.values()))), np.cumsum([0, *counts.values()]), 1)
    return dict(zip(counts, parts[1:-1], strict=True))


def _unpacked_base(basis: Basis, array: Reader) -> Binned:
    count = len(basis.features)
    both = array("base", (count + len(basis.ramps.starts) - 1,))[:, None]
    codes = _codes(basis.features, 1, lambda *_: both[:count].astype(np.uint16))
    return Binned(codes, both[count:])


def _packed_feature(feature: Feature) -> dict[str, Any]:
    entry: dict[str, Any] = feature._asdict() | {
        "points": None if feature.points is None else feature.points.tolist()
    }
    entry |= {name: encode_index(entry[name]) if len(entry[name]) else None for name in _CODES}
    if (axis := feature.axis) is None:
        return entry | {"levels": encode_index(feature.levels)}
    bins = {
        "edges": axis.edges.tolist(),
        "centres": axis.centres.tolist(),
        "is_exact": axis.is_exact,
    }
    return entry | {
        "axis": bins | {"like": encode_index(pd.Index(axis.scale.values(axis.edges[:1])))}
    }


def _unpacked_feature(entry: dict[str, Any]) -> Feature:
    entry = entry | {name: decode_index(entry[name]) if entry.get(name) else () for name in _CODES}
    points: Any = entry.get("points")
    if points is not None:
        entry["points"] = np.array(points, float)
        if not (2 <= len(points) <= MOST_BINS + 1 and (np.diff(points) >= 0).all()):
            raise ValueError("the cuts of its hinges do not rise")
    if (bins := entry["axis"]) is None:
        return Feature(**entry | {"levels": decode_index(entry["levels"])})
    edges, centres = (np.array(bins[name], float) for name in ("edges", "centres"))
    if len(edges) != len(centres) + 1:
        raise ValueError("its bins do not match their edges")
    scale = Scale.of(decode_index(bins["like"]))
    axis = FeatureBins(entry["name"], edges, centres, bins["is_exact"], scale)
    return Feature(**entry)._replace(axis=axis)


def _plain(value: Any, name: str) -> Any:
    """A parameter as JSON. A dict's keys may be numbers, so it becomes a list of its items."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"items": _plain(list(value.items()), name)}
    if np.iterable(value):
        return [_plain(item, name) for item in value]
    if name in ("bins", "special", "base"):  # a date or a duration, which may be given as text
        return str(value)
    warnings.warn(f"the model is saved whole, but its {name}={value!r} is not", stacklevel=2)
    return None


def _restored(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {tuple(k) if isinstance(k, list) else k: v for k, v in value["items"]}
