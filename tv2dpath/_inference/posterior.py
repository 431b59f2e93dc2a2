"""A Gaussian approximation to the posterior, centred on the fit.

Each absolute value in the penalty is read as a Laplace prior. A difference d with penalty P and
variance v gets the Gaussian prior of precision ``Theta = P / sqrt(d^2 + v)``, which is the best
fitting one in the variational sense. v depends on Theta in turn, so the two are iterated.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._input.data import Data
from .._maths.compiled import Floats, Ints, Mask, Shape
from .._model.penalty import Penalty
from .._results.fits import Fit
from .._results.separation import Separation, separations
from .._solvers.interior.system import System, differences

_ROUNDS, _BIAS_STEPS = 6, 3
# As multiples of the typical curvature: the largest Theta that rounding allows, and a faint prior
# that only keeps the system nonsingular. A factor with no ridge gets a stronger one, since a part
# of its variance is subtracted.
_STIFFEST, _FAINT, _FAINT_RIDGE = 1e10, 1e-10, 1e-6
_FAINT_LINE = 1e-5  # for an empty line, whose variance would otherwise be lost in rounding
_FARTHEST = 1e6  # the longest move of a separating coefficient, on the scale of the link
# A variance above this share of the faint prior's means that the data do not determine the value.
_UNDETERMINED = 1e-3


class Posterior:
    """The Gaussian approximation to the posterior of one fit.

    Precisions are held in the engines' scale, on which a cell of mean weight has variance 1.
    """

    def __init__(self, fit: Fit, sigma: float) -> None:
        data, loss = fit._data, fit._data.loss
        self._shape, self.variance = data.shape, sigma**2 / data.mean_weight
        self._fit, self.separated = fit, separations(data, fit._point)
        moves = sum(self.retreat(each, 1.0) * each.direction for each in self.separated)
        self.centre = _finite_linear(data, fit._linear + moves)
        """The linear predictor, with infinite effects moved to where the data bound them."""
        curvature = (data.prior_weights * loss.information(self.centre)).ravel()
        curvature *= loss.slope_variance / loss.optimism**2  # the loss's efficiency
        typical = float(np.median(curvature[curvature > 0]))
        self._curvature = curvature + _FAINT * typical
        penalty = fit._point.penalty.within(data.shape).mapped(
            lambda lam: min(lam * data.n_observed, 1e100)
        )
        penalty = penalty.at(data.structure.knot_penalty(penalty.knots))
        ridge = data.terms.ridge(penalty.ridges) if data.terms else np.zeros(0)
        self._ridge = np.maximum(ridge, _FAINT_RIDGE * typical)

        self.undetermined = self.variance * _UNDETERMINED / (_FAINT_RIDGE * typical)
        """The variance above which the data do not determine an effect."""

        empty = _empty_lines(data, penalty)
        penalty = _with_jumps_as_edges(penalty, data.shape)
        present = penalty._replace(
            rows=penalty.rows or "rows" in empty, cols=penalty.cols or "cols" in empty
        )
        if penalty.knots or not penalty.is_lasso:
            self._curvature += (
                _FAINT_LINE * typical * _in_lines_held_by_means(data, present).ravel()
            )
        # A constraint can only lessen the error, so leaving it out errs on the safe side.
        structure = (
            replace(data.structure, monotone=(0, 0)) if any(fit.monotone) else data.structure
        )
        self._differences = found = differences(data.shape, present, data.terms, structure)
        factors = structure.all_factors(*data.knot_factors(fit.standardize))
        bounds, squares = (
            np.minimum(found.bounds(penalty, factors), 1e100),
            (found.matrix @ fit._surface.ravel()) ** 2,
        )
        fixed = np.zeros(len(bounds))
        for name, beside in empty.items():  # such a line's effect varies as the others' do
            jumps = np.repeat(found.names, found.counts) == name
            fixed[jumps] = beside / (np.mean(squares[jumps]) / self.variance + 1 / curvature.sum())
        self._system, theta = System(found), bounds**2 / self.variance
        for _ in range(_ROUNDS):
            self._theta = np.clip(theta + fixed, _FAINT * typical, _STIFFEST * typical)
            self._system.factorise(self._curvature, self._theta, self._ridge)
            variances = self._system.variances()
            spread = np.clip(variances.differences, 1e-3 / self._theta, 1 / self._theta)
            theta = bounds / np.sqrt(squares + self.variance * spread)

        known = variances.linear < _UNDETERMINED / (_FAINT * typical * curvature.size)
        cells = np.where(known | (curvature > 0), np.abs(variances.linear), np.inf)
        self.se = np.sqrt(self.variance * cells).reshape(data.shape)
        self.term_se, self._centred = np.zeros(0), []
        if terms := data.terms:
            # The effects of a factor with no ridge are given about their mean.
            self._centred = [
                own for own in terms.complete(~np.isnan(data.y)) if not ridge[own].any()
            ]
            for own in self._centred:
                shared = self._solve(np.zeros(curvature.size), own / own.sum())[1]
                variances.terms[own] += shared[own].mean() - 2 * shared[own]
            self.term_se = np.sqrt(self.variance * np.abs(variances.terms)) / terms.spreads
            self.term_se[(ridge == 0) & ~terms.seen(~np.isnan(data.y))] = np.inf

    def retreat(self, separation: Separation, deviance: float) -> float:
        """The move of a separating coefficient that adds this much deviance, over sigma^2."""
        from scipy.optimize import brentq

        data, linear = self._fit._data, self._fit._linear
        weights = data.prior_weights * (separation.direction != 0)
        step = -separation.sign / np.abs(separation.direction[weights > 0]).max()

        def cost(length: float) -> float:
            cells = data.loss.deviance(data.target, linear + length * step * separation.direction)
            return float((weights * cells).sum()) / self.variance

        limit = cost(0.0) + deviance

        def excess(length: float) -> float:
            return cost(length) - limit

        reach = 1.0
        while excess(reach) < 0 and reach < _FARTHEST:
            reach *= 2
        return step * float(brentq(excess, 0.0, reach)) if excess(reach) > 0 else 0.0

    @cached_property
    def bias(self) -> Floats:
        """Minus the estimated bias of the linear predictor, found by smoothing the residuals."""
        data = self._fit._data
        cells = (data.prior_weights * data.loss.slope(data.target, self._fit._linear)).ravel()
        bias = np.zeros(len(cells))
        # Smoothing shrinks the bias too, and each step recovers more of it.
        for _ in range(_BIAS_STEPS):
            left = cells / data.loss.optimism - self._curvature * bias
            bias += self._solve(left, self._differences.design_t @ left)[0]
        return bias.reshape(self._shape)

    def term_covariance(self, places: Ints) -> Floats:
        """The covariance matrix of these coefficients, in the terms' own units."""
        terms, cells = self._fit._data.terms, np.zeros(len(self._curvature))
        if terms is None:
            return np.zeros((0, 0))

        def centred(values: Floats) -> Floats:
            for own in self._centred:
                values[own] -= values[own].mean()
            return values

        units = (centred(1.0 * (np.arange(len(self._ridge)) == place)) for place in places)
        matrix = np.array([centred(self._solve(cells, unit)[1])[places] for unit in units])
        scales = np.outer(terms.spreads[places], terms.spreads[places])
        return np.asarray(self.variance * (matrix + matrix.T) / 2 / scales)

    def variance_at_level(self, weights: Floats, factor: Mask, place: int) -> float:
        """The same as `variance_of`, with every cell set to one level of a factor."""
        cells = weights.ravel()
        on_terms = np.where(factor, 0.0, self._differences.design_t @ cells)
        on_terms[place] = cells.sum()
        surface, _, terms = self._system.solve(cells, np.zeros(len(self._theta)), on_terms)
        return self.variance * abs(float(cells @ surface + on_terms @ terms))

    def variance_of(self, weights: Floats) -> float:
        """The variance of a weighted sum of the linear predictor."""
        cells = weights.ravel()
        linear = self._solve(cells, self._differences.design_t @ cells)[0]
        return self.variance * abs(float((cells * linear).sum()))

    def draw(self, random: np.random.Generator) -> Floats:
        """Draw an error of the linear predictor, by perturbing the data and the priors."""
        cells = np.sqrt(self._curvature) * random.standard_normal(len(self._curvature))
        on_terms = np.sqrt(self._ridge) * random.standard_normal(len(self._ridge))
        shifts = random.standard_normal(len(self._theta)) / np.sqrt(self._theta)
        error = self._solve(cells, on_terms + self._differences.design_t @ cells, shifts)[0]
        return np.sqrt(self.variance) * error.reshape(self._shape)

    def _solve(self, cells: Floats, on_terms: Floats, shifts: Any = 0.0) -> tuple[Floats, Floats]:
        """The moves of the linear predictor and of the terms."""
        surface, _, terms = self._system.solve(cells, shifts + np.zeros(len(self._theta)), on_terms)
        return surface + self._differences.design @ terms, terms


