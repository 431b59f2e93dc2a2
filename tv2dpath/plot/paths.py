"""The figure of a path: each penalised difference against lambda."""

import math
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import FixedLocator

from .._maths import checks
from .._model.penalty import ALONG, MEAN, TERMS
from .._path.onset import differences_of
from .._results.entries import entries_of
from .._results.fits import Path
from .._selection.results import Selection
from .axes import NEGATIVE, POSITIVE, figure_of, literal, model_of, panels
from .curves import chosen_lambda, knots_name, lambda_axis, lambda_name, mark_rules

_LEADING, _NAMED = 12, 6  # how many of the first lines to enter are bold, and in the legend
_COLOURS = "#000000", "#009e73", "#cc79a7", "#e69f00", "#7b3294", "#56b4e9"
_DWARFED = 3.0  # the ratio of the largest line to the first ones, above which the axis is symlog
_WORDS = {
    "lam": "knot value",
    "lam_rows": "jump of the row means",
    "lam_cols": "jump of the column means",
    "lam_edges": "height of an edge",
    "lam_smooth": "change of slope",
}


def path(result: Any, *, max_lines: int = 150, ax: Any = None) -> Any:
    """Each knot's value against lambda. The first to enter stand out, and are named.

    A path along another term shows that term's differences: edges, or changes of slope. Where late
    lines dwarf the first ones, the scale is linear near 0 and logarithmic beyond.

    Parameters
    ----------
    result
        A path, a selection, or a fitted model of many features.
    max_lines
        The most lines to draw: the first to enter, and those that grow largest.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, select
    >>> chosen = select(datasets.add_noise(datasets.square(16), 0.2))
    >>> figure = path(chosen)
    """
    if (model := model_of(result)) is not None:
        from .additive_paths import model_path

        return model_path(model, checks.whole(max_lines, "max_lines"), ax)
    fits = result.path if isinstance(result, Selection) else result
    if not isinstance(fits, Path):
        raise TypeError(f"this figure takes a Path or a Selection, not {type(result).__name__}")
    max_lines, (panel,) = checks.whole(max_lines, "max_lines"), panels(ax, 1, (7.6, 4.4))
    order = np.argsort(fits.lambdas)
    lambdas, coef = fits.lambdas[order], _coefficients(fits)[order]
    entered = entries_of(coef, lambdas).columns
    shown, leading = _shown(coef, entered, max_lines)
    curves = coef[:, shown].toarray().T
    # A selection may skip a stretch of its grid. The lines break there, instead of interpolating.
    leaps = np.flatnonzero((lambdas[1:] > 20 * lambdas[:-1]) & (result is not fits)) + 1
    lines = [np.insert(np.column_stack([lambdas, c]), leaps, np.nan, axis=0) for c in curves]

    if fits.along == "lam" or fits._data.is_series:
        lambda_axis(panel, lambdas, fits.n_knots[order], counted=knots_name(fits))
    else:
        lambda_axis(panel, lambdas, np.diff(coef.indptr), counted="differences that are not 0")
    panel.set_xlabel(lambda_name(fits))
    panel.plot(lambdas, np.zeros(len(lambdas)), color="0.3", lw=0.8)
    is_leading = np.arange(len(shown)) < leading
    panel.add_collection(
        LineCollection(
            lines,
            colors=[POSITIVE if curve.sum() > 0 else NEGATIVE for curve in curves],
            linewidths=np.where(is_leading, 1.3, 0.7),
            alpha=np.where(is_leading, 0.9, 0.2) if len(shown) else None,
        )
    )
    for line, column, colour in zip(lines[: min(leading, _NAMED)], shown, _COLOURS, strict=False):
        panel.plot(*line.T, color=colour, lw=1.8, label=_name(fits, int(column)))
    _value_axis(panel, curves, leading)
    what = _WORDS[TERMS[ALONG[fits.along][0]].argument]
    what = "jump" if fits._data.is_series and fits.along == "lam" else what
    some = f" (first and largest {len(shown):,} of {len(entered):,})"
    panel.set_ylabel(what + some if len(shown) < len(entered) else what)
    if isinstance(result, Selection):
        mark_rules(panel, {result.method: chosen_lambda(result)})
    if len(shown):
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        panel.legend(title="first to enter", frameon=False, fontsize="small", **place)
    return figure_of(panel)


def _coefficients(fits: Path) -> Any:
    """The penalised differences as a sparse matrix, with a row for each fit."""
    from scipy import sparse

    if fits.along == "lam" or fits._data.is_series:
        return fits.coef
    steps = (differences_of(fits._data, point, ALONG[fits.along]) for point in fits._points)
    return sparse.vstack([sparse.csr_array(row[None]) for row in steps], format="csr")


def _shown(coef: Any, entered: Any, count: int) -> tuple[Any, int]:
    """The columns to draw, and how many are bold. About half are the first to enter."""
    if len(entered) <= count:
        return entered, min(_LEADING, len(entered))
    first = entered[: max(count // 2, min(_LEADING, count - 1), 1)]
    largest = np.argsort(-abs(coef).max(axis=0).toarray().ravel(), kind="stable")[:count]
    rest = largest[~np.isin(largest, first)][: count - len(first)]
    return np.concatenate([first, rest]), min(_LEADING, len(first))


def _value_axis(panel: Any, curves: Any, leading: int) -> None:
    if len(curves):
        first = np.abs(curves[:leading])  # at small lambdas, noise can make these large too
        early = first[:, len(first.T) // 2 :].max() or first.max()
        if np.abs(curves).max() > _DWARFED * early:
            panel.set_yscale("symlog", linthresh=early, linscale=2.0)
            panel.yaxis.set_major_locator(FixedLocator(_ticks(early, np.abs(curves).max())))
            panel.yaxis.set_major_formatter("{x:g}")
    panel.autoscale_view()


def _ticks(least: float, most: float) -> list[float]:
    """Ticks at 1, 2 and 5 times the powers of ten, from about half of `least`."""
    powers = 10.0 ** np.arange(np.floor(np.log10(least / 2)), np.log10(most))
    sizes = [size for size in np.outer(powers, [1, 2, 5]).ravel().tolist() if size > least / 2.5]
    sizes = sizes[:: 1 + len(sizes) // 6]
    return sorted([0.0, *sizes, *(-size for size in sizes)])


def _name(fits: Path, column: int) -> str:
    """The labels of the cell at which a difference starts to show."""
    shape, wrap = fits._data.shape, fits.wrap
    for term in (TERMS[name] for name in ALONG[fits._settings.along]):
        if column < (count := math.prod(term.shape(shape, wrap))):
            break
        column -= count
    sides = fits._data.labels or [range(length) for length in shape]
    places = np.unravel_index(column, term.shape(shape, wrap))
    words = [
        literal(side[(int(place) + min(order, 1)) % len(side)])
        for side, place, order in zip(sides, places, term.orders, strict=True)
        if order != MEAN and len(side) > 1
    ]
    way = term.name.partition("_")[2] if min(shape) > 1 else ""
    return ", ".join(words) + (f" ({way})" if way else "")
