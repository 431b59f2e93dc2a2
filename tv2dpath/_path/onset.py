"""`lambda_max` along any term of the penalty: the least lambda at which its differences vanish."""

import math

import numpy as np

from .._model.penalty import MAIN_EFFECTS, TERMS, Penalty
from .data import Data
from .driver import Driver
from .point import Point

_PRECISION = 1e-3
_NEGLIGIBLE = 1e-7  # of the data's range: a smaller difference is the solver's error
_GROWTH, _LEAST = 8.0, 1e-6  # of a guess in one step; and over the first, to count as 0


def lambda_max_along(driver: Driver, data: Data, others: Penalty, along: tuple[str, ...]) -> float:
    """The differences shrink piecewise linearly as lambda grows, so secants soon find the end."""
    if along == ("knots",):
        return driver.lambda_max(others)
    if along[0] in MAIN_EFFECTS and data.has_holes and not others.knots and others.is_lasso:
        raise ValueError(
            "with lam=0, missing cells can take up the penalty on a main effect at no cost: "
            "give a positive lam"
        )
    start = data.loss.start(data.target, data.prior_weights)[~np.isnan(data.y)]
    level = np.full(data.shape, np.average(start, weights=data.prior_weights[~np.isnan(data.y)]))
    gradient = data.prior_weights * data.loss.slope(data.target, level)
    first = guess = float(np.abs(gradient).max()) / data.n_observed
    high, sizes = math.inf, [(0.0, math.inf)]
    while high > max(sizes[-1][0] * (1 + 2 * _PRECISION), _LEAST * first) and first > 0:
        point = driver.solve(others.along(along, guess))
        if size := float(np.abs(differences_of(data, point, along)).sum()):
            sizes.append((guess, size))
        else:
            high = guess
        guess = _next_guess(sizes, high)
    return high * (1 + _PRECISION) if len(sizes) > 1 else 0.0


def _next_guess(sizes: list[tuple[float, float]], high: float) -> float:
    """`sizes` has each lambda that left differences, with their sum. `high` left none."""
    low, size = sizes[-1]
    if low == 0:
        return high / _GROWTH
    (before, larger), most = sizes[-2], min(_GROWTH * low, math.sqrt(low * high))
    if not size < larger < math.inf:
        return most
    end = low + size * (low - before) / (larger - size)
    if end > high * (1 + _PRECISION):
        return most
    return min(end * (1 + _PRECISION), high / (1 + 1.9 * _PRECISION), _GROWTH * low)


def differences_of(data: Data, point: Point, along: tuple[str, ...]) -> np.ndarray:
    """Those that these terms penalise, one term after another."""
    surface = point.surface(data.shape)
    steps = np.concatenate([data.operator(TERMS[name]) @ surface.ravel() for name in along])
    return np.where(np.abs(steps) > _NEGLIGIBLE * data.linear_range, steps, 0.0)
