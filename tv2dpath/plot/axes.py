"""What the figures share: making axes, and labelling them."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._inference.intervals import Intervals
from .._input.data import Data
from .._input.labels import Labels
from .._maths.checks import is_a
from .._results.estimate import Estimate
from .._selection.results import Selection

POSITIVE, NEGATIVE = "#d55e00", "#0072b2"
_MOST_TICKS = 20


def panels(ax: Any, count: int, size: tuple[float, float]) -> list[Any]:
    """`count` Axes in a row: new ones of `size` inches each, or those that the user gave."""
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(count * size[0], size[1]), layout="constrained")
        return list(figure.subplots(1, count, squeeze=False)[0])
    given = list(np.ravel(ax))
    if len(given) == 1 < count:
        width = 1 / count
        given[0].set_axis_off()
        return [given[0].inset_axes([(i + 0.1) * width, 0, 0.7 * width, 1]) for i in range(count)]
    if len(given) != count:
        raise ValueError(f"this figure has {count} panel(s), but ax holds {len(given)}")
    return given


def figure_of(ax: Any) -> Any:
    return ax.figure.figure  # the root, also from a subfigure


def estimate_of(result: Any) -> Any:
    """The `Fit` or `Blocks` that a result is or holds."""
    chosen = result.fit if isinstance(result, Selection | Intervals) else result
    if not isinstance(chosen, Estimate):
        raise TypeError(f"this figure takes a Fit or a Selection, not {type(result).__name__}")
    return chosen


def model_of(result: Any) -> Any:
    """The model of many features that a result is or holds, or None."""
    held = result._fitted if is_a(result, "tv2dpath._fitted.shells", "Fitted") else result
    return held if is_a(held, "tv2dpath._additive.model", "AdditiveModel") else None


def linear_units(data: Data) -> str:
    return f" ({data.loss.link_name})" if data.loss.has_link else ""


def literal(label: Any) -> str:
    """A user's label as text that Matplotlib will not read as mathematics."""
    text = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    text = text.removesuffix(" 00:00:00")
    return (text if len(text) <= 24 else text[:23] + "…").replace("$", r"\$")


def label_axis(axis: Any, labels: Labels | None, side: int) -> None:
    """Put a table's row (0) or column (1) labels on an axis that counts cells."""
    if labels is None:
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        return
    index, horizontal = labels[side], axis.axis_name == "x"

    def name(place: float, _: Any) -> str:
        return literal(index[round(place)]) if 0 <= round(place) < len(index) else ""

    if len(index) <= (12 if horizontal else 20):
        axis.set_ticks(range(len(index)))
    else:
        axis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(name))
    if horizontal and max(len(literal(label)) for label in index[:50]) > 2:
        axis.set_tick_params(labelrotation=90)
    axis.set_label_text(literal(" ".join(str(name) for name in index.names if name is not None)))


def places_along(panel: Any, data: Data, side: int) -> Any:
    """Label a panel's horizontal axis, and return the positions of the rows (0) or columns (1).

    The positions follow `spacing`. Without it, a series uses its index of sorted numbers or dates.
    """
    index, positions = data.labels and data.labels[side], data.structure.positions[side]
    if index is not None and data.is_series and positions is None:
        is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if index.nlevels == 1 and index.dtype.kind in "iufM" and is_sorted:
            if index.dtype.kind == "M":
                panel.xaxis.set_major_locator(ticks := AutoDateLocator())
                panel.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
                index = index.tz_localize(None)
            panel.set_xlabel("" if index.name is None else literal(index.name))
            return index.to_numpy()
    if positions is None:
        label_axis(panel.xaxis, data.labels, side)
        return np.arange(data.shape[side])
    if index is not None:
        named = [0]
        for place in range(1, len(positions)):
            if abs(positions[place] - positions[named[-1]]) >= np.ptp(positions) / _MOST_TICKS:
                named.append(place)
        texts = [literal(index[place]) for place in named]
        panel.set_xticks(positions[named], texts, rotation=90 * (max(map(len, texts)) > 2))
        panel.set_xlabel("" if index.name is None else literal(index.name))
    return positions
