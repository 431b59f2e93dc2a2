"""How well a survival model predicts some rows: its ranking, and its survival curves."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._additive.basis import Binned
from .._additive.survival.concordance import concordance
from .._additive.survival.loss import CoxLoss
from .._additive.survival.model import SurvivalModel
from .._maths.compiled import Floats
from .assessment import Figures, band_table, compared, middle_ranks

# The risk groups, the time steps of a curve, and the most rows averaged for a predicted curve.
_GROUPS, _TIMES, _SAMPLED_ROWS = 4, 100, 5000
_MOST_STEPS, _SETTLED = 25, 1e-7  # Newton's iteration limit and tolerance for the slope


@dataclass(frozen=True, eq=False)
class SurvivalAssessment(Figures):
    """The metrics and tables that `assess` returns for a survival model.

    Expected events come from the model's own baseline hazard. The tables of observed and expected
    events are as in `Assessment`.
    """

    n_rows: int
    concordance: float
    deviance: float
    """The weighted mean deviance of the partial likelihood."""
    gain: float
    """Twice the gain in log partial likelihood over the null model, per event."""
    slope: float
    """The calibration slope in Cox's model. Below 1, the hazard ratios are too extreme."""
    ratio: float
    """The number of observed events divided by the expected number."""
    curves: Any = field(repr=False)
    """By risk ``group`` and ``time``, the mean ``predicted`` survival and ``kaplan_meier``."""
    calibration: Any = field(repr=False)
    """A row for each risk group: a quarter of the weight, from the lowest hazards up."""
    by_band: dict[str, Any] = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw predicted and Kaplan-Meier curves, the events by group, and the worst bands."""
        from ..plot.assessment import survival_assessment

        return survival_assessment(self, ax)


def assessed_survival(
    model: SurvivalModel, rows: Binned, y: Floats, weights: Floats
) -> SurvivalAssessment:
    assert rows.times is not None
    linear, (entry, exit_, strata) = model.linear(rows), rows.times
    loss = CoxLoss(model.family, y, weights / weights.sum(), times=rows.times)
    passed = model.hazards(strata, exit_)[0] - model.hazards(strata, entry)[0]
    expected = model.family.mean(linear) * passed
    columns = weights * np.array([y**0, y, expected, model.sigma_**2 * expected])
    which = np.unique(linear, return_inverse=True)[1]
    ranks = middle_ranks(np.bincount(which, weights).astype(float))
    groups = np.unique((ranks * _GROUPS).astype(int), return_inverse=True)[1][which]
    curves = {
        k + 1: _curves(model, rows.only(own), y[own], weights[own])
        for k, own in enumerate(np.flatnonzero(groups == k) for k in range(groups.max() + 1))
    }
    null = np.zeros(len(y)) if rows.offset is None else rows.offset
    deviance, constant = (loss.deviances(each).sum() for each in (linear, null))
    totals = np.array([np.bincount(groups, column) for column in columns], float)
    with np.errstate(divide="ignore", invalid="ignore"):  # without events, most metrics are NaN
        return SurvivalAssessment(
            len(y),
            concordance(linear, y, rows.times, weights),
            float(deviance),
            float((constant - deviance) / (loss.weights @ y)),
            _slope(loss, linear),
            float(totals[1].sum() / totals[2].sum()),
            pd.concat(curves, names=["group"]).reset_index("group").reset_index(drop=True),
            compared(totals, pd.Index(list(curves), name="group")),
            {name: band_table(model, term, rows, columns) for name, term in model.terms.items()},
        )


def _curves(model: SurvivalModel, rows: Binned, y: Floats, weights: Floats) -> Any:
    """One risk group's predicted and Kaplan-Meier curves, over its follow-up."""
    assert rows.times is not None
    times = np.linspace(0, rows.times[1].max(), _TIMES + 1)
    pooled = CoxLoss(model.family, y, weights, times=rows.times * [[1], [1], [0]])
    observed = np.cumprod(1 - np.minimum(pooled.risks(np.zeros(len(y)))[1], 1.0))
    some = np.arange(0, len(y), -(-len(y) // _SAMPLED_ROWS))
    predicted = model.survival(rows.only(some), rows.times[2, some], times)
    return pd.DataFrame(
        {
            "time": times,
            "predicted": np.average(predicted, 0, weights[some]),
            "kaplan_meier": observed[pooled.sets.times.searchsorted(times, "right") - 1],
        }
    )


def _slope(loss: CoxLoss, linear: Floats) -> float:
    """The calibration slope, by Newton's method. It is NaN if none exists."""
    column, slope = linear - linear.mean(), 1.0
    for _ in range(_MOST_STEPS):
        slopes, curved = loss.scores(slope * column, column)
        if not (curvature := curved @ column) > 1e-12 * column.var() * (loss.weights @ loss.y):
            break
        step = np.clip(slopes.sum() / curvature, -1 / column.std(), 1 / column.std())
        if abs(step) <= _SETTLED:
            return slope
        slope += float(step)
    return math.nan
