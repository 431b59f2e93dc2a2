"""Categories with many levels, which join the model only if its residuals differ between them.

A lambda that suits the other features would let many levels in by chance. So their penalty comes
from the spread of their own effects, as in a mixed model.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .features import Feature
from .row_loss import State
from .solver import RowSolution
from .training import Training

MANY_LEVELS = 32
# The standard errors at which the variance between levels is significant. The threshold for pairs
# is higher, because there are many tests.
_SIGNIFICANT, _SIGNIFICANT_IN_A_PAIR = 3.5, 5.0
_MARGIN = 1.3  # standard errors beyond the largest that noise usually gives to one level
_TINY = 1e-300
_LEAST_WITHIN = 0.01  # the least share of the residual variance that is taken as within levels


def has_many_levels(feature: Feature) -> bool:
    return not feature.is_ordered and feature.n_values > MANY_LEVELS and feature.shape != "line"


def differing(pilot: Training, fit: RowSolution, many: Sequence[int], pairs: Ints) -> list[int]:
    """The categories among `many` whose levels differ, alone or in one of the `pairs`.

    `fit` is a fit of `pilot`, which leaves out all of those categories.
    """
    known, found = pilot.known_dispersion, set()
    for owner, state in itertools.product(many, _telling(pilot, fit)):
        bins, partners = pilot.codes[owner], pairs[(pairs == owner).any(axis=1)]
        splits = (pilot.steps.halving(j, pilot.codes) for j in partners[partners != owner])
        if _differ(bins, state, known) or any(_differ_across(bins, state, s) for s in splits):
            found.add(owner)
    return sorted(found)


def _telling(pilot: Training, fit: RowSolution) -> list[State]:
    """The fit's state for each label, leaving out those whose gradient is all zero."""
    return [state for state in pilot.states(fit) if state.slopes.any()]


def with_level_factors(
    training: Training, pilot: Training, fit: RowSolution, owners: Sequence[int]
) -> Training:
    """`training`, with these categories' penalty factors set from the pilot fit's residuals."""
    states, factor = _telling(pilot, fit), training.steps.penalty_factor.copy()
    for owner in owners if training.recipe.standardize and states else ():
        own = factor[slice(*training.steps.starts[owner : owner + 2])]
        seen = np.flatnonzero(np.isfinite(own))  # a fold may lack some levels
        each = [_level_factors(pilot.codes[owner], s, pilot.known_dispersion) for s in states]
        own[seen] = np.min(each, axis=0)[seen]
    return training.with_steps(training.steps._replace(penalty_factor=factor))


def level_variance(bins: Ints, slopes: Floats, information: Floats) -> float:
    """The variance between the levels that is left in the residuals, plus its standard error."""
    found = _Spread.of(bins, slopes, information, None)
    return max(found.variance, 0.0) + found.error


class _Spread(NamedTuple):
    """A moment estimate of the variance of the levels' effects, from the rows' gradients."""

    variance: float
    error: float
    """Its standard error."""
    information: Floats
    scores: Floats
    """Each level's absolute sum of gradients, over its standard error. 0 for a level of one row."""

    @classmethod
    def of(cls, bins: Ints, slopes: Floats, curvatures: Floats, known: float | None) -> "_Spread":
        """Estimate the variance from the products of different rows within each level.

        Two rows of a level are correlated only through its effect, whatever the noise.
        """

        def sums(values: Any) -> Any:
            return np.bincount(bins, values)

        totals, information = sums(slopes), sums(curvatures) + _TINY
        own, overlap = sums(slopes**2), sums(curvatures**2) / information
        is_repeated = sums(curvatures > 0) > 1
        doubt = np.maximum(own**2 - sums(slopes**4), 0.0) * is_repeated
        scatter = np.where(is_repeated, own - totals**2 * overlap / information, np.inf)
        if known:
            own = scatter = known * information
            overlap, doubt = 0.0, own**2
        excess = float(((totals**2 - own) / information).sum())
        error = math.sqrt(2 * (doubt / information / information).sum())
        scale = 1 / (information - overlap).sum() if error else 0.0
        scores = np.abs(totals) / np.sqrt(np.maximum(scatter, _TINY))
        return cls(excess * scale, error * scale, information, scores)


def _noise(found: _Spread, state: State, known: float | None) -> tuple[float, float]:
    """The dispersion, and the number of standard errors that noise rarely reaches in any level."""
    dispersion = known or float(np.square(state.slopes).sum() / state.curvatures.sum())
    return dispersion, math.sqrt(2 * math.log(len(found.scores))) + _MARGIN


def _differ(bins: Ints, state: State, known: float | None) -> bool:
    """Whether the levels vary as a whole, or one stands out."""
    found = _Spread.of(bins, state.slopes, state.curvatures, known)
    dispersion, bar = _noise(found, state, known)
    is_far = np.abs(np.bincount(bins, state.slopes)) > bar * np.sqrt(dispersion * found.information)
    stands_out = bool((is_far & (found.scores > bar)).any())
    return found.variance > _SIGNIFICANT * found.error or stands_out


def _level_factors(bins: Ints, state: State, known: float | None) -> Floats:
    """The penalty factor of each level.

    They assume a lambda of one standard error of the gradient's sum, which is near the best lambda.
    """
    found, total = _Spread.of(bins, state.slopes, state.curvatures, known), state.curvatures.sum()
    dispersion, bar = _noise(found, state, known)
    limits = bar * np.sqrt(dispersion * found.information)
    if found.variance > found.error:
        between = 0.0 if known else found.variance * np.square(state.curvatures).sum() / total
        dispersion = max(dispersion - between, _LEAST_WITHIN * dispersion)
        laplace = dispersion * math.sqrt(2 / found.variance)  # the penalty from a Laplace prior
        limits = np.minimum(limits, laplace)
    return np.asarray(limits / math.sqrt(dispersion * total))


def _differ_across(bins: Ints, state: State, step: Floats) -> bool:
    """Whether another feature's step has an effect that differs between the levels."""
    found = _Spread.of(bins, state.slopes * step, state.curvatures * step**2, None)
    return found.variance > _SIGNIFICANT_IN_A_PAIR * found.error
