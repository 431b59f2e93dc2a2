"""Lines and hinges, which are all *ramps*: a feature's value, clipped to two points.

A ramp between a feature's least and greatest value is its line. One from a cut to either of those
is a hinge. As atoms, ramps are centred and standardised, and 0 where the feature has no value.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints, Mask
from .features import Feature

# A ramp's penalty, relative to that of a step with the same standard deviation.
_LINE_PRICE, _HINGE_PRICE, _INNER_PRICE = 0.3, 0.35, 0.45
_MOST_INNER_POINTS = 256  # cuts of a monotone feature that ramps between two cuts may use


class Ramps(NamedTuple):
    """An entry for each ramp, in order of feature. A *slot* is a feature that has ramps."""

    owner: Ints
    """The feature, from 1."""
    slot: Ints
    first: Ints
    last: Ints
    """`first` and `last` are the indices in `points` between which the ramp slopes."""
    is_open: Mask
    """Whether the slope continues beyond those points."""
    direction: Floats
    """1 or -1 for a monotone feature, and otherwise 0."""
    mean: Floats
    scale: Floats
    penalty_factor: Floats
    """The multiplier of the ramp's penalty. It is infinite for a ramp that is not an atom."""
    points: Floats
    """For one slot after another: its least value, its cuts, and its greatest value."""
    starts: Ints
    """Where each slot starts in `points`, followed by the end of the last slot."""

    @classmethod
    def laid_out(cls, features: Sequence[Feature], directions: Any) -> "Ramps":
        """The ramps with the fields that do not depend on the rows. No ramp is an atom yet."""
        owners = np.array([j for j, f in enumerate(features, 1) if f.points is not None], np.int64)
        sloped = [features[j - 1] for j in owners.tolist()]
        ways = np.asarray(directions, float)[owners - 1]
        spans = [_spans(f, way) for f, way in zip(sloped, ways.tolist(), strict=True)]
        starts = np.cumsum([0, *(len(feature.points) for feature in sloped)])
        slot = np.arange(len(sloped)).repeat([len(each) for each in spans])
        first, last = (np.concatenate([_LINE[:0], *spans]) + starts[slot, None]).T.copy()
        is_open = np.array([feature.shape == "line" for feature in sloped], bool)[slot]
        unknown = np.zeros(len(slot)), np.ones(len(slot)), np.full(len(slot), np.inf)
        points = np.concatenate([np.zeros(0), *(feature.points for feature in sloped)])
        return cls(owners[slot], slot, first, last, is_open, ways[slot], *unknown, points, starts)

    @property
    def owners(self) -> Ints:
        """Each slot's feature."""
        return self.owner[self.slot.searchsorted(np.arange(len(self.starts) - 1))]

    @property
    def n_bends(self) -> Ints:
        """0 for a line, 1 for a hinge, and 2 for a ramp between two cuts."""
        lowest, highest = self.starts[self.slot], self.starts[self.slot + 1] - 1
        return np.asarray(1 * (self.first > lowest) + (self.last < highest))

    def ends(self, which: Any) -> tuple[Floats, Floats]:
        """The values beyond which these ramps are constant."""
        beyond = np.where(self.is_open[which], np.inf, 0.0)
        return self.points[self.first[which]] - beyond, self.points[self.last[which]] + beyond

    def measured(self, moments: Any, standardize: bool) -> "Ramps":
        """The ramps with their means, scales and penalty factors filled in.

        `moments` has each ramp's mean, its variance, and the share of the weight that it moves.
        """
        mean, variance, share = moments
        scale, bends = np.sqrt(np.where(variance > 0, variance, 1.0)), self.n_bends
        share = np.clip(share, 1e-12, 0.5)
        price = np.array([_LINE_PRICE, _HINGE_PRICE, _INNER_PRICE])[bends]
        penalty_factor = np.where(self.is_open, 1.0, price * (share * (1 - share)) ** -0.25)
        penalty_factor = penalty_factor if standardize else np.maximum(bends, 1) / scale
        return self._replace(
            mean=mean, scale=scale, penalty_factor=np.where(variance > 0, penalty_factor, np.inf)
        )


_LINE = np.array([[0, 1]])


def _spans(feature: Feature, direction: float) -> Ints:
    """Each ramp's two indices among the feature's points. Similar ramps are listed together.

    Rising hinges cannot add up to a curve that is steepest in the middle. So a monotone feature
    also has the ramps between two cuts. Then any monotone curve is a sum of ramps of one sign.
    """
    if (top := len(feature.points) - 1) == 1:
        return _LINE
    cuts = np.arange(1, top)
    upper = np.column_stack([np.append(cuts[::-1], 0), np.full(top, top)])
    if feature.is_free:  # without a penalty, further ramps would be collinear with these
        return upper
    spans = [upper, np.column_stack([0 * cuts, cuts[::-1]])]
    if direction:
        cuts = cuts[:: -(-len(cuts) // _MOST_INNER_POINTS)]
        spans.append(cuts[np.column_stack(np.triu_indices(len(cuts), 1))])
    return np.concatenate(spans)
