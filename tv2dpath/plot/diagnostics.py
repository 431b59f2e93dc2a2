"""Figures for judging the model."""

from typing import Any

import numpy as np

from .axes import NEGATIVE, POSITIVE, estimate_of, figure_of, panels

# The most points in the Q-Q plot, groups of fitted values, and lags of the correlation.
_MOST_POINTS, _BANDS, _LAGS = 2000, 10, 6


def residuals(result: Any, *, ax: Any = None) -> Any:
    """Three panels: the residuals' tails, their spread by fitted value, and their correlation.

    Counts have deviance residuals. Smoothing alone makes neighbours' residuals a little negatively
    correlated; a positive correlation is noise or signal that the model has not allowed for.

    Parameters
    ----------
    result
        A fit or a selection.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, select
    >>> chosen = select(datasets.add_noise(datasets.square(16), 0.2))
    >>> figure = residuals(chosen)
    """
    from scipy.special import ndtri

    fit = estimate_of(result)
    image = fit._deviance_residuals * np.sqrt(fit._data.relative_weights())
    seen = ~np.isnan(image)
    image = image / (image[seen].std() or 1.0)
    tails, spread, neighbours = panels(ax, 3, (4.2, 3.6))

    ordered = np.sort(image[seen])
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_POINTS)))
    tails.plot(normal[shown], ordered[shown], ".", color=NEGATIVE, ms=4)
    tails.axline((0, 0), slope=1, color="0.3", lw=0.8)
    tails.set(title="Tails", xlabel="normal quantile", ylabel="standardised residual")

    bands = np.array_split(np.argsort(fit._image[seen]), min(_BANDS, len(ordered)))
    levels = [np.median(fit._image[seen][band]) for band in bands]
    spread.plot(
        levels, [np.sqrt(np.mean(image[seen][band] ** 2)) for band in bands], "o-", color=NEGATIVE
    )
    spread.axhline(1, color="0.3", lw=0.8)
    spread.set(title="Spread", xlabel="fitted value", ylabel="root mean square", ylim=(0, None))
    if fit._data.loss.link_name == "log" and max(levels) > 30 * min(levels) > 0:
        spread.set_xscale("log")

    for lines, name, colour in ((image, "down", NEGATIVE), (image.T, "across", POSITIVE)):
        if fit._data.is_series and name == "across":
            continue
        lags = np.arange(1, min(_LAGS + 1, len(lines)))
        products = [np.ma.masked_invalid(lines[lag:] * lines[:-lag]).mean() for lag in lags]
        neighbours.plot(lags, np.ma.array(products).filled(np.nan), "o-", color=colour, label=name)
    neighbours.axhline(0, color="0.3", lw=0.8)
    neighbours.set(title="Correlation", xlabel="cells apart")
    neighbours.set_ylim(min(neighbours.get_ylim()[0], -0.3), max(neighbours.get_ylim()[1], 0.3))
    if not fit._data.is_series:
        neighbours.legend(frameon=False)
    for panel in (tails, spread, neighbours):
        panel.grid(alpha=0.25)
    return figure_of(tails)
