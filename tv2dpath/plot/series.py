"""Figures of a series. These use lines, where the figures of a table use images."""

from typing import Any

import numpy as np

from .._blocks.results import Blocks
from .._maths.compiled import Floats
from .._results.fits import Fit
from .axes import NEGATIVE, POSITIVE, figure_of, linear_units, panels, places_along

SIZE = 6.2, 3.6
_MANY = 2000  # with more values than this, the dots are small and rasterised


def fit(result: Fit | Blocks, ax: Any) -> Any:
    whole, rest = panels(ax, 2, SIZE)
    draw_fit(whole, result)
    has_link = result._data.loss.has_link
    draw_values(rest, result, result.deviance_residuals if has_link else result.residuals)
    rest.axhline(0, color="0.3", lw=0.8)
    rest.set_title("Deviance residuals" if has_link else "Residuals")
    return figure_of(whole)


def surface(result: Fit, ax: Any) -> Any:
    own, rest = panels(ax, 2, SIZE)
    data, others = result._data, result.linear - result.surface
    level = (
        0.0
        if data.terms is None
        else float((result._linear - data.plus_offset(result._surface)).mean())
    )
    draw_curve(own, result, data.loss.mean(result.surface + level))
    draw_values(rest, result, others - level)
    own.set_title(
        "The series, with average terms" if data.terms else "The series without the offset"
    )
    rest.set_title(("The terms" if data.terms else "The offset") + linear_units(data))
    return figure_of(own)


def anova(result: Fit | Blocks, ax: Any) -> Any:
    """Two panels: the fit, and its one main effect. A series has no interactions."""
    whole, effects = panels(ax, 2, SIZE)
    draw_fit(whole, result)
    draw_curve(effects, result, result.row_effects)
    effects.set_title(f"Less its mean of {result.mean:.3g}{linear_units(result._data)}")
    return figure_of(whole)


def knots(result: Fit, ax: Any) -> Any:
    (panel,) = panels(ax, 1, (1.3 * SIZE[0], 1.2 * SIZE[1]))
    x, changes = draw_fit(panel, result), result.changes()
    places, sizes = changes["place"].to_numpy(int), changes["size"].to_numpy(float)
    before = np.where((changes["kind"] == "jump") & (places > 0), places - 1, places)
    panel.vlines(
        x[before] + (x[places] - x[before]) / 2,
        0,
        1,
        colors=np.where(sizes > 0, POSITIVE, NEGATIVE),
        linewidths=0.4 + 2 * np.abs(sizes) / np.abs(sizes).max(initial=1e-300),
        transform=panel.get_xaxis_transform(),
        alpha=0.6,
        zorder=1,
    )
    panel.set_title(f"{_counted(len(changes), 'change')} (orange up, blue down)")
    return figure_of(panel)


def blocks(result: Blocks, ax: Any) -> Any:
    (panel,) = panels(ax, 1, (1.3 * SIZE[0], 1.2 * SIZE[1]))
    x = draw_fit(panel, result)
    for number, (start, stop) in enumerate(result._edges[:, :2, 0].tolist(), 1):
        panel.axvspan(x[start], x[stop - 1], color="#009e73", alpha=0.12)
        place = {"xycoords": panel.get_xaxis_transform(), "va": "top", "size": "small"}
        panel.annotate(f" {number}", (x[start], 0.99), **place)
    return figure_of(panel)


def draw_fit(panel: Any, result: Fit | Blocks) -> Any:
    """Draw the data as dots and the fit as a line. Returns their horizontal positions."""
    data = result._data
    draw_values(panel, result, data.shown(data.observed))
    x = draw_curve(panel, result, result.image)
    if isinstance(result, Blocks):
        panel.set_title(_counted(len(result), "block"))
    else:
        panel.set_title(f"Data and fit: {_counted(len(result.changes()), 'change')}")
    name = data.labels.cols[0] if data.labels and data.sizes is None else None
    panel.set_ylabel(name if isinstance(name, str) else data.loss.mean_name, parse_math=False)
    return x


def draw_values(panel: Any, result: Fit | Blocks, values: Floats) -> None:
    x, are_many = places_along(panel, result._data, 0), len(values) > _MANY
    panel.plot(x, values, ".", color="0.55", ms=1.5 if are_many else 4, rasterized=are_many)


def draw_curve(panel: Any, result: Fit | Blocks, values: Floats) -> Any:
    x = places_along(panel, result._data, 0)
    panel.plot(
        x, values, color=NEGATIVE, lw=1.6, drawstyle="steps-mid" if has_steps(result) else None
    )
    panel.grid(alpha=0.25)
    return x


def has_steps(result: Fit | Blocks) -> bool:
    return isinstance(result, Blocks) or not any(result.lam_smooth)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
