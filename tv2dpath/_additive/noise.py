"""How much the slopes vary, summed over any set of rows, where groups of rows may move together."""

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

_SAMPLED_ROWS = 40_000  # whose groups tell the covariance, if they are many
_FEWEST_GROUPS = 2000


class SlopeNoise(NamedTuple):
    """A row's slope has `dispersion` times its information as its variance."""

    training: Training
    slopes: Floats
    information: Floats
    dispersion: float
    correlation: float
    """Between two rows of one group."""

    @classmethod
    def of(cls, training: Training, state: State, size: int, optimism: float) -> "SlopeNoise":
        """For a fit of `size` atoms, in this state. `optimism` is its score over its deviance.

        With nearly as many atoms as rows, the residuals hide the noise, and the score has to tell.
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
        """For each bin (across): its information, the variance of its slopes' sum, and that sum."""
        told = spread = np.bincount(bins, self.information, count)
        if self.correlation:
            sums = sparse.csr_array((np.sqrt(self.information), (self.training.groups, bins)))
            together = np.bincount(sums.indices, np.square(sums.data), count)
            spread = told + self.correlation * (together - told)
        return np.array([told, self.dispersion * spread, np.bincount(bins, self.slopes, count)])

    def of_knots(self, active_set: ActiveSet, ties: Ties) -> tuple[Floats, float]:
        """With groups: the covariance of the slopes' products with the whitened knots, and its df.

        Two estimates are at hand. The sandwich assumes nothing within a group, but sees no noise in
        an effect that rests on one group. The other takes all rows of a group to be equally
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
        """The whitened knots' (down) sums in a sample of the groups, against the slopes and against
        the roots of the information. Also those groups' sizes, and their count.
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
