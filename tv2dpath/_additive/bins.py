"""Cutting a feature into ordered bins."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints, kernel, unsigned
from .chunks import by_chunk
from .scales import Scale

_MOST_VALUES = 2**17  # the most distinct values that `tallied` keeps
_MANY_NUMBERS = 2**13  # with fewer values, loading a kernel takes longer than NumPy's search


class FeatureBins(NamedTuple):
    """The bins of one feature."""

    name: str
    edges: Floats
    """The bins' edges, from the least value to the greatest: one more than there are bins."""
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
    ) -> "FeatureBins":
        """Bin a column at the cuts listed in `bins`, or into at most `bins` bins.

        Given a count, each value gets its own bin if there are few enough. Otherwise the cuts are
        at weighted quantiles.
        """
        scale = Scale.of(column)
        values, totals = tallied(scale.numbers(column, name), weights)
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
        """Each value's bin.

        A value beyond the edges goes to the nearest bin, and a value on a cut to the lower bin.
        """
        return _count_below(self.edges[1:-1], self.scale.numbers(column, self.name))


def tallied(numbers: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct values that have weight, and the total weight of each.

    If there are very many, only those at evenly spaced ranks are kept, including both ends. Each
    kept value also gets the weight of the dropped values just below it.
    """
    ranked = np.sort(numbers)
    if np.count_nonzero(ranked[1:] > ranked[:-1]) > _MOST_VALUES:
        ranked = ranked[np.linspace(0, len(ranked) - 1, _MOST_VALUES).astype(np.int64)]
    values = ranked[np.append(True, ranked[1:] > ranked[:-1])]
    totals: Any = np.bincount(_count_below(values, numbers), weights)
    return values[totals > 0], totals[totals > 0]


def _count_below(cuts: Floats, numbers: Floats) -> Ints:
    """For each number, how many of the rising `cuts` lie below it."""
    if len(numbers) < _MANY_NUMBERS:
        return np.searchsorted(cuts, numbers)
    padded = np.full(2 ** len(cuts).bit_length(), np.inf)
    padded[: len(cuts)] = cuts
    numbers = np.ascontiguousarray(numbers).view()
    numbers.flags.writeable = False  # as pandas gives them, so that one compiled kernel serves all
    counts = np.empty(len(numbers), np.int64)

    def count(rows: slice) -> None:
        counts[rows] = _bisected(padded, numbers[rows])

    by_chunk(count, len(numbers))
    return counts


@kernel
def _bisected(cuts: Floats, numbers: Floats) -> Any:
    """For each number, how many cuts lie below it, by binary search.

    A block of numbers takes each step together, so that no comparison waits for the previous one.
    """
    out = np.zeros(len(numbers), np.uint64)
    for start in range(0, len(numbers), 256):
        step = unsigned(len(cuts) // 2)
        while step:
            for i in range(unsigned(start), unsigned(min(start + 256, len(numbers)))):
                out[i] += step * unsigned(cuts[out[i] + step - unsigned(1)] < numbers[i])
            step >>= unsigned(1)
    return out


def _round_cuts(values: Floats, starts: Ints, scale: Scale) -> Floats:
    """Cuts at the roundest number between the middle of each bin and the middle of the next.

    A bin that holds a single value must stay so. Beside such a bin, no value changes sides.
    """
    sizes = np.diff(starts, append=len(values))
    middles, is_tight = starts + (sizes - 1) // 2, np.minimum(sizes[:-1], sizes[1:]) == 1
    low = values[np.where(is_tight, starts[1:] - 1, middles[:-1])]
    return scale.roundest(low, values[np.where(is_tight, starts[1:], middles[1:])])


def first_values(totals: Floats, bins: int) -> Ints:
    """The index of each bin's first value, given the weights of the sorted distinct values.

    A value that would fill several bins gets one, and the spare bins go to the other values.
    """
    if len(totals) <= bins:
        return np.arange(len(totals))
    heaviest = np.sort(totals)[::-1][:bins]
    shares = (totals.sum() - np.cumsum(heaviest) + heaviest) / (bins - np.arange(bins))
    capped = np.minimum(totals, shares[np.argmax(heaviest <= shares)])
    middles = (np.cumsum(capped) - capped / 2) / capped.sum()
    return np.flatnonzero(np.diff(np.floor(middles * bins + 1e-9), prepend=-1))
