"""Every rule for lambda, on one shared set of fits."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import theory
from .._maths.compiled import Floats
from .._path.data import Data
from .._path.driver import Driver
from .._path.grid import default_grid
from .._path.point import Point
from .._solvers.problem import Penalty
from . import main_effects
from .folds import CrossValidation, fold_labels, partial_residuals
from .main_effects import Margin
from .options import CRITERIA, VALIDATED, Options
from .search import Grid, Score, best_index, search

_Mains = tuple[float, float]
_STRIDED_CELLS = 128 * 128  # larger images cross the grid in strides before they home in
# A large image with much signal left leaps over its slowest fits, to n lam = _LANDING sigma.
_LEAPING_CELLS, _LEAPING_KNOTS, _LANDING = 300 * 300, 400, 8.0
_TURNED = 25  # a score has turned once it rises by this many sigma^2 / n


class Choice(NamedTuple):
    point: Point
    path: tuple[Point, ...] = ()
    """The fits that the rule looked at, by decreasing lambda."""
    at_end: bool = False
    """Whether the choice is the smallest lambda of a user's grid."""


class Tuner:
    def __init__(self, data: Data, options: Options) -> None:
        self.data, self.options = data, options
        self.driver = Driver(data, options.settings)
        self._choices: dict[str, Choice] = {}
        self._degrees: dict[Penalty, int] = {}

    @cached_property
    def sigma(self) -> float:
        return self.data.sigma if self.options.sigma is None else self.options.sigma

    @cached_property
    def validation(self) -> CrossValidation:
        data, options = self.data, self.options
        labels = fold_labels(data, options.folds, options.random_state)
        return CrossValidation(data, options.settings, labels, options.relax, options.n_jobs)

    def choose(self, method: str) -> Choice:
        if method not in self._choices:
            if method in CRITERIA:
                self._choices[method] = self._by_criterion(method)
            elif method in VALIDATED:
                self._choices.update(self._by_validation())
            else:
                self._choices[method] = self._by_formula(method)
        return self._choices[method]

    def degrees(self, point: Point) -> int:
        if point.penalty not in self._degrees:
            unrelaxed = self.driver.solve(point.penalty)
            self._degrees[point.penalty] = unrelaxed.degrees_of_freedom(self.data)
        return self._degrees[point.penalty]

    def criterion(self, point: Point, method: str = "sure") -> float:
        """``RSS / n - sigma^2 + c sigma^2 df / n``, with c = 2 or log(n)."""
        spent = self._price(method) * self.degrees(point) / self.data.n_observed
        return point.rss - self._variance + spent

    def oracle(self, truth: Floats) -> Choice:
        """The lambdas of least true error."""
        pilot = self._pilot.point
        pairs = [
            [(Margin.of(partial, self.data.weights, side), Margin.of(miss, None, side))]
            for side, (partial, miss) in enumerate(
                zip(
                    partial_residuals(self.data, pilot),
                    partial_residuals(Data(truth), pilot),
                    strict=True,
                )
            )
        ]
        tunes = self._tunes_mains
        mains = self._tuned(lambda side: main_effects.by_targets(pairs[side]) if tunes else 0.0)

        def score(point: Point) -> Score:
            error = float(np.mean((point.image(self.data.shape) - truth) ** 2))
            return self._score(error, point)

        return self._least(mains, score)

    @cached_property
    def _variance(self) -> float:
        """Of a cell of average weight."""
        return self.sigma**2 / self.data.mean_weight

    def _price(self, method: str) -> float:
        """What a degree of freedom adds to the weighted sum of squares."""
        return self._variance * (2.0 if method == "sure" else math.log(self.data.n_observed))

    def _tuned(self, tune: Callable[[int], float]) -> _Mains:
        rows, cols = (
            tune(side) if given is None else given for side, given in enumerate(self.options.mains)
        )
        return rows, cols

    def _grid(self, mains: _Mains) -> Grid:
        data, options = self.data, self.options
        if options.lambdas is not None:
            return Grid(options.lambdas, 1, exhaustive=True)
        top, ratio = self.driver.lambda_max(*mains), options.lambda_min_ratio
        lambdas = default_grid(data, top, options.n_lambdas, ratio, self.sigma)
        stride = 1 if data.y.size <= _STRIDED_CELLS else max(1, round(options.n_lambdas / 16))
        if ratio is not None:
            return Grid(lambdas, stride, exhaustive=False)
        landing = _LANDING * math.sqrt(self._variance) / data.n_observed
        return Grid.searchable(lambdas, stride, int(np.count_nonzero(lambdas > landing)))

    def _solve(self, grid: Grid, indices: list[int], mains: _Mains) -> list[Point]:
        return self.driver.solve_all(grid.penalties(indices, mains))

    def _score(self, value: float, point: Point) -> Score:
        # The residuals are down to the noise, allowing for the error in sigma.
        settled = point.rss <= self._variance * (1.03 + 4 / math.sqrt(self.data.n_observed))
        slow = self.data.y.size > _LEAPING_CELLS and len(point.knots.flat) > _LEAPING_KNOTS
        return Score(value, settled, slow and point.rss > 1.3 * self._variance)

    def _choice(self, grid: Grid, scores: dict[int, Score], best: int, mains: _Mains) -> Choice:
        indices = sorted(scores)
        path = tuple(self._solve(grid, indices, mains))
        users = grid.exhaustive or self.options.lambda_min_ratio is not None
        at_end = users and 0 < best == len(grid.lambdas) - 1 and grid.lambdas[-1] > 0
        return Choice(path[indices.index(best)], path, at_end)

    def _least(self, mains: _Mains, score: Callable[[Point], Score]) -> Choice:
        grid, margin = self._grid(mains), _TURNED * self._variance / self.data.n_observed
        scores = search(
            grid, lambda ids: map(score, self._solve(grid, ids, mains)), lambda _: margin
        )
        return self._choice(grid, scores, best_index(scores), mains)

    def _least_criterion(self, mains: _Mains, method: str) -> Choice:
        if self.sigma == 0 and self.options.lambdas is None and not self.data.has_holes:
            top, data = self.driver.solve_all(
                [Penalty(self.driver.lambda_max(*mains), *mains), Penalty(0.0, *mains)]
            )
            return Choice(data, (top, data) if top.penalty.knots else (data,))
        return self._least(mains, lambda fit: self._score(self.criterion(fit, method), fit))

    @cached_property
    def _pilot(self) -> Choice:
        """SURE's choice of lam, before the main effects are tuned."""
        return self._least_criterion(self._tuned(lambda _: 0.0), "sure")

    @cached_property
    def _tunes_mains(self) -> bool:
        """False if both are given, or if penalising them would spoil the fill of a long hole.

        The main effects are means over all cells, so their penalties push the cells of a hole to
        wherever the means come out flattest, and no observed cell pushes back. Many knots leave
        much room for that, and the main effects are then a small part of the error anyway.
        """
        if None not in self.options.mains:
            return False
        return not self.data.has_long_holes or len(self._pilot.point.knots.flat) <= sum(
            self.data.shape
        )

    def _criterion_mains(self, method: str) -> _Mains:
        data = self.data
        if self.sigma == 0 or not self._tunes_mains:
            return self._tuned(lambda _: 0.0)
        if data.separable:
            partials, weights = [data.y - data.y.flat[0]] * 2, None
        else:
            partials, weights = partial_residuals(data, self._pilot.point), data.relative_weights()
        price = self._price(method)
        return self._tuned(
            lambda side: main_effects.by_criterion(Margin.of(partials[side], weights, side), price)
        )

    def _by_criterion(self, method: str) -> Choice:
        return self._least_criterion(self._criterion_mains(method), method)

    def _by_validation(self) -> dict[str, Choice]:
        validation, pilot = self.validation, self._pilot
        mains = self._tuned(lambda _: 0.0)
        if self._tunes_mains:
            # A pilot of 0 would leave the held-out cells to the additive fit.
            lam = pilot.point.penalty.knots or 1e-3 * self.driver.lambda_max(*mains)
            pairs = validation.margins(Penalty(lam, *mains))
            mains = self._tuned(
                lambda side: main_effects.by_targets(pairs[side], validation.gammas)
            )
        grid = self._grid(mains)

        def curve(indices: list[int]) -> tuple[Floats, Floats]:
            return validation.errors(grid.penalties(indices, mains))

        def evaluate(indices: list[int]) -> list[Score]:
            errors, points = curve(indices)[0].min(axis=1), self._solve(grid, indices, mains)
            return [self._score(*pair) for pair in zip(errors, points, strict=True)]

        # SURE's choice is a fair guess at how far to go, and the folds go that far in one batch.
        guess = (
            int(np.count_nonzero(grid.lambdas > 1.4 * pilot.point.penalty.knots))
            if self.sigma
            else 0
        )
        scores = search(grid, evaluate, lambda best: _TURNED * best / self.data.n_observed, guess)
        best = best_index(scores)
        (errors,), (spread,) = curve([best])
        limit = errors.min() + spread[errors.argmin()]
        within = min(index for index, score in scores.items() if score.value <= limit)
        while within > 0 and within - 1 not in scores:
            (scores[within - 1],) = evaluate([within - 1])
            if scores[within - 1].value <= limit:
                within -= 1
        blends = errors.argmin(), np.argmax(curve([within])[0][0] <= limit)
        choices = {}
        for method, index, blend in zip(VALIDATED, (best, within), blends, strict=True):
            choice = self._choice(grid, scores, int(index), mains)
            choices[method] = choice._replace(
                point=self._relaxed(choice.point, validation.gammas[blend])
            )
        return choices

    def _relaxed(self, point: Point, gamma: float) -> Point:
        return point if gamma == 1 else point.blended(self.driver.refit(point), gamma, self.data)

    def _by_formula(self, method: str) -> Choice:
        if method in ("universal", "sqrt"):
            lam = self._fixed_point() if method == "sqrt" else self.formula(method)
            mains = self._tuned(lambda _: lam)
        else:
            lam, mains = self.formula(method), self._criterion_mains("sure")
        grid = self._grid(mains)
        above = [i for i in range(0, len(grid.lambdas), grid.stride) if grid.lambdas[i] > lam > 0]
        path = (*self._solve(grid, above, mains), self.driver.solve(Penalty(lam, *mains)))
        return Choice(path[-1], path)

    def formula(self, method: str) -> float:
        n, sigma, options = self.data.n_observed, math.sqrt(self._variance), self.options
        if method == "universal":
            return theory.universal(n, sigma)
        if method == "slow_rate":
            return theory.slow_rate(n, sigma, total_variation=options.total_variation)
        if options.knot_gamma is not None:
            lam = options.knot_gamma * theory.universal(n, sigma)
        else:
            count = options.n_jumps or max(1, len(self.choose("sure").point.knots.flat))
            lam = theory.scaled(n, sigma, n_jumps=count)
        return lam if method == "scaled" else lam / 4

    def _fixed_point(self) -> float:
        """The square-root lasso: ``lam = universal(residual RMS)``.

        The residual RMS over lam never rises with lam, so there is one crossing at most.
        """
        from scipy.optimize import brentq

        def implied(lam: float) -> float:
            rss = self.driver.solve(Penalty(lam, *self._tuned(lambda _: lam))).rss
            return theory.universal(self.data.n_observed, math.sqrt(rss))

        top = high = implied(1e300)
        low = implied(high)
        if low >= high:
            return high
        while low > 1e-7 * top and implied(low := min(low, high / 1.3)) < low:
            high, low = low, implied(low)
        if low <= 1e-7 * top:
            return 0.0
        return float(brentq(lambda lam: implied(lam) - lam, low, high, xtol=1e-8 * low))
