"""Figures of estimates with their intervals: slices through the table, and the terms."""

from typing import Any

import numpy as np

from .._inference.intervals import Intervals, intervals
from .._results.fits import Fit
from .._selection.results import Selection
from . import series
from .axes import (
    NEGATIVE,
    POSITIVE,
    estimate_of,
    figure_of,
    linear_units,
    literal,
    panels,
    places_along,
)

_SLICES = 4  # rows, and columns, to draw by default
_MOST_NAMED = 150  # the most levels to name; with more, evenly spaced ones are named
_INCHES_A_LEVEL = 0.15


def slices(
    result: Intervals | Fit | Selection, rows: Any = None, cols: Any = None, *, ax: Any = None
) -> Any:
    """Chosen rows or columns as curves, with their data as dots and their intervals as bands.

    The horizontal axis follows the fit's `spacing`. A series is drawn whole.

    Parameters
    ----------
    result
        Intervals; or a fit or a selection, which gets 95% intervals where it can have them.
    rows, cols
        Their labels, or their places if the data have none. Each list gets a panel. By default,
        a few of each are spread over the table.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, select
    >>> len(slices(select(datasets.add_noise(datasets.square(16), 0.2)), rows=[2, 8]).axes)
    1
    """
    fit, band = estimate_of(result), _band(result)
    data, asked = fit._data, {0: rows, 1: cols}
    if data.is_series:
        if rows is not None or cols is not None:
            raise ValueError("a series is drawn whole: leave out rows and cols")
        return _whole_series(fit, band, ax)
    wanted = {side: lines for side, lines in asked.items() if lines is not None} or asked
    axes = panels(ax, len(wanted), (6.2, 4.2))
    for panel, (side, lines) in zip(axes, wanted.items(), strict=True):
        labels = data.labels[side] if data.labels else range(data.shape[side])
        along, shown = places_along(panel, data, 1 - side), []
        for colour, place in enumerate(_places(lines, labels, ("row", "column")[side])):
            observed, fitted = (np.take(x, place, side) for x in (data.observed, fit.image))
            panel.plot(along, observed, ".", color=f"C{colour}", ms=4, alpha=0.7)
            panel.plot(along, fitted, color=f"C{colour}", lw=1.4, label=literal(labels[place]))
            shown += [observed, fitted]
            if band is not None:
                ends = [np.take(end, place, side) for end in (band.low, band.high)]
                panel.fill_between(along, *ends, color=f"C{colour}", alpha=0.2, lw=0)
        values = np.concatenate(shown)
        _value_axis(panel, values[~np.isnan(values)], data.loss.has_link)
        panel.set(title=("Rows", "Columns")[side] + _in_words(band), ylabel=data.loss.mean_name)
        name = getattr(labels, "name", None)
        panel.legend(
            title=name and literal(name),
            frameon=False,
            fontsize="small",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
        panel.grid(alpha=0.25)
    return figure_of(axes[0])


def terms(result: Intervals | Fit | Selection, *, ax: Any = None) -> Any:
    """A panel for each factor's effects, and one for the covariates' coefficients.

    Levels that are numbers are drawn as a curve, and others are ranked.

    Parameters
    ----------
    result
        Intervals; or a fit or a selection, which gets 95% intervals.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, fit
    >>> y = datasets.add_noise(datasets.square(12), 0.2)
    >>> terms(fit(y, 0.01, factors=["diagonals"], lam_factors=0.1)).axes[0].get_title()
    'diagonals'
    """
    fit = estimate_of(result)
    if (model := fit._data.terms) is None:
        raise ValueError("this fit has no covariates or factors to draw")
    band = _band(result)
    table = fit.terms().eval("low = estimate\nhigh = estimate") if band is None else band.terms()
    parts = [
        (term.name, table[model.owners == i].droplevel(0)) for i, term in enumerate(model.factors)
    ]
    if model.covariates:
        parts.append(("Covariates", table[model.owners < 0].droplevel(1)))
    curves = [len(part) > 2 and part.index.infer_objects().dtype.kind in "iuf" for _, part in parts]
    longest = max(
        (len(p) for (_, p), curve in zip(parts, curves, strict=True) if not curve), default=0
    )
    axes = panels(ax, len(parts), (5.0, max(3.6, _INCHES_A_LEVEL * min(longest, _MOST_NAMED) + 1)))
    for panel, (name, part), curve in zip(axes, parts, curves, strict=True):
        label = ("coefficient" if name == "Covariates" else "effect") + linear_units(fit._data)
        (_draw_curve if curve else _draw_ranks)(panel, part, label)
        panel.set_title(literal(name))
        panel.grid(alpha=0.25)
    return figure_of(axes[0])


def _whole_series(fit: Fit, band: Intervals | None, ax: Any) -> Any:
    (panel,) = panels(ax, 1, (1.3 * series.SIZE[0], 1.2 * series.SIZE[1]))
    x, data = series.draw_fit(panel, fit), fit._data
    if band is not None:
        step = "mid" if series.has_steps(fit) else None
        panel.fill_between(x, band.low, band.high, color=NEGATIVE, alpha=0.2, lw=0, step=step)
    values = np.append(data.observed[~np.isnan(data.y)], fit.image)
    _value_axis(panel, values, data.loss.has_link)
    panel.set_title("Data and fit" + _in_words(band))
    return figure_of(panel)


def _in_words(band: Intervals | None) -> str:
    if band is None:
        return ""
    return f", with {100 * band.level:g}% {'prediction ' if band.prediction else ''}intervals"


def _band(result: Any) -> Intervals | None:
    if isinstance(result, Intervals):
        return result
    try:
        return intervals(result)
    except (ValueError, TypeError):  # no intervals: too large, correlated, noiseless or blocks
        return None


def _places(lines: Any, labels: Any, what: str) -> list[int]:
    if lines is None:
        return sorted({(2 * i + 1) * len(labels) // (2 * _SLICES) for i in range(_SLICES)})
    known = {str(label): place for place, label in enumerate(labels)}
    names = [str(line) for line in ([lines] if np.ndim(lines) == 0 else lines)]
    if not names or (absent := [name for name in names if name not in known]):
        first = repr(absent[0]) if names else "to draw"
        raise ValueError(f"there is no {what} {first}: they run from {labels[0]} to {labels[-1]}")
    return [known[name] for name in names]


def _value_axis(panel: Any, values: Any, has_link: bool) -> None:
    """Set the vertical axis, which is logarithmic for rates that differ widely.

    A wide confidence band is cut off, so that it does not flatten the curves.
    """
    positive = values[values > 0]
    if has_link and len(positive) > 0.9 * len(values) and positive.max() > 20 * positive.min():
        panel.set_yscale("log", nonpositive="mask")
        low, high = positive.min() / 3, positive.max() * 3
    else:
        reach = float(np.ptp(values)) or 1.0
        low, high = values.min() - reach / 2, values.max() + reach / 2
    bottom, top = panel.get_ylim()
    panel.set_ylim(max(bottom, low), min(top, high))


def _draw_curve(panel: Any, part: Any, label: str) -> None:
    part = part.set_axis(part.index.astype(float)).sort_index()
    panel.fill_between(part.index, part.low, part.high, color=NEGATIVE, alpha=0.2, lw=0)
    panel.plot(part.index, part.estimate, ".-", color=NEGATIVE, lw=1, ms=4)
    panel.axhline(0, color="0.3", lw=0.8)
    panel.set_ylabel(label)


def _draw_ranks(panel: Any, part: Any, label: str) -> None:
    """Draw the estimates in order of size, in colour where the interval excludes 0."""
    part, places = part.sort_values("estimate"), np.arange(len(part))
    colours = np.select([part.low > 0, part.high < 0], [POSITIVE, NEGATIVE], "0.4")
    panel.hlines(places, part.low, part.high, colors=colours, lw=1, alpha=0.7)
    panel.scatter(part.estimate, places, 12, colours, zorder=3)
    panel.axvline(0, color="0.3", lw=0.8)
    inches = panel.get_position().height * figure_of(panel).get_figheight()
    room = min(max(int(1.4 * inches / _INCHES_A_LEVEL), 2), _MOST_NAMED)
    named = np.unique(np.linspace(0, len(part) - 1, min(len(part), room)).round().astype(int))
    panel.set_yticks(named, [literal(part.index[place]) for place in named], fontsize="small")
    panel.set(xlabel=label, ylim=(-1, len(part)))
    panel.tick_params(labeltop=len(part) > _MOST_NAMED / 3)  # a tall panel has its scale twice
