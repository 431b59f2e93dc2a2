"""Categories with many levels, which join the model only if its residuals differ between them.

A lambda that suits the other features would let many levels in by chance. So their penalty comes
from the spread of their own effects, as in a mixed model.
"""

import math
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints
from .features import Feature
from .solver import State

_MANY = 32
_SIGNIFICANT = 3.5  # standard errors of the levels' variance
_MARGIN = 1.3  # standard errors beyond the largest that noise usually gives to one level
_LEAST_WITHIN = 0.01  # of the residuals' variance


def has_many_levels(feature: Feature) -> bool:
    return not feature.is_ordered and feature.n_values > _MANY


def level_factors(bins: Ints, count: int, state: State, known: float | None) -> tuple[Floats, bool]:
    """The penalty factors of `count` levels, and whether the levels differ at all.

    `state` is of a fit without them. The factors are for a lambda of one standard error of the
    slopes' sum, near which the best one lies. The dispersion may be `known`.
    """

    def sums(values: Floats) -> Any:
        return np.bincount(bins, values, count)

    slopes, curvatures = state.slopes, state.curvatures
    totals, information = sums(slopes), sums(curvatures) + np.finfo(float).tiny
    spread = known or float(np.square(slopes).sum() / curvatures.sum())
    # Two rows of a level are correlated only through its effect, whatever the noise is like.
    own, shared = sums(slopes**2), information - sums(curvatures**2) / information
    doubt = np.maximum(own**2 - sums(slopes**4), 0.0) * (np.bincount(bins, minlength=count) > 1)
    if known:
        own, shared = known * information, information
        doubt = own**2
    excess = float(((totals**2 - own) / information).sum())
    error = math.sqrt(2 * (doubt / information / information).sum())
    bar = math.sqrt(2 * math.log(count)) + _MARGIN
    limits = bar * np.sqrt(spread * information)
    scatter = own - (totals / information) ** 2 * sums(curvatures**2)  # around the level's mean
    # A single row cannot tell its level's effect from an outlier.
    differ = bool(((np.abs(totals) > limits) & (totals**2 > bar**2 * scatter) & (doubt > 0)).any())
    if excess > _SIGNIFICANT * error > 0:
        variance = excess / shared.sum()
        between = 0.0 if known else variance * np.square(curvatures).sum() / curvatures.sum()
        spread = max(spread - between, _LEAST_WITHIN * spread)
        differ, limits = True, np.minimum(limits, spread * math.sqrt(2 / variance))  # Laplace's law
    return limits / math.sqrt(spread * curvatures.sum()), differ
