"""The one store of fits that all rules share, and the search along `lam` over it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._maths.compiled import Floats
from .._maths.outliers import neighbours_range
from .._model import sizes
from .._model.losses.base import Scorer
from .._model.noise import Noise
from .._model.options import VALIDATED, Options
from .._model.penalty import Penalty
from .._model.terms import Effects
from .._path.data import Data, Settings
from .._path.driver import Driver
from .._path.grid import default_grid
from .._path.point import Point
from .._solvers.problem import Accuracy
from ..theory import gamma
from .fold_labels import make_folds
from .folds import CrossValidation
from .probes import Probes
from .search import Grid, Score, best_index, search

TURNED = 25
"""A score has turned once it rises by this many sigma^2 / n."""

_STRIDES = 16  # in which an image crosses the grid, before it homes in
# A large image with much signal left leaps over its slowest fits, to n lam = _LANDING sigma.
_LEAPING_KNOTS, _LEAPING_DEVIANCE, _LANDING = 400, 1.3, 8.0
# Residuals are down to the noise within the bias of its estimated variance, and a few of its
# standard errors, which go with 1 / sqrt(n).
_VARIANCE_BIAS, _VARIANCE_ERRORS = 1.03, 4

_CLEAN = 1e-6  # of the data's spread
_IDLE_DF, _LEAP = 0.01, 1e3  # for a ridge: the df below which it stays, and its longest step
_SEARCH_DF = 2.0
_FOLD_TOL = 30  # times tol, on a large image
# The gap of a fit that is only scored: at most this, and this over the root of the cells. What
# counts is its df, which lags behind a warm start by a few percent at the first of these.
_SCORE_TOL, _SCORE_GAP = 1e-4, 0.008

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Trial(NamedTuple):
    """What the scores need to know of a fit."""

    name: str
    """Of the penalty."""
    penalty: Penalty
    exact: bool
    """False for an estimate, from a rough fit or from tiles."""
    n_knots: float
    df: float
    deviance: float
    scored: float
    """The mean of the deviance by which rules judge."""
    cost: float
    """The degrees of freedom that a criterion charges for."""
    cv: float = math.nan
    cv_se: float = math.nan
    ridges: tuple[float, ...] = ()
    """The factors' lambdas that this fit's effects call for."""

    def moved(self, start: "Trial", stop: "Trial") -> "Trial":
        """Changed by as much as `start` differs from `stop`."""
        if self.penalty == start.penalty:
            return stop
        measures: Any = np.array(self[3:-1]) + stop[3:-1] - start[3:-1]
        return Trial(self.name, self.penalty, False, *measures.tolist())


class Choice(NamedTuple):
    point: Point
    path: Sequence[Point] = ()
    """The fits that the rule looked at, by decreasing lambda."""
    at_end: bool = False
    """Whether the choice is the smallest lambda of a user's grid."""
    penalty: str = "mixed"
    trials: tuple[Trial, ...] = ()
    """Every point of a search over more than `lam`."""
    notes: tuple[Warning, ...] = ()


