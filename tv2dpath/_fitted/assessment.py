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

_GROUPS, _CURVE_POINTS = 10, 200  # the calibration groups, and the most points on the gains curve
_MOST_STEPS, _SETTLED = 25, 1e-7  # Newton's iteration limit and tolerance for the slope


class Figures:
    """A base class for assessments, which lists their scalar metrics."""

    def figures(self) -> dict[str, float]:
        """The scalar metrics by name, without those that are undefined for these rows."""
        numbers = ((name, x) for name, x in vars(self).items() if isinstance(x, float))
        return {name: x for name, x in numbers if math.isfinite(x)}


@dataclass(frozen=True, eq=False)
class Assessment(Figures):
    """The metrics and calibration tables that `assess` returns.

    Each table has the ``weight``, the ``observed`` and the ``expected`` total, their ``ratio`` with
    its standard error ``se``, and ``z``, their difference in standard errors.
    """

    n_rows: int
    deviance: float
    """The weighted mean deviance. For Huber's loss it is the mean squared error."""
    explained: float
    """The share of the null deviance explained. The null model is these rows' best constant."""
    gini: float
    """How well the predictions rank y, from 0 by chance to 1 for the order of y itself."""
    auc: float
    """The area under the ROC curve for binomial y, where ``gini = 2 auc - 1``. Otherwise NaN."""
    slope: float
    """The calibration slope of y on the linear predictor. Below 1, predictions are too extreme."""
    ratio: float
    """The observed total divided by the expected total."""
    lift: float
    """The mean of y in the tenth with the highest predictions, divided by its overall mean."""
    calibration: Any = field(repr=False)
    """A row for each tenth of the weight, from the lowest predictions up."""
    by_band: dict[str, Any] = field(repr=False)
    """A table for each term, with a row for each band, and one for any unseen values."""
    gains: Floats = field(repr=False)
    """The gains curve: two rows, with the cumulative shares of the weight and of the observed
    total, from the highest predictions down.
    """

    def plot(self, ax: Any = None) -> Any:
        """Draw the calibration, the gains, and the worst-predicted bands. Returns the figure."""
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
    with np.errstate(divide="ignore", invalid="ignore"):  # without events, most metrics are NaN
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
    """The mid-ranks, from 0 to 1, of sorted items that have these weights."""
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
    """The Gini index: y's covariance with the predictions' ranks, over that with its own ranks.

    `masses` and `totals` are the sums of the weights and of the weighted y for each distinct
    prediction. A binomial proportion counts as its separate successes and failures.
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
    """The calibration slope, by Newton's method. It is NaN if none exists, as under separation."""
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
