"""The search along one lambda: down a grid, until the score has clearly turned."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .._model import sizes
from .._model.options import VALIDATED
from .._model.penalty import ALONG, Penalty
from .._path.grid import default_grid
from .._path.onset import lambda_max_along
from .._path.point import Point
from .scale import CLEARLY
from .scores import Trial, best_of, missed_error, rank, trial_of, trials_of
from .store import Store, shared

_STRIDES = 16  # the number of strides in which a search with slow fits first crosses the grid
_DEEPEST = 1e-3  # how far the search may go below the end of a default grid
_PAST = 3  # grid steps beyond the best before a score can count as turned
_STEEP = 4  # a rise of this many margins needs no such confirmation on a strided grid
# A large image with much signal left skips its slowest fits, and goes to n lam = _LANDING sigma.
# That takes more than _LEAPING_KNOTS knots, and _LEAPING_DEVIANCE times the deviance of noise.
_LEAPING_KNOTS, _LEAPING_DEVIANCE, _LANDING = 400, 1.3, 8.0
# Residuals count as pure noise if their variance is at most _VARIANCE_BIAS + _VARIANCE_ERRORS /
# sqrt(n) times its estimate, which allows for that estimate's bias and standard error.
_VARIANCE_BIAS, _VARIANCE_ERRORS = 1.03, 4
_SHORT_OF_SURE = 1.4  # the folds' first batch ends at this multiple of SURE's lambda


class Grid(NamedTuple):
    """Decreasing lambdas. A default grid is searched; one that the user gave is used in full."""

    others: Penalty
    """The terms that stay fixed."""
    lambdas: Floats
    stride: int = 1
    exhaustive: bool = False
    along: str = "lam"

    def penalties(self, indices: Iterable[int]) -> list[Penalty]:
        return list(map(self.at, self.lambdas[list(indices)].tolist()))

    def at(self, lam: float) -> Penalty:
        return self.others.along(ALONG[self.along], lam)


def grid_for(store: Store, through: Penalty, along: str = "lam") -> Grid:
    """The grid of the path that passes through a penalty."""
    return _grid(store, through.along(ALONG[along], 0.0), along)


@shared
def _grid(store: Store, others: Penalty, along: str) -> Grid:
    """The user's grid, or else the default grid, extended below its usual end."""
    data, options = store.data, store.options
    if options.lambdas is not None:
        return Grid(others, np.unique(options.lambdas)[::-1], exhaustive=True, along=along)
    largest, ratio = (
        lambda_max_along(store.driver, data, others, ALONG[along]),
        options.lambda_min_ratio,
    )
    lambdas = default_grid(data, largest, options.n_lambdas, ratio, store.noise.sigma, along)
    if ratio is None and len(lambdas) > 1:
        step = lambdas[-1] / lambdas[-2]
        extra = np.arange(1, np.ceil(np.log(_DEEPEST) / np.log(step)) + 1)
        lambdas = np.concatenate([lambdas, lambdas[-1] * step**extra])
    # A score is slow if the table is large, it takes probes, or it needs a factorisation.
    factorises = bool(data.needs) or data.loss.is_nearly_linear(data.y)
    slow = data.y.size > sizes.TABLE or store.noise.share < 1 or factorises
    stride = max(1, round(options.n_lambdas / _STRIDES)) if slow else 1
    return Grid(others, lambdas, stride, along=along)


@shared
def descend(
    store: Store, others: Penalty, rule: str, guess: float = 0.0, along: str = "lam"
) -> list[Trial]:
    """The trials, by decreasing lambda. `guess` is SURE's lambda under free main effects."""
    grid = grid_for(store, others, along)
    if rule in VALIDATED:
        # The folds go most of the way in one batch. Below the usual grid SURE is no guide: there
        # it follows the noise, as on rounded data.
        above = grid.lambdas[: store.options.n_lambdas] > _SHORT_OF_SURE * guess
        first = int(np.count_nonzero(above)) if store.noise.sigma else 0
        return Descent(store, grid, rule).run(first)
    if store.noise.sigma == 0 and not (grid.exhaustive or store.data.has_holes):
        return trials_of(store, [store.driver.solve(others)], rule)  # clean data are their own fit
    if guess and grid.stride > 1 and (first := int(np.abs(grid.lambdas - guess).argmin())):
        return Descent(store, grid, rule).run_near(first)
    return Descent(store, grid, rule).run()


def pilot(store: Store) -> Point:
    """SURE's fit before the main effects are tuned."""
    best = best_of(store, descend(store, store.options.fixed, "sure", 0.0, "lam"), "sure")
    return store.driver.solve(best.penalty)