def _finite_linear(data: Data, linear: Floats) -> Floats:
    """The linear predictor made finite, by giving a line of zeros half a count in all."""
    if not (infinite := np.abs(linear) > data.infinity - 1).any():
        return linear
    near = data.loss.start(data.target, data.prior_weights)
    return np.where(infinite, near + np.sign(linear) * np.log(min(data.shape)), linear)


def _with_jumps_as_edges(penalty: Penalty, shape: Shape) -> Penalty:
    """The penalty with a single line's jumps written as edges.

    The two are the same there, but only edges keep their precision in a hole.
    """
    if shape[1] == 1:
        return penalty._replace(rows=0.0, edges_down=penalty.edges_down + penalty.rows)
    if shape[0] == 1:
        return penalty._replace(cols=0.0, edges_across=penalty.edges_across + penalty.cols)
    return penalty


def _in_lines_held_by_means(data: Data, penalty: Penalty) -> Mask:
    """The cells of empty rows and columns whose main effect has a prior."""
    missing = np.isnan(data.y)
    rows, cols = missing.all(axis=1, keepdims=True), missing.all(axis=0, keepdims=True)
    return np.asarray((rows & bool(penalty.rows)) | (cols & bool(penalty.cols)))


def _empty_lines(data: Data, penalty: Penalty) -> dict[str, Any]:
    """For each free main effect, a mask of the jumps next to lines that have no data."""
    found = {}
    for axis, (name, free) in enumerate(zip(("rows", "cols"), penalty.free_effects, strict=True)):
        if free and (empty := np.asarray(np.isnan(data.y).all(axis=1 - axis))).any():
            beside = empty | np.roll(empty, -1)
            found[name] = beside if data.structure.wrap[axis] else beside[:-1]
    return found
