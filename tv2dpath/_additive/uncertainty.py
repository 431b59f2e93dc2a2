"""How far the predictor may lie from the truth.

Four errors count: the noise in the knots' values, the penalty's shrinkage, a jump that lies beside
its place, and an effect that was too small to enter.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import stdtrit

from .._maths.compiled import Floats
from .chunks import row_chunks
from .factor import Factor
from .features import Feature
from .levels import MANY_LEVELS, has_many_levels, level_variance
from .noise import SlopeNoise
from .solver import Solution
from .terms import Term
from .training import Training

_TINY = 1e-100
_NEAR_END = 0.2  # of the shrinkage, that moves the end which it points away from
_MISPLACED = 0.1  # the chance that a bin has the value of its neighbour on one side
# How many steps, each just too small to enter, a prediction may lack. One term may lack a few. So
# may a prediction with groups, whose covariance has a margin of its own.
_HIDDEN, _FEW_HIDDEN = 8, 2


class Uncertainty:
    def __init__(
        self,
        training: Training,
        solution: Solution,
        terms: Sequence[Term],
        spreads: Mapping[tuple[int, ...], float],
    ) -> None:
        """`spreads` are the terms' standard deviations."""
        design, self._loss = training.problem.design, training.loss
        self._steps = design.steps
        self._atoms, values = design.steps.plain(solution.atoms, solution.values)
        state = training.problem.state(solution)
        noise = SlopeNoise.of(training, state, len(values))
        self.dispersion = noise.dispersion
        factor = Factor(design.gram(noise.information), self._atoms, values)
        is_known = training.known_dispersion or self._loss.default_sigma
        self._df = np.inf if is_known else max(design.n_rows - len(values), 1)
        self._root, self._scale = factor.upper, self.dispersion
        if training.groups is not None and self.dispersion:
            covariance, self._df = noise.of_atoms(factor)
            half = solve_triangular(np.linalg.cholesky(covariance), factor.upper, lower=True)
            self._root, self._scale = qr(half, mode="r")[0], 1.0
        scanned = np.union1d(np.arange(design.n_features), design.term_of(self._atoms))
        review = design.correlate(state.slopes, scanned, self._atoms, np.inf)
        # The variance of a step at a median, that is just too small to enter.
        self._hidden = (review.worst.max() / noise.information.sum()) ** 2
        self._n_hidden = _HIDDEN if training.groups is None else _FEW_HIDDEN
        pull = factor.whitened(review.correlations)
        self._shrinkage = factor.whitened(pull, transposed=False)
        self._misplaced = {
            term.owners: _misplaced(term, spreads[term.owners], training.features)
            for term in terms
            if term.n_knots
        }
        self._unsplit = {
            term.owners[0]: _unsplit(term, spreads[term.owners], noise)
            for term in terms
            if len(term.owners) == 1
        }

    def margins(self, codes: Any, level: float, owner: int | None = None) -> tuple[Floats, Floats]:
        """From the predictor to the ends of its intervals; or from one feature's main effect."""
        variances, shifts = self._of_knots(codes, owner)
        variances += self._hidden * (self._n_hidden if owner is None else _FEW_HIDDEN)
        for owners, term in self._misplaced.items():
            if owner is None or owners == (owner,):
                variances += term.at(codes)
        # Every feature has bins that lack a knot, and few of those need one: count the worst alone.
        worst = np.zeros((2, len(shifts)))
        for j in self._unsplit if owner is None else [owner]:
            own = self._unsplit[j][:, codes[j]]
            worst = np.where(own[0] + own[1] ** 2 > worst[0] + worst[1] ** 2, own, worst)
        reach = stdtrit(self._df, (1 + level) / 2) * np.sqrt(variances + worst[0])
        far, near = (shifts := shifts + worst[1]), _NEAR_END * shifts
        low, high = np.minimum(far, near) - reach, np.maximum(far, near) + reach
        return np.minimum(low, 0.0), np.maximum(high, 0.0)

    def _of_knots(self, codes: Any, owner: int | None) -> tuple[Floats, Floats]:
        """The variance from their noise, and the shift that would undo their shrinkage."""
        variances, shifts = np.zeros((2, codes.shape[1]))
        first, second, _ = self._atoms
        counted = np.ones(len(first))
        if owner is not None:
            counted *= (self._steps.owner[first] == owner) & (second == 0)
        for rows in row_chunks(len(shifts), len(first)):
            columns = self._steps.columns(self._atoms, codes[:, rows]) * counted[:, None]
            whitened = solve_triangular(self._root, columns, "T", check_finite=False)
            variances[rows] = self._scale * np.einsum("ij,ij->j", whitened, whitened)
            shifts[rows] = self._shrinkage @ columns
        return variances, shifts

    def ends(self, codes: Any, linear: Floats, level: float) -> list[Floats]:
        """Of the intervals for the mean.

        Where few events were seen, the data cannot rule out none at all, which lies infinitely far
        on the link's scale. So an end reaches as far as it would on the scale of the root.
        """
        loss, mean, ends = self._loss, self._loss.mean(linear), []
        for margin, limit in zip(self.margins(codes, level), loss.limits, strict=True):
            end = loss.mean(linear + margin)
            if loss.size_argument and math.isfinite(limit):
                room = np.maximum(np.abs(mean - limit), _TINY)
                left = np.maximum(1 - np.abs(margin) * loss.mean_slope(linear) / (2 * room), 0.0)
                end = limit + np.sign(mean - limit) * np.minimum(room * left**2, abs(end - limit))
            ends.append(end)
        return ends