class Descent:
    """A search down a grid of lambdas: first in strides, then in single steps around the best."""

    def __init__(
        self, store: Store, grid: Grid, rule: str, loss: Callable[[Point], float] | None = None
    ) -> None:
        """A `loss` takes the place of the rule's score."""
        self._store, self._grid, self._rule, self._loss = store, grid, rule, loss
        self._noise_lambda = store.scale.lam / store.data.structure.typical_factor
        self._trials: dict[int, Trial] = {}
        self._values: dict[int, float] = {}

    def run(self, first: int = 0) -> list[Trial]:
        """Search down the grid, and return the trials.

        The lambdas down to the index `first` are one batch. On a strided grid they are two strides
        apart, the batch holds only the last of them, and earlier ones are added if they could win.
        """
        grid, last = self._grid, len(self._grid.lambdas) - 1
        index = min(first + 1, last) if first else 0
        head = range(first, 0, -1) if grid.stride == 1 else range(first - 1, 0, -2 * grid.stride)
        batch = head if grid.stride == 1 else head[:2]
        self._try(range(last + 1) if grid.exhaustive else [0, *batch, first, index])
        while index < last and not self._has_turned(index):
            self._try([index := min(self._next(index), last)])
        for larger in head[len(batch) :]:
            # Held-out error is at least the training error, which only grows with lambda.
            (point,) = self._store.driver.solve_all(grid.penalties([larger]))
            if trial_of(self._store, point, 0.0).error > self._values[self._best()]:
                break
            self._try([larger])
        return self._refined()

    def run_near(self, guess: int) -> list[Trial]:
        """Search only downhill from the index `guess`, and return the trials."""
        self._try([0, guess, guess + 1])
        return self._refined()

    def _refined(self) -> list[Trial]:
        while self._try(self._open_neighbours(self._best())):
            pass
        return [self._trials[index] for index in sorted(self._trials)]

    def _try(self, indices: Iterable[int]) -> bool:
        """Fit and score the lambdas at these indices, and return whether any was new."""
        store, count = self._store, len(self._grid.lambdas)
        if not (fresh := sorted({i for i in indices if 0 <= i < count} - self._trials.keys())):
            return False
        points = store.driver.solve_all(self._grid.penalties(fresh))
        trials = trials_of(store, points, self._rule)
        for index, point, trial in zip(fresh, points, trials, strict=True):
            value = self._loss(point) if self._loss else rank(store, trial, self._rule)
            self._trials[index], self._values[index] = trial, value
        return True

    def _best(self, last: float = math.inf) -> int:
        """The index of the least score, up to `last`. Ties go to the larger lambda."""
        return min((value, index) for index, value in self._values.items() if index <= last)[1]

    def _rise(self, index: int, best: int) -> float:
        """How far a score lies above the best, in units of a clear difference (`CLEARLY`)."""
        least, store = self._values[best], self._store
        unit = least / store.data.n_observed if self._rule in VALIDATED else store.scale.unit
        return (self._values[index] - least) / (CLEARLY * unit or 1e-300)

    def _excess(self, index: int) -> float:
        """The residuals' deviance, over what noise alone would leave."""
        store = self._store
        noise = store.scale.variance * store.noise.share * store.data.loss.noise_deviance
        return self._trials[index].error / noise if noise else math.inf

    def _has_turned(self, index: int) -> bool:
        """Whether the score has clearly passed its minimum.

        A risen score can come down again while the residuals hold signal, unless it has doubled.
        """
        store, best, root = self._store, self._best(index), math.sqrt(self._store.data.n_observed)
        # Each cell enters four knots, so from here to 0 the fit moves by less than one sigma.
        if 4 * self._grid.lambdas[index] * root < self._noise_lambda:
            return True
        rise = self._rise(index, best)
        has_risen = (index - best >= _PAST and rise > 1) or (
            self._grid.stride > 1 and rise > _STEEP
        )
        slack = 0.0 if self._rule in VALIDATED else CLEARLY * store.scale.variance
        has_doubled = self._values[index] > 2 * self._values[best] + slack
        is_noise = self._excess(index) <= _VARIANCE_BIAS + _VARIANCE_ERRORS / root
        if not (has_risen and (is_noise or has_doubled)):
            return False
        missed = missed_error(store, self._trials[index].penalty)
        return self._values[index] - missed >= self._values[best]

    def _next(self, index: int) -> int:
        store, following = self._store, index + self._grid.stride
        is_slow = store.data.y.size > sizes.IMAGE and self._trials[index].n_knots > _LEAPING_KNOTS
        has_own_end = store.options.lambda_min_ratio is not None
        if is_slow and not has_own_end and self._excess(index) > _LEAPING_DEVIANCE:
            landing = np.count_nonzero(self._grid.lambdas > _LANDING * self._noise_lambda)
            return max(following, int(landing))
        return following

    def _open_neighbours(self, best: int) -> Iterator[int]:
        """On each side, the next index that could still beat the best."""
        for side in (-1, 1):
            for index in range(best + side, best + side * self._grid.stride, side):
                if index not in self._values:
                    yield index
                    break
                if self._rise(index, best) > 1:
                    break
