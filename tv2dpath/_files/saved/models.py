"""Saved models of many features. docs/saved-results.md is their spec."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..._additive.bins import Axis
from ..._additive.features import Feature
from ..._additive.model import AdditiveModel
from ..._additive.path import Path
from ..._additive.recipe import Recipe
from ..._additive.scales import Scale
from ..._additive.solver import Solution
from ..._additive.steps import Atoms, Steps
from ..._additive.training import Training
from .index_codec import decode_index, encode_index


def packed(model: AdditiveModel) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header's entries, and the arrays."""
    own, path = model.training, model.path
    fits, classes = [*path.solutions, model.solution], model.classes
    header = {
        "parameters": {f.name: _plain(getattr(own.recipe, f.name), f.name) for f in fields(Recipe)},
        "features": [_packed_feature(feature) for feature in own.features],
        "directions": own.steps.direction[own.steps.starts[1:-1]].tolist(),
        "has_names": own.has_names,
        "classes": None if classes is None else encode_index(pd.Index(classes)),
        "copies": own.copies,
        "has_groups": own.groups is not None,
    }
    arrays = {
        "codes": own.codes[1:],
        "y": own.y,
        "weights": own.weights,
        "pairs": own.pairs,
        "factors": np.array([own.steps.factor, own.steps.pair_factor]),
        "groups": own.groups,
        "scores": path.scores,
        "score_errors": path.errors,
        "fits": np.array([[fit.lam, fit.deviance, fit.gap, len(fit.values)] for fit in fits]),
        "atoms": np.hstack([np.array(fit.atoms, np.int64) for fit in fits]),
        "values": np.concatenate([fit.values for fit in fits]),
    }
    return header, arrays


def unpacked(header: dict[str, Any], array: Callable[..., Any]) -> AdditiveModel:
    """`array` reads one by its name, and checks its shape if that is given."""
    recipe = Recipe(**{name: _restored(value) for name, value in header["parameters"].items()})
    features, y = tuple(map(_unpacked_feature, header["features"])), array("y").astype(float)
    codes = np.zeros((len(features) + 1, len(y)), np.uint16)
    codes[1:] = array("codes", (len(features), len(y))).astype(np.uint16, casting="safe")
    weights, pairs = array("weights", y.shape), array("pairs").astype(np.int64, casting="safe")
    # The kernels trust these indices.
    if (codes[1:].max(axis=1) >= [feature.n_bins for feature in features]).any():
        raise ValueError("its rows do not fit its features")
    if pairs.shape[1:] != (2,) or not np.isin(pairs, np.arange(len(features)) + 1).all():
        raise ValueError("its pairs do not fit its features")
    steps = Steps.of(features, codes, weights, header["directions"], recipe.standardize)
    factor, pair_factor = array("factors", (2, len(steps.owner))).astype(float)
    steps = steps._replace(factor=factor, pair_factor=pair_factor)
    groups = None
    if header.get("has_groups"):
        groups = np.unique(array("groups", y.shape), return_inverse=True)[1]
    facts = header["has_names"], groups, float(header.get("copies", 1))
    training = Training(recipe, features, steps, pairs, codes, y, weights, *facts)
    fits = array("fits")
    ends = np.cumsum(fits[:, 3].astype(np.int64))
    (first, second, signs), values = array("atoms", (3, ends[-1])), array("values", (ends[-1],))
    atoms = Atoms(first.astype(np.int64), second.astype(np.int64), signs.astype(float))
    *solutions, chosen = (
        Solution(lam, atoms.only(slice(start, stop)), values[start:stop], deviance, gap)
        for (lam, deviance, gap, _), start, stop in zip(
            fits.tolist(), [0, *ends], ends, strict=False
        )
    )
    allowed = {(j, 0) for j in range(len(features) + 1)} | set(map(tuple, np.sort(pairs).tolist()))
    owners = zip(*(steps.owner[side].tolist() for side in atoms[:2]), strict=True)
    is_inside = min(atoms.first.min(), atoms.second.min()) >= 0
    is_inside &= max(atoms.first.max(), atoms.second.max()) < len(steps.owner)
    is_finite = is_inside and np.isfinite(steps.factors(atoms) + values).all()
    is_intercept = np.flatnonzero(atoms.first <= 0).tolist() == [0, *ends[:-1].tolist()]
    if not (is_finite and set(owners) <= allowed and is_intercept):
        raise ValueError("its knots do not fit its features")
    scores = array("scores", (len(solutions),))
    errors = array("score_errors", scores.shape) if header["version"] > 1 else scores * np.nan
    path = Path(solutions, scores, errors)
    classes = header["classes"] and decode_index(header["classes"]).to_numpy()
    return AdditiveModel(training, path, chosen, classes)


def _packed_feature(feature: Feature) -> dict[str, Any]:
    entry = feature._asdict()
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
    if (bins := entry["axis"]) is None:
        return Feature(**entry | {"levels": decode_index(entry["levels"])})
    edges, centres = (np.array(bins[name], float) for name in ("edges", "centres"))
    if len(edges) != len(centres) + 1:
        raise ValueError("its bins do not match their edges")
    scale = Scale.of(decode_index(bins["like"]))
    axis = Axis(entry["name"], edges, centres, None, bins["is_exact"], scale)
    return Feature(**entry)._replace(axis=axis)


def _plain(value: Any, name: str) -> Any:
    """A parameter as JSON. A dict's keys may be numbers, so it becomes a list of its items."""
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"items": _plain(list(value.items()), name)}
    if np.iterable(value):
        return [_plain(item, name) for item in value]
    if name == "bins":  # a date or a duration, which may be given as text
        return str(value)
    warnings.warn(f"the model is saved whole, but its {name}={value!r} is not", stacklevel=2)
    return None


def _restored(value: Any) -> Any:
    return dict(value["items"]) if isinstance(value, dict) else value
