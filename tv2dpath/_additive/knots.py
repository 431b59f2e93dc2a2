"""A model's knots as a list, in the features' own units, and a word for each term's shape."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from .._maths.compiled import Floats
from .basis import Basis
from .model import AdditiveModel
from .multinomial.model import MultinomialModel
from .tables import MISSING, special_label

_COLUMNS = "term", "shape", "cuts", "coefficient", "lam", "estimate", "se", "low", "high"
_RAMPS = "line", "hinge", "ramp"


def knots_of(model: AdditiveModel, level: float) -> Any:
    """A table of the knots, ordered by their terms' importance.

    Only an unpenalised knot has an estimate and a confidence interval.
    """
    if isinstance(model, MultinomialModel):
        parts = {label: knots_of(part, level) for label, part in model.by_label.items()}
        parts = {label: part for label, part in parts.items() if len(part)} or parts
        return pd.concat(parts, names=["label"]).reset_index("label").reset_index(drop=True)
    basis, ties = model.basis, model.ties
    atoms, values = ties.atoms.only(ties.leaders), model.plain_fit[1][ties.leaders]
    owners = [tuple(j for j in pair if j) for pair in basis.owners(atoms).tolist()]
    free = [key for key, price in model.recipe.prices_of(model.features).items() if not price]
    is_free = np.array([each in free for each in owners])
    (seen, curves), lams = model.coefficient_paths(), [fit.lam for fit in model.path.solutions]
    entered = dict(
        zip(seen.keys.tolist(), np.take(lams, (curves != 0).argmax(axis=0)), strict=True)
    )
    estimates = _estimates(model, values, is_free, level)
    names = {t.owners: k for k, t in model.terms.items()}
    rows: list[Any] = []
    for k in range(1, len(values)):
        shape, cuts, unit = _described(basis, int(atoms.first[k]), int(atoms.second[k]))
        if len(tied := ties.atoms.first[ties.knots == k]) > 1:
            cuts = tuple(_cut(basis, step) for step in tied.tolist())
        lam = entered.get(int(atoms.only(k).keys), math.nan if model.recipe.is_short else 0.0)
        lam = math.inf if is_free[k] else lam if model.recipe.is_short else max(lam, model.lam_)
        rows.append((names[owners[k]], shape, cuts, values[k] * unit, lam, *estimates[k] * unit))
    ranks = {name: place for place, name in enumerate(model.terms)}
    return pd.DataFrame(sorted(rows, key=lambda row: ranks[row[0]]), columns=_COLUMNS)


def free_knots(model: AdditiveModel) -> Any:
    """The unpenalised knots' estimates and 95% intervals, under short names, for a summary."""
    if 0 not in (model.recipe.penalty_factors or {}).values():
        return pd.DataFrame()
    free = knots_of(model, 0.95).dropna(subset="se")
    if "label" in free:
        free["term"] = [f"{k}, {term}" for k, term in zip(free.label, free.term, strict=True)]
    names = [
        " ".join([term, *map(str, cuts)]) for term, cuts in zip(free.term, free.cuts, strict=True)
    ]
    return free[["shape", *_COLUMNS[-4:]]].set_axis(names)


def _estimates(model: AdditiveModel, values: Floats, is_free: Any, level: float) -> Floats:
    """Each unpenalised knot's estimate, standard error and interval. Other knots get NaN.

    The estimate is one Newton step towards an unpenalised refit of all the knots. The other knots'
    shrinkage would otherwise bias an unpenalised term that is correlated with them.
    """
    found = np.full((len(is_free), 4), np.nan)
    if is_free.any():
        errors, picked = model.errors, np.eye(len(is_free))[:, is_free]
        whitened = solve_triangular(errors.root.astype(float), picked, "T")
        se = np.sqrt(errors.scale * np.square(whitened).sum(axis=0))
        estimate = (values + errors.shrinkage)[is_free]
        reach = stdtrit(errors.df, (1 + level) / 2) * se
        found[is_free] = np.column_stack([estimate, se, estimate - reach, estimate + reach])
    return found


def _described(basis: Basis, first: int, second: int) -> tuple[str, tuple[Any, ...], float]:
    """An atom's shape, its cuts, and the multiplier from its coefficient to the feature's units."""
    steps, ramps = basis.steps, basis.ramps
    if (ramp := first - len(steps.owner)) < 0:
        cuts = tuple(_cut(basis, step) for step in (first, second) if step)
        return "corner" if second else "step" if steps.ordered[first] else "level", cuts, 1.0
    axis, slot = basis.features[ramps.owner[ramp] - 1].axis, ramps.slot[ramp]
    assert axis
    places = ramps.first[ramp], ramps.last[ramp]
    ends = zip(places, (ramps.starts[slot], ramps.starts[slot + 1] - 1), strict=True)
    cuts = tuple(
        None if p == end else axis.scale.values(ramps.points[[p]]).tolist()[0] for p, end in ends
    )
    shape = _RAMPS[2 - cuts.count(None)]
    return shape, () if shape == "line" else cuts, axis.scale.per_slope / ramps.scale[ramp]


def _cut(basis: Basis, step: int) -> Any:
    """A step's cut: the number above which it is 1, or the (first) level at which it is 1."""
    owner = basis.steps.owner[step]
    feature, place = basis.features[owner - 1], step - basis.steps.owner.searchsorted(owner)
    if place >= feature.n_values:
        apart = [MISSING] * feature.has_missing + [special_label(code) for code in feature.special]
        return apart[place - feature.n_values]
    own = (
        feature.levels[[place]]
        if feature.axis is None
        else feature.axis.scale.values(feature.axis.edges[[place]])
    )
    return own.tolist()[0]
