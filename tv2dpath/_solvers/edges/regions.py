"""The pattern of a fit's zero differences, and the best image that has it.

Zero first differences join the cells into regions. A zero mixed difference that does not follow
from those *ties* the levels of up to four regions. The iterates have each kind of zero in a
different variable, so none of them has all; the image built here does.
"""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints, Mask, inner_kernel, kernel
from ..._maths.rank import MIXED_SIGNS, few_per_row, sparse_rank


class Regions(NamedTuple):
    """The regions of cells with equal values, and the ties between their levels."""

    labels: Ints
    """Each cell's region."""
    ties: Ints
    """A row per tie: the regions of its four cells."""

    @classmethod
    def of(cls, z: Floats, g: Floats, down: bool, across: bool, mixed: bool) -> "Regions":
        """The regions of an iterate.

        The flags say which differences are penalised. Others are zero only by chance.
        """
        labels, ties = np.empty(g.shape, dtype=np.int64), np.empty((z.size * mixed, 4), np.int64)
        return cls(labels, ties[: _find(z, g, down, across, labels, ties)])

    def image(self, sums: Floats, weights: Floats, most_steps: int, met: float) -> Floats:
        """The image of this pattern that is nearest to ``sums / weights``, in those weights.

        The ties are enforced until each is within `met` of zero.
        """
        cells = self.labels.ravel()
        give = 1 / np.bincount(cells, weights.ravel())
        levels = np.bincount(cells, sums.ravel()) * give
        meet_ties(levels, give, self.ties, most_steps, met)
        return levels[self.labels]

    def dimension(self, holes: Mask) -> int:
        """The dimension of the images with this pattern, less that of those zero outside holes."""
        hidden = np.bincount(self.labels.ravel(), ~holes.ravel()) == 0
        ties, unseen, count = self.ties, self.ties[hidden[self.ties].any(axis=1)], len(hidden)
        within = hidden.sum() - sparse_rank(
            few_per_row(unseen, MIXED_SIGNS * hidden[unseen], count)
        )
        return int(count - sparse_rank(few_per_row(ties, MIXED_SIGNS, count)) - within)


@inner_kernel
def _join(parents: Ints, a: int, b: int) -> None:
    """Merge the regions of two cells, by union-find. A region's root is its first cell."""
    while parents[a] != parents[b]:
        if parents[a] < parents[b]:
            a, b = b, a
        following = parents[a]
        parents[a] = parents[b]
        a = following


@kernel
def _find(z: Floats, g: Floats, down: bool, across: bool, labels: Ints, ties: Ints) -> int:
    """Label the regions in reading order, list the ties, and return their count."""
    n1, n2 = g.shape
    parents, regions, count = labels.reshape(-1), 0, 0
    for j in range(n1):
        for k in range(n2):
            cell = j * n2 + k
            parents[cell] = parents[cell - 1] if across and k and g[j, k] == g[j, k - 1] else cell
            if down and j and z[j - 1, k] == 0:
                _join(parents, cell, cell - n2)
    for cell in range(n1 * n2):
        root = parents[cell] == cell
        parents[cell] = regions if root else parents[parents[cell]]
        regions += root
    for j in range(1, n1 if len(ties) else 0):
        for k in range(1, n2):
            a, b, c, d = labels[j - 1, k - 1], labels[j - 1, k], labels[j, k - 1], labels[j, k]
            if z[j - 1, k] == z[j - 1, k - 1] and not ((a == b and c == d) or (a == c and b == d)):
                ties[count, 0], ties[count, 1], ties[count, 2], ties[count, 3] = a, b, c, d
                count += 1
    return count


@kernel
def meet_ties(levels: Floats, give: Floats, ties: Ints, most_steps: int, met: float) -> None:
    """Project the levels onto the ties, by conjugate gradients on the ties' multipliers."""
    count = len(ties)
    misses, scales, direction = np.empty(count), np.empty(count), np.zeros(count)
    change, before = np.empty(len(levels)), 0.0
    for t in range(count):
        scales[t] = 1 / (give[ties[t, 0]] + give[ties[t, 1]] + give[ties[t, 2]] + give[ties[t, 3]])
    for _ in range(most_steps):
        size = worst = 0.0
        for t in range(count):
            miss = levels[ties[t, 0]] - levels[ties[t, 1]] - levels[ties[t, 2]] + levels[ties[t, 3]]
            misses[t], size, worst = miss, size + scales[t] * miss * miss, max(worst, abs(miss))
        if worst <= met:
            return
        for r in range(len(levels)):
            change[r] = 0.0
        for t in range(count):
            direction[t] = scales[t] * misses[t] + (size / before if before else 0.0) * direction[t]
            change[ties[t, 0]] += direction[t]
            change[ties[t, 1]] -= direction[t]
            change[ties[t, 2]] -= direction[t]
            change[ties[t, 3]] += direction[t]
        curvature, before = 1e-300, size
        for r in range(len(levels)):
            curvature += give[r] * change[r] * change[r]
        for r in range(len(levels)):
            levels[r] -= size / curvature * give[r] * change[r]
