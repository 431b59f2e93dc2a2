"""Standard errors and confidence intervals for the predictor and its terms.

They cover four sources of error: noise in the knots' values, the penalty's shrinkage, a slightly
misplaced jump, and an effect that was too small to enter.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import stdtrit

from .._maths.compiled import Floats
from .._model.losses.base import Loss
from .active_set import ActiveSet
from .basis import Basis, Binned
from .chunks import row_chunks
from .features import Feature
from .levels import MANY_LEVELS, has_many_levels, level_variance
from .noise import SlopeNoise
from .solver import RowSolution
from .terms import FittedTerm
from .ties import TiedGram, Ties
from .training import Training

_TINY = 1e-100
_WIDEST = 2.0  # a knot's prior standard deviation, in ranges of the predictor: it sets the ridge
_NEAR_END = 0.2  # an interval's far end moves by the whole shrinkage, its near end by this share
_MISPLACED = 0.1  # the chance that a bin has the value of its neighbour on one side
# The number of steps, each just too small to enter, that a prediction may lack. The smaller number
# is for a single term, and for grouped rows, whose covariance has a margin of its own.
_HIDDEN, _FEW_HIDDEN = 8, 2

Spreads = Mapping[tuple[int, ...], float]
"""Each term's standard deviation, by its features."""


class Errors(NamedTuple):
    """The statistics that intervals need. Their size does not grow with the number of rows."""

    sigma: float
    """The noise level of a row of weight 1."""
    df: float
    root: Any
    """An upper triangle R, such that the knots' covariance is ``scale / R'R``.

    It is kept in single precision, since it is most of a saved model.
    """
    scale: float
    shrinkage: Floats
    """The change in each knot that would undo the penalty's shrinkage."""
    hidden: float
    """The variance of a step at a median, that is just too small to enter."""
    n_hidden: int
    unsplit: Floats
    """The results of `_unsplit` for all features, side by side."""

    @classmethod
    def of(
        cls,
        training: Training,
        solution: RowSolution,
        score: float,
        terms: Sequence[FittedTerm],
        spreads: Spreads,
        full: RowSolution | None = None,
    ) -> "Errors":
        """Estimate a fit's errors. For a refit, its distance from the `full` fit adds to them."""
        design, family = training.problem.design, training.family
        if training.prices:  # what may be hidden does not depend on the terms' penalty factors
            design = replace(training, prices={}).problem.design
        atoms, values = training.basis.plain(solution.atoms, solution.values)
        ties = Ties.of(training.basis, atoms, values)
        state, optimism = training.problem.state(solution), score / (solution.deviance or math.inf)
        noise = SlopeNoise.of(training, state, ties.size, optimism if optimism < math.inf else 1.0)
        total = noise.information.sum()
        # Knots that the rows cannot tell apart may differ, but not by much more than the fit does.
        ridge = 1 / (
            _WIDEST**2
            * (
                np.ptp(state.linear) ** 2 / (noise.dispersion or _TINY)
                + 1 / noise.information.mean()
            )
        )
        gram, is_held = TiedGram(design.gram(noise.information), ties), ~training.are_free(atoms)
        active_set = ActiveSet(
            gram, ties.numbered, values[ties.leaders], ridge * is_held[ties.leaders]
        )
        is_known = training.known_dispersion or family.default_sigma
        df = math.inf if is_known else max(design.n_rows - ties.size, 1)
        root, scale = active_set.upper, noise.dispersion
        if training.groups is not None and noise.dispersion:
            covariance, df = noise.of_knots(active_set, ties)
            lower = np.linalg.cholesky(covariance / scale)
            root = qr(solve_triangular(lower, root, lower=True), mode="r")[0]
        scanned = np.union1d(np.arange(design.n_features), design.term_of(atoms))
        review = design.correlate(noise.slopes, scanned, atoms, np.inf)
        mains = sorted(
            (term for term in terms if len(term.owners) == 1), key=lambda term: term.owners
        )
        variance = noise.dispersion
        if family.is_robust:  # the variance of Gaussian noise that gives an equally precise fit
            variance *= family.slope_variance / family.optimism**2 / total
        hidden, n_hidden = (
            (review.worst.max() / total) ** 2,
            _HIDDEN if training.groups is None else _FEW_HIDDEN,
        )
        if full is not None:
            apart = training.problem.state(full).linear - state.linear
            misfit = np.cov(apart, aweights=noise.information, ddof=0)
            # A shrunk knot of the full fit has about half the variance of a free one.
            hidden += (misfit + len(full.values) / 2 * noise.dispersion / total) / n_hidden
        return cls(
            math.sqrt(variance * training.effective_weight),
            df,
            (root / math.sqrt(total)).astype(np.float32),
            scale / total,
            active_set.whitened(
                active_set.whitened(ties.summed(review.correlations)), transposed=False
            ),
            float(hidden),
            n_hidden,
            np.hstack([_unsplit(term, spreads[term.owners], noise) for term in mains]),
        )