class Store:
    def __init__(self, data: Data, options: Options, accuracy: Accuracy | None = None) -> None:
        checked_against(data, options)
        self.data, self.options, self.settings = data, options, Settings.of(options)
        self.driver = Driver(data, self.settings, accuracy)
        self.results: dict[tuple[Any, ...], Any] = {}
        """What the `shared` functions have returned."""
        self._degrees: dict[Penalty, float] = {}
        self._costs: dict[Penalty, float] = {}

    @cached_property
    def noise(self) -> Noise:
        return self.data.noise(self.options)

    @cached_property
    def with_estimated_sigma(self) -> "Store":
        """The same fits and folds, but with sigma estimated, for rules that must not use it."""
        if self.noise.estimated:
            return self
        other = Store(self.data, replace(self.options, sigma="auto"))
        other.driver, other.validation, other._degrees = self.driver, self.validation, self._degrees
        return other

    @cached_property
    def sigma(self) -> float:
        """Clean data get a faint noise, so that a search ends, and at the simplest exact fit."""
        return (
            self.noise.sigma
            or _CLEAN * (float(np.nanstd(self.data.y)) or 1.0) / self.data.gradient_scale
        )

    @property
    def variance(self) -> float:
        return self.sigma**2 / self.data.mean_weight

    def validates(self, method: str) -> bool:
        """Whether a rule scores by cross-validation. With few counts, df is no price for noise."""
        return method in VALIDATED or (method == "sure" and self.data.has_few_counts)

    @cached_property
    def unit(self) -> float:
        """What a degree of freedom adds to a score, when it spans many cells."""
        return self.variance * self.noise.inflation(self.data.shape) / self.data.n_observed

    @cached_property
    def noise_lambda(self) -> float:
        """The lambda that is as strong as the noise in one cell."""
        spread = self.sigma * self.noise.inflation(self.data.shape) ** 0.5
        return spread * self.data.gradient_scale / self.data.n_observed

    @cached_property
    def _probes(self) -> Probes:
        return Probes(self.data, self.noise, self.settings, self.driver.accuracy)

    @cached_property
    def validation(self) -> CrossValidation:
        margin = [correlation.reach for correlation in self.noise.correlations or ()] or [0, 0]
        folds = make_folds(self.data, self.options, (margin[0], margin[1]))
        accuracy = self.driver.accuracy
        if self.data.y.size > sizes.TABLE and accuracy.in_holes:  # a fold only has to predict
            accuracy = Accuracy(_FOLD_TOL * accuracy.tol, in_holes=False, exact_zeros=False)
        accuracy = accuracy._replace(df=False)
        return CrossValidation(self.data, self.settings, accuracy, folds, self.options)

    def for_scores(self, cells: Any = None) -> "Store":
        """A store of quick fits that are good for their scores, perhaps of a part of the data."""
        data = self.data if cells is None else self.data.part(cells)
        data = data if data.n_observed > 1 else self.data
        tol = min(_SCORE_TOL, 1.0 if data.has_long_holes else _SCORE_GAP / data.n_observed**0.5)
        accuracy = Accuracy(max(tol, self.options.tol), in_holes=False, exact_zeros=False)
        other = Store(data, replace(self.options, knots=None), accuracy)
        other.noise = replace(self.noise, mean_weight=data.mean_weight, share=data.noisy_share)
        return other

    def inherit(self, rough: "Store", exact: Penalty) -> None:
        """Take over the folds and the measures of a rough store, but for one fit's df."""
        self._degrees |= {penalty: df for penalty, df in rough._degrees.items() if penalty != exact}
        self._costs |= rough._costs
        if "validation" in vars(rough):
            self.validation = rough.validation

    def degrees(self, point: Point) -> float:
        if point.df is not None and (point.terms or not self.driver.accuracy.exact_zeros):
            return point.df
        if point.penalty not in self._degrees:
            unrelaxed = point if point.gamma == 1 else self.driver.solve(point.penalty)
            self._degrees[point.penalty] = unrelaxed.degrees_of_freedom(self.data)
        return self._degrees[point.penalty]

    def trial(self, name: str, point: Point, method: str = "sure") -> Trial:
        """With the cross-validation error too, if the rule needs it."""
        df = self.degrees(point)
        if point.penalty not in self._costs and not self.noise.is_white:
            self._costs[point.penalty] = self._probes.cost(
                point if point.gamma == 1 else self.driver.solve(point.penalty)
            )
        cost = self._costs.get(point.penalty, df)
        measures = len(point.knots.flat), df, point.deviance, self.deviance(point), cost
        trial = Trial(name, point.penalty, self.driver.accuracy.exact_zeros, *measures)
        if point.terms:
            trial = trial._replace(ridges=self._suited_ridges(point.penalty, point.terms))
        if not self.validates(method):
            return trial
        errors, spread = self.validated([point])
        return trial._replace(cv=errors[0, 0], cv_se=spread[0, 0])

    def _suited_ridges(self, penalty: Penalty, fitted: Effects) -> tuple[float, ...]:
        """Fellner and Schall's step: the effects' variance is their squares over their df."""
        squares, cells = fitted.terms.by_factor(fitted.coefficients**2), self.data.n_observed
        suited = self.variance * fitted.df / np.maximum(squares, 1e-200) / cells
        now, given = np.array(penalty.factors), self.data.ridges(self.options)
        # Effects that the surface can take up have no df, and then their ridge does not matter.
        suited = np.where(fitted.df > _IDLE_DF, np.clip(suited, now / _LEAP, now * _LEAP), now)
        return tuple(
            new if lam is None else lam for new, lam in zip(suited.tolist(), given, strict=True)
        )

    def price(self, method: str) -> float:
        """What a degree of freedom adds to the deviance, under SURE or BIC."""
        factor = 2.0 if method == "sure" else math.log(self.data.n_observed)
        return factor * self.variance * self.data.loss.optimism

    def criterion(self, fit: Point | Trial, method: str) -> float:
        """``(deviance + price df) / n``, less sigma^2 for measurements; or the held-out error."""
        trial = self.trial("", fit, method) if isinstance(fit, Point) else fit
        cells = self.data.n_observed
        if method in VALIDATED:
            return trial.cv
        if self.validates(method):  # the search itself fits noise, once the fit is not constant
            return trial.cv + self.price(method) * _SEARCH_DF * (trial.df > 1.5) / cells
        noise = self.noise.variance * self.noise.share * (not self.data.loss.has_link)
        return trial.scored - noise + self.price(method) * trial.cost / cells

    def deviance(self, point: Point) -> float:
        """The mean of the one by which rules judge."""
        if self._scorer is None:
            return point.deviance
        return self.data.mean_of(np.add(*self._scorer(point.linear(self.data.shape))))

    def strays(self, point: Point) -> float:
        """What the fills add to the deviance, if a hole's truth lies within the fit around it.

        Penalties on the main effects pull on the holes, and no score of observed cells sees it.
        """
        if not (data := self.data).has_holes:
            return 0.0
        linear, missing = point.linear(data.shape), np.isnan(data.y)
        likely = np.clip(linear, *neighbours_range(np.where(missing, np.nan, linear)))
        deviances = data.loss.deviance(data.loss.mean(likely), linear)[missing]
        return float(deviances.sum() * data.prior_weights.sum()) / data.n_observed**2

    def validated(self, points: Sequence[Point]) -> tuple[Floats, Floats]:
        """The folds' errors and their spread, with the charge for following an outlier.

        No fold can see that fault, since a cell is judged only by the fit that leaves it out.
        """
        errors, spread = self.validation.errors([point.penalty for point in points])
        return errors + np.array([[self.followed(point)] for point in points]), spread

    def followed(self, point: Point) -> float:
        """The part of `deviance` that is charged for following outliers."""
        if self._scorer is None:
            return 0.0
        return self.data.mean_of(self._scorer(point.linear(self.data.shape))[1])

    @cached_property
    def _scorer(self) -> Scorer | None:
        return self.data.scorer(self.sigma)

    def with_mains(self, tune: Callable[[int], float]) -> Penalty:
        """The user's main-effect penalties, or else ``tune(0)`` and ``tune(1)``."""
        given = self.options.lam_rows, self.options.lam_cols
        rows, cols = (tune(side) if lam is None else lam for side, lam in enumerate(given))
        return self.options.fixed._replace(rows=rows, cols=cols)

    def grid(self, others: Penalty) -> Grid:
        data, options = self.data, self.options
        if options.lambdas is not None:
            return Grid(others, np.unique(options.lambdas)[::-1], 1, exhaustive=True)
        largest, ratio = self.driver.lambda_max(others), options.lambda_min_ratio
        lambdas = default_grid(data, largest, options.n_lambdas, ratio, self.noise.sigma)
        # A score is slow if the table is large, it takes probes, or it needs a factorisation.
        slow = (
            data.y.size > sizes.TABLE or self.noise.share < 1 or data.loss.is_nearly_linear(data.y)
        )
        stride = max(1, round(options.n_lambdas / _STRIDES)) if slow else 1
        if ratio is not None:
            return Grid(others, lambdas, stride, exhaustive=False)
        landing = _LANDING * self.noise_lambda
        return Grid.searchable(others, lambdas, stride, int(np.count_nonzero(lambdas > landing)))

    def solve(self, grid: Grid, indices: list[int]) -> list[Point]:
        return self.driver.solve_all(grid.penalties(indices))

    def score(self, value: float, point: Point) -> Score:
        variance = self.variance * self.noise.share * self.data.loss.noise_deviance
        left = self.deviance(point)
        allowance = _VARIANCE_BIAS + _VARIANCE_ERRORS / math.sqrt(self.data.n_observed)
        slow = self.data.y.size > sizes.IMAGE and len(point.knots.flat) > _LEAPING_KNOTS
        distant = slow and left > _LEAPING_DEVIANCE * variance
        settled = left <= variance * allowance
        # A cell feels four knots, so from here to 0 the whole fit moves by less than one sigma.
        exhausted = 4 * point.penalty.knots * math.sqrt(self.data.n_observed) < self.noise_lambda
        return Score(math.inf if math.isnan(value) else value, settled, distant, 0.0, exhausted)

    def least(self, others: Penalty, value: Callable[[Point], float], near: float = 0.0) -> Choice:
        """The point of a path at which `value` is least. A large image may look only `near` it."""
        grid, margin = self.grid(others), TURNED * self.unit

        def evaluate(indices: list[int]) -> list[Score]:
            scores = (self.score(value(point), point) for point in self.solve(grid, indices))
            return [score._replace(slack=TURNED * self.variance) for score in scores]

        guess = int(np.abs(grid.lambdas - near).argmin()) if near and grid.stride > 1 else 0
        scores = search(grid, evaluate, lambda _: margin, guess, local=guess > 0)
        return self.choice(grid, sorted(scores), best_index(scores))

    def choice(self, grid: Grid, tried: list[int], best: int) -> Choice:
        path = tuple(self.solve(grid, tried))
        users = grid.exhaustive or self.options.lambda_min_ratio is not None
        at_end = users and 0 < best == len(grid.lambdas) - 1 and grid.lambdas[-1] > 0
        return Choice(path[tried.index(best)], path, at_end)


def shared(function: _Function) -> _Function:
    """Work out ``function(store, ...)`` once for each store, however many rules ask."""

    @wraps(function)
    def once(store: Store, *arguments: Any) -> Any:
        if (key := (function, *arguments)) not in store.results:
            store.results[key] = function(store, *arguments)
        return store.results[key]

    return cast(_Function, once)


def checked_against(data: Data, options: Options) -> None:
    """The checks of options that need the data, whether or not the rule uses them."""
    if options.n_lambdas < 2:
        raise ValueError(f"n_lambdas must be at least 2, not {options.n_lambdas}")
    if np.ndim(options.folds) > 0:
        make_folds(data, options, (0, 0))
    if options.knots is not None:
        gamma(data.shape, options.knots)
