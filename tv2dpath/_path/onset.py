"""`lambda_max` along any term of the penalty: the least lambda at which its differences vanish."""

import numpy as np

from .._input.data import Data
from .._maths.compiled import Floats
from .._model.penalty import MAIN_EFFECTS, TERMS, Penalty
from .._solvers.onset import vanishing_point
from .driver import Driver
from .point import Point

NEGLIGIBLE = 1e-7
"""A difference below this share of the data's range is the solver's error."""
_LEAST = 1e-6  # a lambda below this share of the first guess counts as 0
_HUGE, _PAST_ROUNDING = 1e300, 1 + 1e-9


def lambda_max_along(driver: Driver, data: Data, others: Penalty, along: tuple[str, ...]) -> float:
    if along == ("knots",):
        return driver.lambda_max(others)
    is_main_effect = along[0] in MAIN_EFFECTS and others.is_lasso
    if is_main_effect and data.is_series and not data.needs:
        return _of_fused_lasso(data, driver.solve(others.along(along, _HUGE)))
    if is_main_effect and data.has_holes and not others.knots and min(data.shape) > 1:
        raise ValueError(
            "with lam=0, missing cells can take up the penalty on a main effect at no cost: "
            "give a positive lam"
        )
    start = data.less_offset(data.loss.start(data.target, data.prior_weights))[~np.isnan(data.y)]
    level = np.full(data.shape, np.average(start, weights=data.prior_weights[~np.isnan(data.y)]))
    gradient = data.prior_weights * data.loss.slope(data.target, data.plus_offset(level))
    guess = float(np.abs(gradient).max()) / data.n_observed

    def size_at(lam: float) -> float:
        point = driver.solve(others.along(along, lam))
        return float(np.abs(differences_of(data, point, along)).sum())

    return vanishing_point(size_at, guess, _LEAST * guess)


def differences_of(data: Data, point: Point, along: tuple[str, ...]) -> Floats:
    """The differences that these terms penalise, concatenated term by term."""
    surface = point.surface(data.shape)
    steps = np.concatenate([data.operator(TERMS[name]) @ surface.ravel() for name in along])
    return np.where(np.abs(steps) > NEGLIGIBLE * data.linear_range, steps, 0.0)


def _of_fused_lasso(data: Data, flat: Point) -> float:
    """A fused lasso's `lambda_max`: the largest running sum of the gradient at the constant fit."""
    gradient = data.prior_weights * data.loss.slope(data.target, flat.linear(data.shape))
    largest = np.abs(np.cumsum(gradient)[:-1]).max(initial=0.0) / data.n_observed
    return float(largest) * _PAST_ROUNDING if data.linear_range else 0.0
