"""Sigma from the residuals of a mixed model, for any family, design and terms.

The surface's differences of every kind are random effects, and so are the factors' levels. Their
variances are estimated together with sigma, by Fellner and Schall's steps towards the restricted
likelihood's maximum (REML). The differences have Cauchy tails, so that a few sharp edges are fitted
and do not pass for noise. A link is handled by working residuals, and outliers by lower weights.

Precisions are relative to that of a typical observation.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .._maths.noise import serial_correlation
from .._maths.outliers import local_medians, nearest_observed
from .._model.losses.base import FEWEST_DF, Loss
from .._model.pearson import pearson, step_of
from .._model.structure import Structure
from .._model.terms import Terms
from .interior.system import Differences, System

_DIFFERENCES = "knots", "edges_down", "edges_across", "smooth_down", "smooth_across"
# The first precisions of the knots, of the other differences, and of the factors' levels.
_SMOOTH, _ROUGH, _ADDITIVE = (10.0, 10.0, 10.0), (0.03, 0.03, 0.03), (10.0, 1e-4, 0.03)
# Bounds on a precision: a wider range would lose the leverages in rounding.
_LOOSEST, _STIFFEST = 1e-6, 1e4
_FAINT = 1e-10  # a precision that only keeps the system nonsingular
# The surface must stand out from this multiple of the noise's variance, as with mgcv's `gamma`.
# At 1, its heavy tails would take up the noise cell by cell, and sigma would slide to 0.
_CAUTION = 1.35
# The most steps, the largest ratio by which one step changes a precision, and the most that it
# changes a linear predictor under a link.
_MOST_STEPS, _LONGEST_STEP, _LONGEST_MOVE = 40, 10.0, 2.0
# Sigma has converged once its relative change is this small for this many steps in a row.
_SETTLED, _CALM_STEPS = 0.003, 3
# Residuals hold signal if their serial correlation exceeds both the first number and the second
# over sqrt(count).
_PATTERN = 0.4, 4.0
# Even noiseless data leave residuals, up to these fractions of the largest effect and of the data's
# range.
_LEAK, _ROUNDING = 30 * _LOOSEST, 1e-8


class NoiseFit(NamedTuple):
    """An estimate of the noise variance, with the fit that it comes from."""

    variance: float
    """The variance at a prior weight of 1."""
    df: float
    """The residual degrees of freedom, after those of the surface and the factors."""
    mean: Floats
    """The fit, for each cell."""
    has_pattern: bool = False
    """Whether the residuals plainly still hold signal."""


def residual_variance(
    loss: Loss,
    target: Floats,
    prior: Floats,
    terms: Terms | None,
    offset: Floats | None,
    spacing: Structure,
) -> NoiseFit:
    """Estimate the noise variance by REML.

    Holes have a prior weight of 0. Measurements that each equal a neighbour have no noise.

    Rounding leaves a surface in terraces, which the heavy tails would take for exact edges. So the
    surface must stand out from the rounding error too, unless the residuals are far below that:
    then the data were not rounded, and only have few values.
    """
    seen = prior > 0
    has_twin = (nearest_observed(np.where(seen, target, np.nan)) == target).any(axis=0)
    if np.ptp(target[seen]) == 0 or (has_twin[seen].all() and not loss.has_link):
        return NoiseFit(0.0, seen.sum() - 1.0, target)
    model = _MixedModel(loss, target, prior, terms, offset, spacing)
    rounding = 0.0 if loss.has_link else step_of(target[seen], prior[seen]) ** 2 / 12
    found = _best_of_starts(model, rounding)
    if 0 < found.variance < rounding / 4:
        found = _best_of_starts(model, 0.0)
    if terms is None:
        return found
    # With more levels than cells, larger effects and less noise would explain the data as well.
    beside_terms = seen.sum() - terms.seen(seen).sum() + len(terms.factors)
    return found._replace(df=min(found.df, max(float(beside_terms), 0.0)))


def _best_of_starts(model: "_MixedModel", least: float) -> NoiseFit:
    """The best estimate from several starting precisions.

    From a smooth start, edges, seasons and the effects of single lines can stay in the noise.

    A fit that follows the noise lowers the variance in step with its degrees of freedom, so
    another start has to gain far more than that. If all end with too few degrees of freedom, the
    first that leaves no pattern is followed only as far as it has enough of them.
    """
    paths = [list(model.steps(_SMOOTH, least))]
    if paths[0][-1].variance > 0:
        starts = (_ROUGH, _ADDITIVE) if min(model.shape) > 1 else (_ROUGH,)
        paths += [list(model.steps(start, least)) for start in starts]
    if all(path[-1].has_pattern for path in paths):
        return min((path[-1] for path in paths), key=lambda end: end.variance)._replace(df=0.0)
    paths = [path for path in paths if not path[-1].has_pattern]
    if ends := [path[-1] for path in paths if path[-1].df >= FEWEST_DF]:
        return min(ends, key=lambda end: end.variance / end.df**2)
    credible = [step for step in paths[0] if step.df >= FEWEST_DF] or paths[0][:1]
    return credible[-1]._replace(df=paths[0][-1].df)


class _MixedModel:
    """The mixed model, with all effects in one vector: differences, then terms' coefficients."""

    def __init__(
        self,
        loss: Loss,
        target: Floats,
        prior: Floats,
        terms: Terms | None,
        offset: Floats | None,
        spacing: Structure,
    ) -> None:
        self._loss, self.shape = loss, (len(target), len(target.T))
        self._prior, self._seen = prior.ravel(), prior.ravel() > 0
        observed = target.ravel()[self._seen]
        # Measurements are centred, or a large mean would cost them their precision.
        self._centre = 0.0 if loss.has_link else float(np.median(observed))
        self._target = np.where(self._seen, target.ravel() - self._centre, 0.0)
        self._level = np.average(self._target, weights=self._prior) if loss.has_link else 0.0
        self._offset = np.zeros(target.size) if offset is None else offset.ravel()
        self._is_zero = max((observed == limit for limit in loss.limits), key=np.count_nonzero)
        """The cells at the commoner limit of the mean: zeros, or else successes."""

        self._differences = found = Differences(self.shape, _DIFFERENCES, terms, spacing)
        self._posterior, self._count = System(found), found.matrix.shape[0]
        alone = Differences(self.shape, _DIFFERENCES, None, spacing) if terms else found
        self._without_data = System(alone)
        owners, kinds = terms.owners if terms else np.zeros(0, int), len(_DIFFERENCES)
        self._groups = np.append(np.repeat(np.arange(kinds), found.counts), kinds + 1 + owners)
        """For each effect, the group whose variance it shares. Covariates follow differences."""
        self._is_covariate = self._groups == kinds

    def steps(self, start: tuple[float, float, float], least: float) -> Iterator[NoiseFit]:
        """Yield the estimate after each step from these precisions, until sigma converges.

        The effects are judged against the noise's variance, or the `least` one if that is more.
        """
        loss, seen, groups, count = self._loss, self._seen, self._groups, self._count
        target, prior = self._target[seen], self._prior[seen]
        mean = np.full(len(self._target), self._level)
        # The first outliers are those that differ from their neighbours, and never a whole region.
        local = local_medians(np.where(seen, self._target, np.nan).reshape(self.shape))
        linear, noise = (
            loss.link(mean),
            pearson(loss, target, prior, local.ravel()[seen], np.ones(len(prior))),
        )
        if self._offset.any():
            linear += self._offset - np.average(self._offset, weights=self._prior)
            mean = loss.mean(linear)
        unit = float((prior * loss.information(linear[seen])).mean())
        kinds = np.arange(groups.max() + 1)
        shared, own = (
            np.select([kinds == 0, kinds < len(_DIFFERENCES)], start[:2], start[2]),
            np.ones(len(groups)),
        )
        caution, calm = np.where(kinds < len(_DIFFERENCES), _CAUTION, 1.0), 0
        for _ in range(_MOST_STEPS):
            precisions = np.clip(shared[groups] * own, _LOOSEST, _STIFFEST)
            precisions[self._is_covariate] = _FAINT
            weights = self._prior * loss.information(linear) / unit
            weights[seen] *= noise.credence
            slopes = np.sqrt(loss.information(linear) * loss.variance(mean))
            working = linear - self._offset + (self._target - mean) / slopes
            self._posterior.factorise(weights + _FAINT / 100, *np.split(precisions, [count]))
            surface, coefficients, fitted = self._smoothed(working, weights)
            leverages, df = self._degrees_of_freedom(weights, precisions)

            reach = _LONGEST_MOVE if loss.has_link else np.inf
            mean = loss.mean(
                linear := np.clip(fitted + self._offset, linear - reach, linear + reach)
            )
            before, noise = noise, pearson(loss, target, prior, mean[seen], 1 - leverages[seen])
            effects = np.append(self._differences.matrix @ surface, coefficients)
            largest = np.abs(effects[~self._is_covariate]).max(initial=0.0)
            if math.sqrt(noise.variance / unit) <= _LEAK * largest + _ROUNDING * np.ptp(
                working[seen]
            ):
                yield self._estimate(0.0, noise.df, mean)
                return
            distinct = self._distinct_share(working - fitted, surface, coefficients, weights)
            # Zeros can be fitted ever more closely, so they tell no more than the other cells do.
            left = min(noise.df, float((1 - leverages[seen])[~self._is_zero].sum()))
            found = self._estimate(noise.variance, left * distinct, mean)
            standardised = np.where(seen, (working - fitted) * np.sqrt(weights), np.nan)
            correlation = serial_correlation(standardised.reshape(self.shape))
            # Smoothing itself correlates the residuals, by up to its share of their df.
            limit = max(_PATTERN[0], _PATTERN[1] / math.sqrt(len(prior))) + leverages[seen].mean()
            yield found._replace(has_pattern=correlation > limit)
            sigma = math.sqrt(noise.variance)
            calm = calm + 1 if abs(math.sqrt(before.variance) - sigma) <= _SETTLED * sigma else 0
            if calm == _CALM_STEPS:
                return

            squares = effects**2 / (caution[groups] * max(noise.variance, least) / unit)
            change = np.bincount(groups, df) / (
                np.bincount(groups, shared[groups] * own * squares) + 1e-100
            )
            shared *= np.clip(change, 1 / _LONGEST_STEP, _LONGEST_STEP)
            shared = np.clip(shared, _LOOSEST, _STIFFEST)
            own[:count] = ((1 + df) / (1 + shared[groups] * squares))[:count]

    def _estimate(self, variance: float, df: float, mean: Floats) -> NoiseFit:
        return NoiseFit(variance, df, (mean + self._centre).reshape(self.shape))

    def _smoothed(self, values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The surface, the terms' coefficients and their sum, that the model fits to any values."""
        found, forces = self._differences, weights * values
        surface, _, coefficients = self._posterior.solve(
            forces, np.zeros(self._count), found.design_t @ forces
        )
        return surface, coefficients, surface + found.design @ coefficients

    def _degrees_of_freedom(self, weights: Floats, precisions: Floats) -> tuple[Floats, Floats]:
        """The leverage of each cell, and the degrees of freedom of each effect.

        An effect's df is its precision times its prior variance less its posterior variance.

        Without data the surface has no level, so one cell is pinned. That changes no difference.
        """
        on_differences, ridges = np.split(precisions, [self._count])
        pin = 1.0 * (np.arange(len(weights)) == len(weights) // 2)
        self._without_data.factorise(pin, on_differences)
        before, after = self._without_data.variances(), self._posterior.variances()
        df = np.append(
            on_differences * (before.differences - after.differences), 1 - ridges * after.terms
        )
        return np.clip(weights * after.linear, 0, 1), np.clip(df, 1e-12, 1)

    def _distinct_share(
        self, residuals: Floats, surface: Floats, coefficients: Floats, weights: Floats
    ) -> float:
        """The fraction of the information on sigma that is left if other variances are unknown.

        The average information matrix is the Gram matrix of the fit's random parts, under the
        inner product of their residuals. A factor with one cell to a level leaves nothing.
        """
        owners, design = self._groups[self._count :], self._differences.design
        factors = np.unique(owners[~self._is_covariate[self._count :]])
        parts = np.array(
            [surface, *(design @ (coefficients * (owners == f)) for f in factors), residuals]
        )
        gram = parts @ np.array([weights * (p - self._smoothed(p, weights)[2]) for p in parts]).T
        sizes = np.sqrt(np.abs(gram.diagonal())) + 1e-100
        gram = gram / sizes / sizes[:, None]
        others = np.linalg.pinv(gram[:-1, :-1], 1e-6, hermitian=True)
        return float(np.clip(1 - gram[-1, :-1] @ others @ gram[:-1, -1], 0, 1))
