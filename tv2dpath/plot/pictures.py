"""Figures of images: the fit, its parts and its knots."""

from typing import Any

import numpy as np
from matplotlib import collections, patches, patheffects

from .._blocks.geometry import painted
from .._blocks.results import Blocks
from .._input.checking import checked_data
from .._input.containers import is_series
from .._input.data import Data
from .._input.labels import Labels
from .._maths import checks
from .._maths.anova import decompose
from .._maths.compiled import Floats, Mask, Shape
from .._results.fits import Fit
from .._results.fitting import fit as exact_fit
from .._selection.results import Selection
from . import series
from .axes import NEGATIVE, POSITIVE, estimate_of, figure_of, label_axis, linear_units, panels
from .scales import HOLE, ColourScale, plain_scale, signed_scale, value_scale

_OUTLINE = "#009e73"
_MOST_NUMBERS, _MOST_SIDES = 20, 5000  # the most blocks to number, and cell sides to outline
_MOST_LINES = 120  # with more grid lines, the rectangles' edges would hide the image


def fit(result: Fit | Selection | Blocks, *, ax: Any = None) -> Any:
    """Three panels: the data, the fit and the residuals. Missing cells are ochre, and are outlined
    in the fit.

    Counts are shown as rates or shares on the link's scale, with deviance residuals. A series has
    two panels: the fit over the data, and the residuals.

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
    >>> figure = fit(chosen)
    """
    chosen = estimate_of(result)
    if chosen._data.is_series:
        return series.fit(chosen, ax)
    axes, labels = panels(ax, 3, _panel_size(chosen.shape)), chosen._data.labels
    scale, data = value_scale(chosen), chosen._data
    _show(axes[0], data.observed, labels, _data_title(data), scale)
    _show(axes[1], chosen.image, labels, _title(chosen), scale)
    _outline(axes[1], np.isnan(data.y))
    if data.loss.has_link:
        _show(axes[2], chosen.deviance_residuals, labels, "Deviance residuals")
    else:
        _show(axes[2], chosen.residuals, labels, "Residuals")
    return figure_of(axes[0])


def surface(result: Fit | Selection, *, ax: Any = None) -> Any:
    """Two panels: the surface alone, and the sum of the terms and the offset.

    Parameters
    ----------
    result
        A fit or a selection, with covariates, factors or an offset.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, fit
    >>> y = datasets.add_noise(datasets.square(12), 0.2)
    >>> figure = surface(fit(y, 0.01, factors=["diagonals"], lam_factors=0.1))
    """
    chosen = estimate_of(result)
    if (data := chosen._data).terms is None and data.offset is None:
        raise ValueError("this fit has no covariates or factors, so `fit` draws its surface")
    if data.is_series:
        return series.surface(chosen, ax)
    axes, terms = panels(ax, 2, _panel_size(chosen.shape)), chosen.linear - chosen.surface
    level = float(data.less_offset(terms).mean()) if data.terms else 0.0
    alone = data.loss.mean(chosen.surface + level)
    scale = value_scale(chosen) if data.offset is None else plain_scale(alone, colours="YlGnBu_r")
    title = "The surface, with average terms" if data.terms else "The surface, without the offset"
    _show(axes[0], alone, data.labels, title, scale)
    rest = " and ".join(["terms"] * bool(data.terms) + ["offset"] * (data.offset is not None))
    _show(axes[1], terms - level, data.labels, f"The {rest}{linear_units(data)}")
    return figure_of(axes[0])


def anova(result: Any, *, ax: Any = None) -> Any:
    """Four panels: a fit or a complete matrix, its interactions, and its two main effects.

    Parameters
    ----------
    result
        A fit, a selection or a complete matrix.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, select
    >>> chosen = select(datasets.add_noise(datasets.square(16), 0.2))
    >>> figure = anova(chosen)
    """
    parts: Any = None
    if is_series(result):
        result = exact_fit(result, 0.0)
    if isinstance(result, Fit | Selection | Blocks):
        if (parts := estimate_of(result))._data.is_series:
            return series.anova(parts, ax)
        image, labels, scale = parts.image, parts._data.labels, value_scale(parts)
        units = linear_units(parts._data)
    else:
        image, labels = checks.complete_matrix(result, "y"), checked_data(result).labels
        parts, scale, units = decompose(image), plain_scale(image), ""
    axes = panels(ax, 4, _panel_size(image.shape))
    _show(axes[0], image, labels, "Whole" if units else f"Whole (mean {parts.mean:.3g})", scale)
    _show(axes[1], parts.interactions, labels, "Interactions" + units)
    for side, effects in enumerate((parts.row_effects, parts.col_effects)):
        panel, edges = axes[2 + side], np.arange(len(effects) + 1) - 0.5
        direction = "vertical" if side else "horizontal"
        panel.stairs(effects, edges, orientation=direction, baseline=None, color=NEGATIVE, lw=1.3)
        panel.set_title(("Column effects" if side else "Row effects") + units)
        panel.set(**({"xlim": edges[[0, -1]]} if side else {"ylim": edges[[-1, 0]]}))
        label_axis(panel.xaxis if side else panel.yaxis, labels, side)
        panel.grid(alpha=0.25)
    return figure_of(axes[0])


