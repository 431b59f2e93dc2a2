"""Tuning `lam_rows` and `lam_cols`, with the interactions held at a pilot fit.

Each main effect is then a weighted 1-D problem, cheap enough to solve on a whole grid. For
complete data with equal weights it does not depend on the pilot, and this is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._input.data import Data
from .._maths.basis import centred_steps
from .._maths.compiled import Floats
from .._model.penalty import MAIN_EFFECTS
from .._path.point import Point
from .._solvers.fused_lasso import flattening_penalty, piecewise_means, smooth

# Multiples of lambda_max, each about a fifth below the last, and then 0.
_RATIOS = np.concatenate([np.geomspace(1.0, 1e-5, 52), [0.0]])


class Margin(NamedTuple):
    """The weighted means of an image along one axis, and the weights behind them."""

    means: Floats
    weight: Floats
    total: float
    """The weight that a lambda is multiplied by."""

    @classmethod
    def of(cls, image: Floats, weights: Floats | None, side: int, total: float) -> "Margin":
        """`side` is 0 for the row means and 1 for the column means."""
        if weights is None:
            weight = np.full(image.shape[side], image.shape[1 - side], float)
            return cls(image.mean(axis=1 - side), weight, total)
        weight = weights.sum(axis=1 - side)
        totals = np.where(weights > 0, weights * image, 0.0).sum(axis=1 - side)
        return cls(totals / np.where(weight > 0, weight, 1.0), weight, total)

    @property
    def lambda_max(self) -> float:
        return (
            flattening_penalty(self.means, self.weight) / self.total if self.weight.any() else 0.0
        )

    def fit(self, lam: float) -> Floats:
        return (
            smooth(self.means, self.weight, lam * self.total) if self.weight.any() else self.means
        )

    def refit(self, fitted: Floats) -> Floats:
        return (
            piecewise_means(self.means, self.weight, np.diff(fitted))
            if self.weight.any()
            else fitted
        )

    def squares(self, fitted: Floats) -> float:
        return float((self.weight * (self.means - fitted) ** 2).sum())


def partial_residuals(data: Data, pilot: Point, target: Floats) -> tuple[list[Floats], Floats]:
    """The target less all of a fit but its row effects, and less all but its column effects.

    Both are on the linear scale, where they have the working weights that are returned with them,
    per unit of prior weight. A line at an infinite effect has no weight.
    """
    linear = pilot.linear(data.shape)
    weights = data.loss.working_weights(target, linear)
    residuals = data.loss.slope(target, linear) / weights
    weights[np.abs(linear) > data.infinity - 1] = 0.0
    _, *jumps = pilot.effects.margins(data.shape)
    down, across = map(centred_steps, jumps)
    return [residuals + down[:, None], residuals + across], weights


def margins(data: Data, pilot: Point | None) -> dict[str, Margin]:
    """Both main effects as the data show them. In the paper's case they need no pilot."""
    if pilot is None:
        values = data.less_offset(data.y)
        partials, weights = [values - values.flat[0]] * 2, None
    else:
        partials, working = partial_residuals(data, pilot, data.target)
        weights = working * data.prior_weights
    return {
        side: Margin.of(partials[axis], weights, axis, data.n_observed)
        for axis, side in enumerate(MAIN_EFFECTS)
    }


def best_lambda(largest: float, score: Callable[[float], float]) -> float:
    """The lambda of least score from `largest` down to 0; ties go to the larger."""
    lambdas = (largest * _RATIOS).tolist() if largest > 0 else [0.0]
    return float(min(lambdas, key=score))


def by_criterion(margin: Margin, prices: Floats) -> float:
    """The lambda of least weighted sum of squares plus a price for each constant run.

    A run of length k costs ``prices[k - 1]``.
    """

    def score(lam: float) -> float:
        fitted = margin.fit(lam)
        lengths = np.diff(np.flatnonzero(np.diff(fitted)), prepend=-1, append=len(fitted) - 1)
        return margin.squares(fitted) + float(prices[lengths - 1].sum())

    return best_lambda(margin.lambda_max, score)


def by_targets(pairs: list[tuple[Margin, Margin]], gammas: tuple[float, ...] = (1.0,)) -> float:
    """The lambda at which fits to each first margin best predict the second, at the best blend."""
    blend = np.array(gammas)[:, None]

    def score(lam: float) -> float:
        errors = np.zeros(len(gammas))
        for source, target in pairs:
            fitted = source.fit(lam)
            refit = source.refit(fitted) if len(gammas) > 1 else fitted
            misses = target.means - refit - blend * (fitted - refit)
            errors += (target.weight * misses**2).sum(axis=1)
        return float(errors.min())

    return best_lambda(max(source.lambda_max for source, _ in pairs), score)
