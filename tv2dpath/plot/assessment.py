"""Checks of a model of many features: on given rows, and against its size."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from .._maths.checks import is_frame
from .axes import NEGATIVE, POSITIVE, figure_of, literal, model_of, panels

_WORST_BANDS = 10
_COLOURS = NEGATIVE, "#009e73", "#e69f00", POSITIVE, "#cc79a7", "#56b4e9", "#7b3294", "#000000"
_GUIDE: Any = {"color": "0.6", "linewidth": 0.8, "zorder": 0}


def sizes(model: Any, *, ax: Any = None) -> Any:
    """The held-out score of short models against their knots, with its standard error.

    Parameters
    ----------
    model
        A fitted `AdditiveRegressor` or `AdditiveClassifier`, or the table that its `sizes` gave.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath.estimators import AdditiveRegressor
    >>> X = np.random.default_rng(0).uniform(size=(200, 2))
    >>> sizes(AdditiveRegressor(cv=3).fit(X, X.sum(axis=1)).sizes(5)).axes[0].get_xlabel()
    'knots'
    """
    if not is_frame(model) and model_of(model) is None:
        raise TypeError(f"this figure takes a model of many features, not {type(model).__name__}")
    table, (panel,) = model if is_frame(model) else model.sizes(), panels(ax, 1, (7.0, 4.4))
    style = {"color": NEGATIVE, "ecolor": "0.7", "ms": 4, "lw": 1, "capsize": 2}
    panel.errorbar(table.n_knots, table.score, table.score_se.fillna(0), fmt="o-", **style)
    panel.set(xlabel="knots", ylabel="held-out mean deviance")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    first, last = table.iloc[0], table.iloc[-1]
    if last.kept > 0:
        gain = (first.score - last.score) / last.kept
        panel.axhline(first.score - gain, **_GUIDE, label="the full model")
        ways = lambda s: 100 * (first.score - s) / gain, lambda k: first.score - k * gain / 100
        panel.secondary_yaxis("right", ways).set_ylabel("% of the full model's gain")
    if not is_frame(model):
        count = model.terms_.n_knots.sum()
        if count <= last.n_knots:
            panel.axvline(count, color=POSITIVE, linewidth=1, label="this model")
    if panel.get_legend_handles_labels()[0]:
        panel.legend(frameon=False)
    return figure_of(panel)


def assessment(checks: dict[Any, Any], by_band: dict[str, Any], ax: Any) -> Any:
    """Three panels: calibration, gains, and the bands that fit worst.

    `checks` has an entry for each class. Error bars reach two standard errors to each side.
    """
    left, middle, right = panels(ax, 3, (4.4, 3.6))
    for (label, check), colour in zip(checks.items(), itertools.cycle(_COLOURS)):
        expected = _calibration(left, check.calibration, colour)
        middle.plot(*100 * check.gains, color=colour, label=f" {literal(label)}")
    left.axline((expected.mean(),) * 2, slope=1, **_GUIDE)
    left.set(xlabel="predicted mean", ylabel="observed mean", title="Calibration, by tenths")
    middle.plot([0, 100], [0, 100], **_GUIDE)
    middle.set(xlabel="% of the weight, highest predictions first", title="Gains")
    middle.set_ylabel("% of the observed total")
    if len(checks) > 1:
        middle.legend(frameon=False, fontsize="small")
    _worst_bands(right, by_band)
    return figure_of(left)


def survival_assessment(check: Any, ax: Any) -> Any:
    left, middle, right = panels(ax, 3, (4.4, 3.6))
    for (group, curves), colour in zip(check.curves.groupby("group"), _COLOURS, strict=False):
        left.step(curves.time, curves.kaplan_meier, where="post", color=colour, label=group)
        left.plot(curves.time, curves.predicted, "--", color=colour, linewidth=1)
        _calibration(middle, check.calibration.loc[[group]], colour)
    left.set(xlabel="time", ylabel="survival", title="Kaplan-Meier, and predicted (dashed)")
    left.legend(frameon=False, fontsize="small", title="risk group")
    middle.axline(
        (check.calibration.expected.sum() / check.calibration.weight.sum(),) * 2, slope=1, **_GUIDE
    )
    middle.set(xlabel="expected", ylabel="observed", title="Events for each row, by risk group")
    _worst_bands(right, check.by_band)
    return figure_of(left)


def _calibration(panel: Any, table: Any, colour: str) -> Any:
    """Draw observed against expected means, and return the expected ones."""
    expected, observed = table.expected / table.weight, table.observed / table.weight
    errors = 2 * (table.se * expected.abs()).fillna(0)
    panel.errorbar(expected, observed, errors, fmt="o", ms=4, lw=1, color=colour)
    return expected


def _worst_bands(panel: Any, by_band: dict[str, Any]) -> None:
    misses = pd.Series(
        {
            f"{literal(name)}: {literal(band)}": z
            for name, table in by_band.items()
            for band, z in table.z[table.z.abs().rank(ascending=False) <= _WORST_BANDS].items()
        },
        dtype=float,
    )
    misses = misses[misses.abs().nlargest(_WORST_BANDS).index][::-1]
    panel.barh(range(len(misses)), misses, color=np.where(misses > 0, POSITIVE, NEGATIVE))
    panel.set_yticks(range(len(misses)), misses.index, fontsize=7)
    for place in (-2, 2):
        panel.axvline(place, linestyle="--", **_GUIDE)
    count = sum(table.z.notna().sum() for table in by_band.values())
    panel.set(
        xlabel="observed less expected,\nin standard errors", title=f"Worst of {count:,} bands"
    )