def knots(result: Fit | Selection, *, ax: Any = None) -> Any:
    """The knots over the fitted image, by sign and size, and their rectangles if these are few.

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
    >>> figure = knots(chosen)
    """
    chosen = estimate_of(result)
    if chosen._data.is_series:
        return series.knots(chosen, ax)
    width, height = _panel_size(chosen.shape)
    (panel,) = panels(ax, 1, (1.6 * width, 1.6 * height))
    title = f"{chosen.n_knots:,} knots (orange positive, blue negative)"
    _show(panel, chosen.image, chosen._data.labels, title, value_scale(chosen, grey=True))
    table = chosen.knots().sort_values("value", key=np.abs)
    rows, cols, values = (table[name].to_numpy() for name in ("row", "col", "value"))
    if len(set(rows)) + len(set(cols)) <= _MOST_LINES:
        style = {"colors": _OUTLINE, "linewidths": 0.5, "alpha": 0.7}
        panel.hlines(np.unique(rows) - 0.5, -0.5, chosen.shape[1] - 0.5, **style)
        panel.vlines(np.unique(cols) - 0.5, -0.5, chosen.shape[0] - 0.5, **style)
    if len(values):
        # Area is proportional to the value. The total area is capped, to keep the image visible.
        share = np.abs(values) / np.abs(values).max()
        areas = share * min(110.0, 9000 / share.sum())
        colours = np.where(values > 0, POSITIVE, NEGATIVE)
        many = len(values) > 2000
        areas = np.maximum(areas, 0.0 if many else 3.0)
        panel.scatter(
            cols - 0.5, rows - 0.5, areas, colours, linewidths=0, rasterized=many, zorder=3
        )
    return figure_of(panel)


def blocks(result: Blocks, *, ax: Any = None) -> Any:
    """Two panels: the blocks over the data, numbered by gain, and over their fit.

    With row and column effects, the second panel leaves those out.

    Parameters
    ----------
    result
        What `find_blocks` returned.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, find_blocks
    >>> figure = blocks(find_blocks(datasets.add_noise(datasets.square(16), 0.2)))
    """
    if not isinstance(result, Blocks):
        raise TypeError(f"this figure takes Blocks, not {type(result).__name__}")
    if result._data.is_series:
        return series.blocks(result, ax)
    width, height = _panel_size(result.shape)
    axes, data, scale = (
        panels(ax, 2, (1.3 * width, 1.3 * height)),
        result._data,
        value_scale(result),
    )
    _show(axes[0], data.observed, data.labels, _data_title(data), scale)
    rectangles, title = result._edges[:, :, 0], _title(result)
    if result.has_effects:
        image = painted(data.shape, rectangles, result._measures[:, 0])
        title += ", less effects" + linear_units(data)
        _show(axes[1], image, data.labels, title)
    else:
        _show(axes[1], result.image, data.labels, title, scale)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for number, (top, bottom, left, right) in enumerate(rectangles - 0.5, 1):
        for panel in axes:
            box = (left, top), right - left, bottom - top
            panel.add_patch(patches.Rectangle(*box, fill=False, ec=_OUTLINE, lw=1.2, clip_on=False))
        if number <= _MOST_NUMBERS:
            place = {"xytext": (2, -2), "textcoords": "offset points", "va": "top"}
            axes[1].annotate(str(number), (left, top), size="small", path_effects=halo, **place)
    return figure_of(axes[0])


def _data_title(data: Data) -> str:
    return f"Observed {data.loss.mean_name}" if data.loss.has_link else "Data"


def _title(fit: Fit | Blocks) -> str:
    if isinstance(fit, Blocks):
        return f"{len(fit)} block{'s' * (len(fit) != 1)}"
    if any(fit.lam_edges + fit.lam_smooth):
        return f"Fit ({'smooth' if any(fit.lam_smooth) else 'edges'}): df {fit.df:,}"
    return f"Fit: λ = {fit.lam:.3g}, {fit.n_knots:,} knots"


def _outline(ax: Any, cells: Mask) -> None:
    """Outline these cells, unless there are so many that the lines would hide the image."""
    down, across = (np.argwhere(np.diff(cells, axis=axis))[:, None, ::-1] for axis in (0, 1))
    sides = np.concatenate(
        [down + np.array([[-0.5, 0.5], [0.5, 0.5]]), across + np.array([[0.5, -0.5], [0.5, 0.5]])]
    )
    if 0 < len(sides) <= _MOST_SIDES:
        lines = collections.LineCollection(list(sides), colors=HOLE, linewidths=0.9)
        ax.add_collection(lines, autolim=False)


def is_elongated(shape: tuple[int, ...]) -> bool:
    """Whether square cells would leave only a sliver."""
    return max(shape) > 2.5 * min(shape)


def _panel_size(shape: Shape | tuple[int, ...]) -> tuple[float, float]:
    return 4.2, float(np.clip(3.1 * shape[0] / shape[1], 2.0, 4.2)) + 0.6


def _show(
    ax: Any,
    image: Floats,
    labels: Labels | None,
    title: str,
    scale: ColourScale | None = None,
) -> None:
    """Draw an image with its colour bar, by default in a diverging scale around zero."""
    scale = scale or signed_scale(image)
    aspect = "auto" if is_elongated(image.shape) else "equal"
    smoothing = "nearest" if max(image.shape) <= 300 else "antialiased"
    shown = ax.imshow(
        scale.within(image), scale.colours, scale.norm, aspect=aspect, interpolation=smoothing
    )
    scale.label(ax.figure.colorbar(shown, cax=ax.inset_axes([1.03, 0, 0.04, 1])))
    ax.set_title(title)
    label_axis(ax.yaxis, labels, 0)
    label_axis(ax.xaxis, labels, 1)
