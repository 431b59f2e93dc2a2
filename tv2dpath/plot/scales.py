"""Colour scales: plain, diverging around zero, and those of the links."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, colors, ticker

from .._maths.compiled import Floats
from .._results.estimate import Estimate

HOLE = "#c9a227"
_TABLE_COLOURS = "YlGnBu_r"  # its lightness rises steadily, and it has nothing like ochre
_SMALLEST_PHOTOGRAPH = 64 * 64  # cells from which unlabelled data are drawn in grey
_SIGNED = 0.25  # a scale diverges if its shorter side of zero exceeds this share of the longer
_SHARES = (1e-6, 1e-4, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)  # ticks, up to a half


class ColourScale(NamedTuple):
    """A colour map, its normalisation, and the ticks of its colour bar."""

    colours: Any
    norm: Any
    ticks: Any = None
    """The ticks in the data's own units, or None if there is no link."""

    def within(self, image: Floats) -> Floats:
        """Clip the image to a link's scale, since a rate of 0 would be drawn as missing."""
        return image if self.ticks is None else np.clip(image, self.norm.vmin, self.norm.vmax)

    def label(self, bar: Any) -> None:
        if self.ticks is not None:
            bar.set_ticks(self.ticks, labels=[f"{tick:,.10g}" for tick in self.ticks])
            bar.minorticks_off()


def plain_scale(image: Floats, grey: bool = False, colours: str = "gray") -> ColourScale:
    """A linear scale, which is diverging if the values lie well to both sides of zero."""
    low, high = _limits(image)
    if min(-low, high) > _SIGNED * max(-low, high) and not grey:
        return signed_scale(image)
    return ColourScale(_colours(colours), colors.Normalize(low, high))


def signed_scale(image: Floats) -> ColourScale:
    reach = np.nanpercentile(np.abs(image), 99.5) or np.nanmax(np.abs(image)) or 0.5
    return ColourScale(_colours("RdBu_r"), colors.Normalize(-reach, reach))


def value_scale(fit: Estimate, grey: bool = False) -> ColourScale:
    """The scale for a fit and its data: in colour for a table, and grey for a photograph."""
    data = fit._data
    table = data.labels is not None or data.y.size < _SMALLEST_PHOTOGRAPH
    colours = _TABLE_COLOURS if table and not grey else "gray"
    if not data.loss.has_link:
        return plain_scale(data.y, grey, colours)
    loss = data.loss
    values = loss.link(np.concatenate([data.observed.ravel(), fit._image[data.prior_weights > 0]]))
    ends = _limits(values[np.isfinite(values)]) if np.isfinite(values).any() else (-1, 1)
    low, high = loss.mean(np.array(ends))
    norm: Any
    ticks: Any
    if loss.link_name == "log":
        norm = colors.LogNorm(low, high)
        ticks = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)).tick_values(
            low, high
        )
    else:
        norm = colors.FuncNorm((loss.link, loss.mean), low, high)
        ticks = np.union1d(_SHARES, 1 - np.array(_SHARES))
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    if len(ticks) < 3:
        ticks = ticker.MaxNLocator(5).tick_values(low, high)[1:-1]
    return ColourScale(_colours(colours), norm, ticks[:: 1 + len(ticks) // 10])


def _limits(image: Floats) -> tuple[float, float]:
    """The limits of a colour scale, from percentiles so that a few outliers cannot stretch it."""
    low, high = np.nanpercentile(image, [0.5, 99.5])
    return (low, high) if low < high else (np.nanmin(image) - 0.5, np.nanmax(image) + 0.5)


def _colours(name: str) -> Any:
    return colormaps[name].with_extremes(bad=HOLE)
