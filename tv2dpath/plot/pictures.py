"""Figures of images: the fit, its parts and its knots."""

from typing import Any

import numpy as np

from .._maths import checks
from .._maths.anova import decompose
from .._maths.compiled import Floats, Shape
from .._path.data import Data
from .._path.labels import Labels
from .._path.results import Fit
from .._selection.results import Selection
from .axes import NEGATIVE, POSITIVE, figure_of, label_axis, panels
from .scales import Scale, plain_scale, signed_scale, value_scale

_DATA_TITLES = {"poisson": "Observed rate", "binomial": "Observed share"}
_LINEAR_UNITS = {"poisson": " (log)", "binomial": " (logit)"}
_MOST_LINES = 120  # beyond this the rectangles' edges would hide the image


def fit(result: Fit | Selection, *, ax: Any = None) -> Any:
    """Three panels: the data, the fit and the residuals. Missing cells are ochre.

    Counts are shown as rates or shares on the link's scale, with deviance residuals.
    """
    chosen = _fit_of(result)
    axes, labels = panels(ax, 3, _panel_size(chosen.shape)), chosen._data.labels
    scale, data = value_scale(chosen), chosen._data
    _show(axes[0], data.observed, labels, _DATA_TITLES.get(chosen.family, "Data"), scale)
    title = f"Fit: λ = {chosen.lam:.3g}, {chosen.n_knots:,} knots"
    if any(chosen.lam_edges + chosen.lam_smooth):
        title = f"Fit ({'smooth' if any(chosen.lam_smooth) else 'edges'}): df {chosen.df:,}"
    _show(axes[1], chosen.image, labels, title, scale)
    if data.is_counts:
        _show(axes[2], chosen.deviance_residuals, labels, "Deviance residuals")
    else:
        _show(axes[2], chosen.residuals, labels, "Residuals")
    return figure_of(axes[0])


def anova(result: Any, *, ax: Any = None) -> Any:
    """Four panels: a fit or a complete matrix, its interactions, and its two main effects."""
    parts: Any
    if isinstance(result, Fit | Selection):
        parts = _fit_of(result)
        image, labels, scale = parts.image, parts._data.labels, value_scale(parts)
        units = _LINEAR_UNITS.get(parts.family, "")
    else:
        image, labels = checks.complete_matrix(result, "y"), Data.checked(result).labels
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
    """The knots over the fitted image, by sign and size, and the rectangles while they are few."""
    chosen = _fit_of(result)
    width, height = _panel_size(chosen.shape)
    (panel,) = panels(ax, 1, (1.6 * width, 1.6 * height))
    title = f"{chosen.n_knots:,} knots (orange positive, blue negative)"
    _show(panel, chosen.image, chosen._data.labels, title, value_scale(chosen))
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
    scale: Scale | None = None,
) -> None:
    """By default, in a diverging scale around zero."""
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
