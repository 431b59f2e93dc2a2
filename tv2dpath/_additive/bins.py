"""Cutting a feature into ordered bins."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .scales import Scale


class Axis(NamedTuple):
    """The bins of one feature."""

    name: str
    edges: Floats
    """One more than the bins, from the least value to the greatest."""
    centres: Floats
    """The mean value in each bin."""
    is_exact: bool = True
    """Whether each bin holds one value."""
    scale: Scale = Scale()

    @classmethod
    def of(
        cls,
        name: str,
        column: Any,
        weights: Floats,
        bins: int | Sequence[Any],
        rounded: bool = False,
    ) -> "Axis":
        """At the cuts given; or a bin for each value if there are few; or at weighted quantiles."""
        scale = Scale.of(column)
        values, which = np.unique(scale.numbers(column, name), return_inverse=True)
        totals: Any = np.bincount(which, weights)
        values, totals = values[totals > 0], totals[totals > 0]
        if isinstance(bins, int):
            starts = first_values(totals, bins)
            cuts = (values[starts[1:] - 1] + values[starts[1:]]) / 2
            cuts = _round_cuts(values, starts, scale) if rounded else cuts
        else:
            cuts = scale.cuts(bins, name)
            if not (np.diff(cuts) > 0).all():
                raise ValueError(f"the cuts of the feature {name!r} must rise")
            cuts = cuts[(values[0] <= cuts) & (cuts < values[-1])]
        edges, places = (
            np.concatenate([values[:1], cuts, values[-1:]]),
            np.searchsorted(cuts, values),
        )
        sums, masses = (np.bincount(places, x, len(cuts) + 1) for x in (values * totals, totals))
        centres = np.divide(sums, masses, out=(edges[1:] + edges[:-1]) / 2, where=masses > 0)
        return cls(name, edges, centres, len(values) == len(centres), scale)

    def bins_of(self, column: Any) -> Ints:
        """A value beyond the edges goes to the nearest bin, and one on a cut to the lower."""
        return np.searchsorted(self.edges[1:-1], self.scale.numbers(column, self.name))


def _round_cuts(values: Floats, starts: Ints, scale: Scale) -> Floats:
    """The roundest number from the middle of each bin to that of the next.

    A bin of one value keeps it to itself, so beside such a bin no value changes sides.
    """
    sizes = np.diff(starts, append=len(values))
    middles, is_tight = starts + (sizes - 1) // 2, np.minimum(sizes[:-1], sizes[1:]) == 1
    low = values[np.where(is_tight, starts[1:] - 1, middles[:-1])]
    return scale.roundest(low, values[np.where(is_tight, starts[1:], middles[1:])])


def first_values(totals: Floats, bins: int) -> Ints:
    """Where each bin starts, among values of these weights.

    A value that would fill several bins gets one, and the rest go to the other values.
    """
    if len(totals) <= bins:
        return np.arange(len(totals))
    heaviest = np.sort(totals)[::-1][:bins]
    shares = (totals.sum() - np.cumsum(heaviest) + heaviest) / (bins - np.arange(bins))
    capped = np.minimum(totals, shares[np.argmax(heaviest <= shares)])
    middles = (np.cumsum(capped) - capped / 2) / capped.sum()
    return np.unique(np.floor(middles * bins + 1e-9), return_index=True)[1]
