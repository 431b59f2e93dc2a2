"""The risk sets of Cox's model, with sums over them that take one pass over the rows."""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints, Mask, kernel


class RiskSets(NamedTuple):
    """The risk set at each event time.

    Each stratum has one *slot* for the time before any event, and then one for each event time.

    A row is at risk in the slots after its `first`, up to and including its `last`.
    """

    first: Ints | None
    """None if every row is at risk from its stratum's start."""
    last: Ints
    is_start: Mask
    """Whether each slot is its stratum's first."""
    times: Floats
    strata: Floats

    @classmethod
    def of(cls, follow_up: Floats, is_event: Mask) -> "RiskSets":
        """The sets for `Binned.times`. A row entering at an event's time is not at risk of it."""
        entry, exit_, strata = follow_up
        times, ranks = np.unique(exit_, return_inverse=True)
        starts = strata.astype(np.int64) * (len(times) + 1)
        keys = starts + ranks + 1
        slots = np.union1d(np.unique(starts), keys[is_event])
        first = None
        if (entry >= times[0]).any():
            first = slots.searchsorted(starts + times.searchsorted(entry, "right"), "right") - 1
        own, places = np.divmod(slots, len(times) + 1)
        last = slots.searchsorted(keys, "right") - 1
        return cls(first, last, places == 0, np.append(-np.inf, times)[places], own.astype(float))

    def at_exit(self, values: Floats) -> Floats:
        """For each slot, the sum of `values` over the rows that leave in it."""
        return np.asarray(np.bincount(self.last, values, len(self.times)), float)

    def at_risk(self, values: Floats) -> Floats:
        """For each slot, the sum of `values` over the rows at risk in it."""
        changes = self.at_exit(values)
        if self.first is not None:
            changes -= np.bincount(self.first, values, len(changes))
        return _from_the_end(changes, self.is_start)

    def cumulative(self, values: Floats) -> Floats:
        """The slots' running sum within each stratum."""
        return _from_the_start(values, self.is_start)

    def over_time(self, values: Floats) -> Floats:
        """For each row, the sum over the slots in which it is at risk."""
        sums = self.cumulative(values)
        return sums[self.last] if self.first is None else sums[self.last] - sums[self.first]


@kernel
def _from_the_start(values: Floats, is_start: Mask) -> Floats:
    out, total = np.empty(len(values)), 0.0
    for k in range(len(values)):
        out[k] = total = values[k] + (0.0 if is_start[k] else total)
    return out


@kernel
def _from_the_end(values: Floats, is_start: Mask) -> Floats:
    out, total = np.empty(len(values)), 0.0
    for k in range(len(values) - 1, -1, -1):
        out[k] = values[k] + total
        total = 0.0 if is_start[k] else out[k]
    return out
