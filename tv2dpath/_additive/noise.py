"""The variance of the gradient's sum over any set of rows, allowing for correlation in groups."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._maths.compiled import Floats, Ints
from .active_set import ActiveSet
from .chunks import row_chunks
from .row_loss import State
from .scores import dispersion
from .ties import Ties
from .training import Training

_SAMPLED_ROWS = 40_000  # about how many rows are sampled, in whole groups, for the covariance
_FEWEST_GROUPS = 2000  # the fewest groups in that sample, if there are so many


class SlopeNoise(NamedTuple):
    """The noise in the rows' gradients, each of variance `dispersion` times its information."""

    training: Training
    slopes: Floats
    information: Floats
    dispersion: float
    correlation: float
    """The correlation between two rows of one group."""

    @classmethod
    def of(cls, training: Training, state: State, size: int, optimism: float) -> "SlopeNoise":
        """Estimate the noise from a fit of `size` atoms. `optimism` is its score over its deviance.

        With nearly as many atoms as rows, the residuals understate the noise, so the score is used.
        """
        loss, slopes = training.family, state.slopes
        information = training.loss.information(state.linear)
        least = (loss.default_sigma or 0.0) ** 2 / training.effective_weight
        level, used = dispersion(state, information, size), min(size, len(slopes) - 1) / len(slopes)
        level *= 1 + used**2 * max((1 - used) * optimism - 1, 0.0)
        level = training.known_dispersion or training.loss.dispersion or max(level, least)
        together = np.square(training.by_unit(slopes)).sum() - np.square(slopes).sum()
        most = level * (np.square(training.by_unit(np.sqrt(information))).sum() - information.sum())
        is_grouped = training.n_units < len(slopes) and most > 0
        correlation = float(np.clip(together / most, 0, 1)) if is_grouped else 0.0
        return cls(training, slopes, information, level, correlation)

    def by_bin(self, bins: Ints, count: int) -> Floats:
        """Three arrays over the bins: information, variance of the gradient's sum, and that sum."""
        told = spread = np.bincount(bins, self.information, count)
        if self.correlation:
            sums = sparse.csr_array((np.sqrt(self.information), (self.training.groups, bins)))
            together = np.bincount(sums.indices, np.square(sums.data), count)
            spread = told + self.correlation * (together - told)
        return np.array([told, self.dispersion * spread, np.bincount(bins, self.slopes, count)])

    def of_knots(self, active_set: ActiveSet, ties: Ties) -> tuple[Floats, float]:
        """For grouped rows: the covariance of the whitened knots' gradient, and its df.

        There are two estimates. The sandwich assumes nothing within a group, but misses the noise
        in an effect that rests on one group. The other takes all rows of a group to be equally
        correlated. In each direction, the larger is used.
        """
        scores, roots, sizes, count = self._by_group(active_set, ties)
        between = float((np.square(roots).sum(axis=0) / sizes).sum())  # the groups' leverage
        groups = self.training.n_units
        scale, df = groups / count, max(groups - between * groups / count, 1.0)
        correlation = min(self.correlation * groups / df, 1.0)
        equal = (1 - correlation) * np.eye(active_set.size) + correlation * scale * roots @ roots.T
        equal = self.dispersion * (equal + 1e-9 * np.eye(active_set.size))
        excess, directions = np.linalg.eigh(scale * groups / df * scores @ scores.T - equal)
        return equal + (directions * np.maximum(excess, 0.0)) @ directions.T, df

    def _by_group(self, active_set: ActiveSet, ties: Ties) -> tuple[Floats, Floats, Floats, int]:
        """Sums of the whitened knots' columns within each of a sample of the groups.

        Returns the sums weighted by the gradient and by the square root of the information, both of
        shape (knots, groups), then the groups' sizes and their count.
        """
        own, total = self.training, self.training.n_units
        count = min(max(total * _SAMPLED_ROWS // len(own.y), _FEWEST_GROUPS), total)
        groups: Any = np.random.default_rng(0).permutation(total)[own.groups]
        rows = np.flatnonzero(groups < count)
        rows = rows[np.argsort(groups[rows], kind="stable")]
        sums = np.zeros((2, active_set.size, count))
        for chunk in row_chunks(len(rows), len(ties.knots)):
            some = rows[chunk]
            columns = ties.summed(own.basis.columns(ties.atoms, own.rows.only(some)))
            found, starts = np.unique(groups[some], return_index=True)
            for out, by in zip(
                sums, (self.slopes[some], np.sqrt(self.information[some])), strict=True
            ):
                out[:, found] += np.add.reduceat(columns * by, starts, axis=1)
        sizes: Any = np.bincount(groups[rows])
        return active_set.whitened(sums[0]), active_set.whitened(sums[1]), sizes, count
