"""The axes of a model's terms: where a feature's bins lie, and what their ticks say."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker

from .._additive.features import Feature
from .._additive.model import AdditiveModel
from .._additive.tables import MISSING, special_label
from .._maths.compiled import Floats, Ints
from .axes import literal

_MOST_NAMES = 24  # the most levels to name on a horizontal axis
_EVEN = 0.05  # how far gaps or quantiles may be off, and still count as even


def plain_ratios(axis: Any, span: float) -> None:
    steps = (1.0,) if span > 100 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if span > 5 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def order_of(feature: Feature, values: Floats) -> Ints:
    """The bins in drawing order. Unordered levels are sorted by `values`."""
    bins = np.arange(feature.n_bins)
    if not feature.is_ordered:
        bins[: feature.n_values] = np.argsort(values[: feature.n_values], kind="stable")
    return bins


def places_of(feature: Feature) -> Floats:
    """Each bin's position on the axis. Missing values and special codes are set apart."""
    places = np.arange(feature.n_bins, dtype=float)
    places[feature.n_values :] += (
        feature.n_values / 12 * np.arange(1, feature.n_bins - feature.n_values + 1)
    )
    return places


def label_bins(axis: Any, feature: Feature, bins: Ints, places: Floats) -> None:
    count, is_across = feature.n_values, axis.axis_name == "x"
    most = 6 if feature.axis else _MOST_NAMES if is_across else _MOST_NAMES // 2
    last = count - 1 - (feature.n_bins > count > most) * (count // 8)
    ticks = np.unique(np.linspace(0, last, min(count, most)).round().astype(int))
    if feature.axis is None:
        names = [literal(level) for level in feature.levels[bins[ticks]]]
    else:
        names = _value_names(feature.axis.scale.values(feature.axis.centres[ticks]))
    _name_ticks(axis, feature, np.append(places[ticks], places[count:]), names)


def label_values(axis: Any, feature: Feature, apart: Floats) -> None:
    """Label the axis in the feature's units. Missing values and special codes go at `apart`."""
    assert feature.axis
    scale, (low, high) = feature.axis.scale, feature.axis.edges[[0, -1]]
    ticks: Any = np.linspace(low, high, 5)
    if scale.kind == "numbers":
        ticks = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    _name_ticks(axis, feature, np.append(ticks, apart), _value_names(scale.values(ticks)))


def spacing_of(fitted: AdditiveModel, owner: int) -> str:
    """A caption for how the feature's axis is spaced, when every bin is drawn equally wide."""
    feature = fitted.features[owner - 1]
    if (axis := feature.axis) is None:
        return "levels in order" if feature.is_ordered else "levels by effect"
    if len(gaps := np.diff(axis.centres)) and np.ptp(gaps) <= _EVEN * gaps.mean():
        return "to scale"
    if axis.is_exact:
        return "not to scale"
    above = fitted.basis.steps.mean[fitted.basis.steps.owner == owner][: feature.n_values]
    is_even = np.abs(above - np.linspace(1, 0, len(above), endpoint=False)).max() <= _EVEN
    return "by quantiles" if is_even else "not to scale"


def _name_ticks(axis: Any, feature: Feature, ticks: Floats, names: list[str]) -> None:
    """Label the ticks with `names`, followed by the missing value and the special codes."""
    names = names + [MISSING] * feature.has_missing
    names += [literal(special_label(code)) for code in feature.special]
    is_crowded = axis.axis_name == "x" and sum(map(len, names)) > 28
    axis.set_ticks(ticks, names, rotation=90 * is_crowded, fontsize=8)
    axis.set_label_text(literal(feature.name))


def _value_names(values: Any) -> list[str]:
    """Tick labels for the values, with the fewest digits that tell them apart."""
    if isinstance(values, np.ndarray):
        size = math.floor(math.log10(np.abs(values).max() or 1.0))
        least = 4 if size == 3 else 3  # years
        options = ([f"{float(f'{x:.{n}g}'):.12g}" for x in values] for n in range(least, 13))
    else:
        values = values.tz_localize(None) if getattr(values, "tz", None) else values
        options = ([literal(x) for x in values.floor(unit)] for unit in ("D", "min", "s", "us"))
    return next((names for names in options if len(set(names)) == len(names)), [*map(str, values)])
