"""How well a model predicts some rows: its deviance, its ranking and its calibration."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._additive.basis import Binned
from .._additive.folds import lies_at_a_limit
from .._additive.model import AdditiveModel
from .._additive.recipe import Recipe
from .._additive.row_loss import RowLoss
from .._additive.tables import UNSEEN, labels_of, sums_of
from .._additive.terms import FittedTerm
from .._maths.compiled import Floats

_GROUPS, _CURVE_POINTS = 10, 200
_MOST_STEPS, _SETTLED = 25, 1e-7


class Figures:
    def figures(self) -> dict[str, float]:
        """The single numbers, less those that these rows do not define."""
        numbers = ((name, x) for name, x in vars(self).items() if isinstance(x, float))
        return {name: x for name, x in numbers if math.isfinite(x)}


@dataclass(frozen=True, eq=False)
class Assessment(Figures):
    """What `assess` returns. Its tables have the ``weight``, the ``observed`` and the ``expected``
    total, their ``ratio`` with its standard error ``se``, and their difference in those, ``z``.
    """

    n_rows: int
    deviance: float
    """Its weighted mean. For Huber's loss it is the squared error."""
    explained: float
    """The share of the deviance of these rows' best constant that the model takes off."""
    gini: float
    """How well the predictions rank y, from 0 by chance to 1 for the order of y itself."""
    auc: float
    """For labels and shares, where `gini` is twice this less 1. Otherwise NaN."""
    slope: float
    """Of y on the linear predictor. Below 1, the predictions are too extreme."""
    ratio: float
    """The observed total over the expected one."""
    lift: float
    """The observed mean of the highest tenth of the predictions, over that of all rows."""
    calibration: Any = field(repr=False)
    """A row for each tenth of the weight, from the lowest predictions up."""
    by_band: dict[str, Any] = field(repr=False)
    """For each term, a row for each of its table's, and one for unseen values if there are any."""
    gains: Floats = field(repr=False)
    """The shares of the weight and of the observed total (down), from the highest predictions."""

    def plot(self, ax: Any = None) -> Any:
        """Draw the calibration, the gains, and the bands that miss most. Returns the figure."""
        from ..plot.assessment import assessment

        return assessment({"": self}, self.by_band, ax)


def assessed_means(model: AdditiveModel, rows: Binned, y: Floats, weights: Floats) -> Assessment:
    family = Recipe().loss if model.family.is_robust else model.family
    linear, loss = model.linear(rows), RowLoss(family, y, weights / weights.sum())
    means, deviance = family.mean(linear), float(loss.deviances(linear).sum())
    columns = weights * np.array([y**0, y, means, model.sigma_**2 * family.variance(means)])
    which = np.unique(means, return_inverse=True)[1]
    ranked = np.array([np.bincount(which, column) for column in columns])
    tenths = np.unique((middle_ranks(ranked[0]) * _GROUPS).astype(int), return_inverse=True)[1]
    calibration = compared(np.array([np.bincount(tenths, column) for column in ranked]))
    is_binary = family.name == "binomial"
    with np.errstate(divide="ignore", invalid="ignore"):  # rows with no event define few of them
        calibration["lift"] = calibration.observed / calibration.weight / (loss.weights @ y)
        gini = _gini(ranked[0], ranked[1], y, weights, is_binary)
        gains = np.pad(ranked[:2, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))
        return Assessment(
            len(y),
            deviance,
            float(1 - deviance / _constant_deviance(loss, rows.offset)),
            gini,
            (gini + 1) / 2 if is_binary else math.nan,
            _slope(loss, linear),
            float(ranked[1].sum() / ranked[2].sum()),
            float(calibration.lift.iloc[-1]),
            calibration,
            {name: band_table(model, term, rows, columns) for name, term in model.terms.items()},
            _thinned(gains / gains[:, -1:]),
        )


def middle_ranks(weights: Floats) -> Floats:
    """The ranks of things in order that have these weights, from 0 to 1."""
    return np.asarray((weights.cumsum() - weights / 2) / weights.sum())


def _thinned(curve: Floats) -> Floats:
    return curve[:, np.unique(curve[0].searchsorted(np.linspace(0, 1, _CURVE_POINTS)))]


def compared(sums: Floats, index: Any = None) -> Any:
    weight, observed, expected, variance = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, error = observed / expected, np.sqrt(variance)
        compared = {
            "ratio": ratio,
            "se": error / np.abs(expected),
            "z": (observed - expected) / error,
        }
    return pd.DataFrame(
        {"weight": weight, "observed": observed, "expected": expected} | compared, index
    )


def band_table(model: AdditiveModel, term: FittedTerm, rows: Binned, columns: Floats) -> Any:
    sums, index = sums_of(term, model.features, rows, *columns), labels_of(term, model.features)
    if not sums[0, -1]:
        return compared(sums[:, :-1], index)
    return compared(sums, index.insert(len(index), UNSEEN if index.nlevels == 1 else (UNSEEN,) * 2))


def _gini(masses: Floats, totals: Floats, y: Floats, weights: Floats, is_binary: bool) -> float:
    """The covariance of y with the predictions' ranks, over that with its own.

    `masses` and `totals` are by distinct prediction. A share stands for its successes and failures.
    """
    if is_binary:
        mean = totals.sum() / masses.sum()
        best = masses.sum() * mean * (1 - mean) / 2
    else:
        values, which = np.unique(y, return_inverse=True)
        own = np.bincount(which, weights).astype(float)
        best = ((values - values[0]) * own) @ (middle_ranks(own) - 0.5)
    return float(totals @ (middle_ranks(masses) - 0.5) / best) if best > 0 else math.nan


def _constant_deviance(loss: RowLoss, offset: Floats | None) -> Any:
    if lies_at_a_limit(loss.y, loss.family) or (offset is None and not np.ptp(loss.y)):
        return np.float64(math.nan)
    loss = RowLoss(loss.family, loss.y, loss.weights, offset)
    return loss.deviances(np.full(len(loss.y), loss.constant())).sum()


def _slope(loss: RowLoss, linear: Floats) -> float:
    """By Newton's method. It is NaN if there is none, as where the predictions separate y."""
    if not np.ptp(linear) or lies_at_a_limit(loss.y, loss.family):
        return math.nan
    centred = linear - loss.weights @ linear
    design, slope = np.array([centred**0, centred / centred.std()]), 1.0
    for _ in range(_MOST_STEPS):
        _, slopes, curvatures = loss.state(linear)
        step = np.linalg.lstsq((design * curvatures) @ design.T, design @ slopes)[0]
        step /= max(np.abs(step).max(), 1.0) if loss.family.has_link else 1.0
        linear, slope = linear + step @ design, slope + step[1] / centred.std()
        if abs(step[1]) <= _SETTLED * centred.std():
            return float(slope)
    return math.nan
