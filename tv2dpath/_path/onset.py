"""`lambda_max` along any term of the penalty: the least lambda at which its differences vanish."""

import numpy as np

from .._model.penalty import MAIN_EFFECTS, TERMS, Penalty
from .._solvers.onset import vanishing_point
from .data import Data
from .driver import Driver
from .point import Point

_NEGLIGIBLE = 1e-7  # of the data's range: a smaller difference is the solver's error
_LEAST = 1e-6  # of the first guess: less counts as 0


def lambda_max_along(driver: Driver, data: Data, others: Penalty, along: tuple[str, ...]) -> float:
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
    guess = float(np.abs(gradient).max()) / data.n_observed

    def size_at(lam: float) -> float:
        point = driver.solve(others.along(along, lam))
        return float(np.abs(differences_of(data, point, along)).sum())

    return vanishing_point(size_at, guess, _LEAST * guess)


def differences_of(data: Data, point: Point, along: tuple[str, ...]) -> np.ndarray:
    """Those that these terms penalise, one term after another."""
    surface = point.surface(data.shape)
    steps = np.concatenate([data.operator(TERMS[name]) @ surface.ravel() for name in along])
    return np.where(np.abs(steps) > _NEGLIGIBLE * data.linear_range, steps, 0.0)
