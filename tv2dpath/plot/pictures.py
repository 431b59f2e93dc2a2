"""Figures of images: the fit, its parts and its knots."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from .._maths import checks
from .._maths.anova import decompose
from .._maths.compiled import Floats, Shape
from .._path.data import Data
from .._path.labels import Labels
from .._path.results import Fit
from .._selection.results import Selection
from .axes import NEGATIVE, POSITIVE, figure_of, label_axis, panels

_HOLE = "#c9a227"
_MOST_LINES = 120  # beyond this the rectangles' edges would hide the image


def fit(result: Fit | Selection, *, ax: Any = None) -> Any:
    """Three panels: the data, the fit and the residuals. Missing cells are ochre."""
    chosen = _fit_of(result)
    axes, labels = panels(ax, 3, _panel_size(chosen.shape)), chosen._data.labels
    limits = value_limits(chosen.data)
    _show(axes[0], chosen.data, labels, "Data", limits)
    title = f"Fit: λ = {chosen.lam:.3g}, {chosen.n_knots:,} knots"
    _show(axes[1], chosen.image, labels, title, limits)
    _show(axes[2], chosen.residuals, labels, "Residuals")
    return figure_of(axes[0])


def anova(result: Any, *, ax: Any = None) -> Any:
    """Four panels: a fit or a complete matrix, its interactions, and its two main effects."""
    parts: Any
    if isinstance(result, Fit | Selection):
        parts = _fit_of(result)
        image, labels = parts.image, parts._data.labels
    else:
        image, labels = checks.complete_matrix(result, "y"), Data.checked(result).labels
        parts = decompose(image)
    axes = panels(ax, 4, _panel_size(image.shape))
    _show(axes[0], image, labels, f"Whole (mean {parts.mean:.3g})", value_limits(image))
    _show(axes[1], parts.interactions, labels, "Interactions")
    for side, effects in enumerate((parts.row_effects, parts.col_effects)):
        panel, edges = axes[2 + side], np.arange(len(effects) + 1) - 0.5
        direction = "vertical" if side else "horizontal"
        panel.stairs(effects, edges, orientation=direction, baseline=None, color=NEGATIVE, lw=1.3)
        panel.set_title("Column effects" if side else "Row effects")
        panel.set(**({"xlim": edges[[0, -1]]} if side else {"ylim": edges[[-1, 0]]}))
        label_axis(panel.xaxis if side else panel.yaxis, labels, side)
        panel.grid(alpha=0.25)
    return figure_of(axes[0])


def knots(result: Fit | Selection, *, ax: Any = None) -> Any:
    """The knots over the fitted image, by sign and size, and the rectangles while they are few."""
    chosen = _fit_of(result)
    width, height = _panel_size(chosen.shape)
    (panel,) = panels(ax, 1, (1.6 * width, 1.6 * height))
    title = f"{chosen.n_knots:,} knots (orange positive, blue negative)"
    _show(panel, chosen.image, chosen._data.labels, title, value_limits(chosen.data))
    table = chosen.knots().sort_values("value", key=np.abs)
    rows, cols, values = (table[name].to_numpy() for name in ("row", "col", "value"))
    if len(set(rows)) + len(set(cols)) <= _MOST_LINES:
        style = {"colors": "#009e73", "linewidths": 0.5, "alpha": 0.7}
        panel.hlines(np.unique(rows) - 0.5, -0.5, chosen.shape[1] - 0.5, **style)
        panel.vlines(np.unique(cols) - 0.5, -0.5, chosen.shape[0] - 0.5, **style)
    if len(values):
        # Area follows the value, and the ink is shared out so that the image stays in view.
        share = np.abs(values) / np.abs(values).max()
        areas = share * min(110.0, 9000 / share.sum())
        colours = np.where(values > 0, POSITIVE, NEGATIVE)
        many = len(values) > 2000
        areas = np.maximum(areas, 0.0 if many else 3.0)
        panel.scatter(
            cols - 0.5, rows - 0.5, areas, colours, linewidths=0, rasterized=many, zorder=3
        )
    return figure_of(panel)


def value_limits(image: Floats) -> tuple[float, float]:
    """A grey scale that a few outliers cannot flatten."""
    low, high = np.nanpercentile(image, [0.5, 99.5])
    return (low, high) if low < high else (np.nanmin(image) - 0.5, np.nanmax(image) + 0.5)


def is_elongated(shape: tuple[int, ...]) -> bool:
    """Whether square cells would leave only a sliver."""
    return max(shape) > 2.5 * min(shape)


def _fit_of(result: Any) -> Fit:
    chosen = result.fit if isinstance(result, Selection) else result
    if not isinstance(chosen, Fit):
        raise TypeError(f"this figure takes a Fit or a Selection, not {type(result).__name__}")
    return chosen


def _panel_size(shape: Shape | tuple[int, ...]) -> tuple[float, float]:
    return 4.2, float(np.clip(3.1 * shape[0] / shape[1], 2.0, 4.2)) + 0.6


def _show(
    ax: Any,
    image: Floats,
    labels: Labels | None,
    title: str,
    limits: tuple[float, float] | None = None,
) -> None:
    """In grey between `limits`, or else in a diverging scale around zero."""
    colours = colormaps["gray" if limits else "RdBu_r"].with_extremes(bad=_HOLE)
    if limits is None:
        reach = value_limits(np.abs(image))[1]
        limits = -reach, reach
    aspect = "auto" if is_elongated(image.shape) else "equal"
    smoothing = "nearest" if max(image.shape) <= 300 else "antialiased"
    shown = ax.imshow(
        image, colours, vmin=limits[0], vmax=limits[1], aspect=aspect, interpolation=smoothing
    )
    ax.figure.colorbar(shown, cax=ax.inset_axes([1.03, 0, 0.04, 1]))
    ax.set_title(title)
    label_axis(ax.yaxis, labels, 0)
    label_axis(ax.xaxis, labels, 1)
