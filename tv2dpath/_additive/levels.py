"""Categories with many levels, which join the model only if its residuals differ between them.

A lambda that suits the other features would let many levels in by chance. So their penalty comes
from the spread of their own effects, as in a mixed model.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .features import Feature
from .solver import State

_MANY = 32
# Standard errors of the levels' variance. With the pairs there are many tests.
_SIGNIFICANT, _SIGNIFICANT_IN_A_PAIR = 3.5, 5.0
_MARGIN = 1.3  # standard errors beyond the largest that noise usually gives to one level
_TINY = 1e-300
_LEAST_WITHIN = 0.01  # of the residuals' variance


def has_many_levels(feature: Feature) -> bool:
    return not feature.is_ordered and feature.n_values > _MANY


class _Spread(NamedTuple):
    """The evidence of the slopes on the variance of the levels' effects."""

    variance: float
    errors: float
    """How many standard errors that is."""
    information: Floats
    scores: Floats
    """Each level's sum of slopes, over their scatter. It is 0 for a level of one row."""

    @classmethod
    def of(cls, bins: Ints, slopes: Floats, curvatures: Floats, known: float | None) -> "_Spread":
        """Two rows of a level are correlated only through its effect, whatever the noise."""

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
        variance = excess / (information - overlap).sum() if error else 0.0
        scores = np.abs(totals) / np.sqrt(np.maximum(scatter, _TINY))
        return cls(variance, excess / error if error else 0.0, information, scores)


def level_factors(bins: Ints, state: State, known: float | None) -> tuple[Floats, bool]:
    """The levels' penalty factors, and whether they differ at all.

    `state` is of a fit without them. The factors are for a lambda of one standard error of the
    slopes' sum, near which the best one lies. The dispersion may be `known`.
    """
    _, slopes, curvatures = state
    found, total = _Spread.of(bins, slopes, curvatures, known), curvatures.sum()
    dispersion = known or float(np.square(slopes).sum() / total)
    bar = math.sqrt(2 * math.log(len(found.scores))) + _MARGIN
    limits = bar * np.sqrt(dispersion * found.information)
    differ = bool(((np.abs(np.bincount(bins, slopes)) > limits) & (found.scores > bar)).any())
    if found.errors > _SIGNIFICANT:
        between = 0.0 if known else found.variance * np.square(curvatures).sum() / total
        dispersion = max(dispersion - between, _LEAST_WITHIN * dispersion)
        laplace = dispersion * math.sqrt(2 / found.variance)  # the penalty, as that law's prior
        differ, limits = True, np.minimum(limits, laplace)
    return limits / math.sqrt(dispersion * total), differ


def differ_across(bins: Ints, state: State, step: Floats) -> bool:
    """Whether another feature's step has an effect that differs between the levels."""
    found = _Spread.of(bins, state.slopes * step, state.curvatures * step**2, None)
    return found.errors > _SIGNIFICANT_IN_A_PAIR