class Uncertainty:
    """Standard errors and interval margins for a fitted model's predictions and effects."""

    def __init__(
        self,
        errors: Errors,
        basis: Basis,
        ties: Ties,
        terms: Sequence[FittedTerm],
        spreads: Spreads,
        reference: Binned | None,
    ) -> None:
        self._reference = reference
        self._errors, self._basis, self._ties = errors, basis, ties
        self._root = np.asfortranarray(errors.root, float)
        self._misplaced = {
            term.owners: _misplaced(term, spreads[term.owners], basis.features)
            for term in terms
            if term.n_knots
        }
        ends = np.cumsum([feature.n_bins + 1 for feature in basis.features])
        self._unsplit = dict(enumerate(np.split(errors.unsplit, ends[:-1], axis=1), 1))

    def margins(
        self, rows: Binned, level: float, owner: int | None = None
    ) -> tuple[Floats, Floats]:
        """The offsets from the predictor, or from one main effect, to its intervals' ends."""
        errors, (variances, shifts) = self._errors, self._of_knots(rows, owner)
        variances += errors.hidden * (errors.n_hidden if owner is None else _FEW_HIDDEN)
        for owners, term in self._misplaced.items():
            if owner is None or owners == (owner,):
                variances += term.at(rows)
        # Every feature has bins that lack a knot, and few of those need one: count the worst alone.
        worst = np.zeros((2, len(shifts)))
        for j in self._unsplit if owner is None else [owner]:
            if self._unsplit[j].any():
                own = self._unsplit[j][:, rows.codes[j]]
                worst = np.where(own[0] + own[1] ** 2 > worst[0] + worst[1] ** 2, own, worst)
        return self._ends(variances + worst[0], shifts + worst[1], level)

    def of_effects(
        self,
        rows: Binned,
        base: Binned | None,
        owners: tuple[int, ...],
        level: float,
        first_unsplit: int | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """The standard errors and the margins of one term's effects, relative to the `base`.

        They take the knots as given. But from the bin `first_unsplit` on, a bin without a knot may
        still differ as far as its own rows allow.
        """
        ties, errors = self._ties, self._errors
        (own,) = (self._basis.owners(ties.atoms) == (*owners, 0)[:2]).all(axis=1).nonzero()
        atoms, picked = ties.atoms.only(own), np.eye(ties.size)[:, ties.knots[own]]
        columns = self._basis.columns(atoms, rows) if len(own) else np.zeros((0, rows.n_rows))
        if base is not None and len(own):
            columns = columns - self._basis.columns(atoms, base)
        whitened = solve_triangular(self._root, picked, "T", check_finite=False)
        variances = errors.scale * np.einsum("ij,ij->j", columns, whitened.T @ whitened @ columns)
        shifts = errors.shrinkage[ties.knots[own]] @ columns
        if first_unsplit is not None and len(owners) == 1:
            unsplit, bins = self._unsplit[owners[0]].copy(), rows.codes[owners[0]]
            unsplit[:, :first_unsplit] = 0.0
            at = -1 if base is None else base.codes[owners[0], 0]
            theirs = unsplit[:, at] * (base is not None)
            variances += (unsplit[0, bins] + theirs[0]) * (bins != at)
            shifts += unsplit[1, bins] - theirs[1]
        variances = np.maximum(variances, 0.0)
        return np.sqrt(variances), *self._ends(variances, shifts, level)

    def _ends(self, variances: Floats, shifts: Floats, level: float) -> tuple[Floats, Floats]:
        reach, near = (
            stdtrit(self._errors.df, (1 + level) / 2) * np.sqrt(variances),
            _NEAR_END * shifts,
        )
        low, high = np.minimum(shifts, near) - reach, np.maximum(shifts, near) + reach
        return np.minimum(low, 0.0), np.maximum(high, 0.0)

    def _of_knots(self, rows: Binned, owner: int | None) -> tuple[Floats, Floats]:
        """The variance from the knots' noise, and the shift that would undo their shrinkage."""
        (variances, shifts), atoms = np.zeros((2, rows.n_rows)), self._ties.atoms
        counted = np.ones(len(atoms.first))
        if owner is not None:
            counted *= (self._basis.owners(atoms) == (owner, 0)).all(axis=1)
        for some in row_chunks(len(shifts), len(counted)):
            columns = self._basis.columns(atoms, rows.only(some))
            if self._reference is not None:
                columns -= self._basis.columns(atoms, self._reference)
            columns = self._ties.summed(columns * counted[:, None])
            whitened = solve_triangular(self._root, columns, "T", check_finite=False)
            variances[some] = self._errors.scale * np.einsum("ij,ij->j", whitened, whitened)
            shifts[some] = self._errors.shrinkage @ columns
        return variances, shifts


def ends_of_means(family: Loss, linear: Floats, margins: Sequence[Floats]) -> list[Floats]:
    """The intervals on the scale of the mean.

    Where few events were seen, the data cannot rule out none at all, which lies infinitely far on
    the link's scale. So an end reaches as far as it would on the square-root scale.
    """
    mean, ends = family.mean(linear), []
    for margin, limit in zip(margins, family.limits, strict=True):
        end = family.mean(linear + margin)
        if family.size_argument and math.isfinite(limit):
            room = np.maximum(np.abs(mean - limit), _TINY)
            left = np.maximum(1 - np.abs(margin) * family.mean_slope(linear) / (2 * room), 0.0)
            end = limit + np.sign(mean - limit) * np.minimum(room * left**2, abs(end - limit))
        ends.append(end)
    return ends


def _misplaced(term: FittedTerm, spread: float, features: Sequence[Feature]) -> FittedTerm:
    """The variance in each bin that is due to misplaced jumps, or to unseen values."""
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
    return FittedTerm(term.owners, tuple(map(np.arange, table.shape)), variances, term.n_knots)


def _unsplit(term: FittedTerm, spread: float, noise: SlopeNoise) -> Floats:
    """For each bin of a feature, the variance and the estimate of a knot that it might have had.

    A level without a knot has the mean effect, but may differ from it as far as its own rows allow.
    If the feature has few values, the bins at an end of a band may likewise differ from the band.
    With many levels, the differences are shrunk to the variance that knots and residuals show.
    """
    (owner,), (bands,) = term.owners, term.bands
    feature, bins = noise.training.features[owner - 1], noise.training.codes[owner]
    if feature.is_free or feature.n_bins == 1:
        return np.zeros((2, len(bands)))
    sums, count = noise.by_bin(bins, len(bands)), feature.n_ordered
    found = _means(sums) - _means(noise.by_bin(0 * bins, 1))
    found[:, term.stepped] = found[:, :count] = 0.0
    is_low = 2 * sums[0, :count].cumsum() - sums[0, :count] < sums[0, :count].sum()
    for band in np.unique(bands[:count]) if count <= MANY_LEVELS and feature.has_own_steps else ():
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
    """The variance of each bin's mean residual, and that mean, from `SlopeNoise.by_bin`'s sums."""
    information, variances, slopes = sums
    inverse = np.divide(1, information, out=np.zeros(len(slopes)), where=information > _TINY)
    return np.array([variances * inverse**2, slopes * inverse])