def _misplaced(term: Term, spread: float, features: Sequence[Feature]) -> Term:
    """The variance, by bin, from jumps that lie beside their places, and of unseen values."""
    table, members = term.by_bin(), [features[owner - 1] for owner in term.owners]
    variances = np.zeros(table.shape)
    for axis, feature in enumerate(members):
        own, values = np.moveaxis(variances, axis, 0), np.moveaxis(table, axis, 0)
        if feature.axis is not None and not feature.axis.is_exact:
            count = feature.n_values
            reach = -(-count // feature.pair_bins) if len(members) == 2 else 1
            for way in (-reach, reach):
                beside = np.clip(np.arange(count) + way, 0, count - 1)
                own[:count] += _MISPLACED * (values[beside] - values[:count]) ** 2
        own[-1] = spread**2
    return Term(term.owners, tuple(map(np.arange, table.shape)), variances, term.n_knots)


def _unsplit(term: Term, spread: float, noise: SlopeNoise) -> Floats:
    """For each bin of a feature, the variance and the estimate of a knot that it might have had.

    A level without a knot has the mean effect, but may differ from it as far as its own rows allow.
    So may an end of a band from the band, if the feature has few values. Many levels are taken to
    differ by no more than their knots and their residuals show.
    """
    (owner,), (bands,) = term.owners, term.bands
    feature, bins = noise.training.features[owner - 1], noise.training.codes[owner]
    sums, count = noise.by_bin(bins, len(bands)), feature.n_ordered
    found = _means(sums) - _means(noise.by_bin(0 * bins, 1))
    found[:, term.stepped] = found[:, :count] = 0.0
    is_low = 2 * sums[0, :count].cumsum() - sums[0, :count] < sums[0, :count].sum()
    for band in np.unique(bands[:count]) if count <= MANY_LEVELS else ():
        own = np.flatnonzero(bands[:count] == band)
        below, above = sums[:, own].cumsum(axis=1), sums[:, own[::-1]].cumsum(axis=1)[:, ::-1]
        found[:, own] = _means(np.where(is_low[own], below, above)) - _means(below[:, -1:])
    found[0], found[:, sums[0] == 0] = np.maximum(found[0], 0.0), 0.0
    if has_many_levels(feature):
        prior = spread**2 + level_variance(bins, noise.slopes, noise.information)
        found *= prior / np.maximum(prior + found[0], _TINY)
        found[0, -1] = prior - spread**2
    return found


def _means(sums: Floats) -> Floats:
    """From what `SlopeNoise.by_bin` gives: the variance of each mean residual, and that mean."""
    information, variances, slopes = sums
    inverse = np.divide(1, information, out=np.zeros(len(slopes)), where=information > _TINY)
    return np.array([variances * inverse**2, slopes * inverse])
