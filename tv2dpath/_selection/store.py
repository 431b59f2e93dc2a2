"""The fits and the folds that all rules share, so that none is made twice."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from .._input.data import Data, Settings
from .._model import sizes
from .._model.noise import Noise
from .._model.options import Options
from .._path.driver import Driver
from .._solvers.problem import Accuracy
from ..theory import gamma
from .fold_labels import make_folds
from .folds import CrossValidation
from .scale import NoiseScale

_FOLD_TOL = 30  # the folds' tolerance on a large image, as a multiple of tol
# The gap of a rough fit is the smaller of _ROUGH_TOL and _ROUGH_GAP / sqrt(cells). What counts is
# its df, which lags behind a warm start by a few percent at _ROUGH_TOL.
_ROUGH_TOL, _ROUGH_GAP = 1e-4, 0.008
# The gap of a smoothed fit; it moves the score by less than the score's own error.
_SMOOTHED_TOL = 5e-3

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Store:
    """A cache of one data set's fits, folds and noise estimate, which the rules share."""

    def __init__(self, data: Data, options: Options, accuracy: Accuracy | None = None) -> None:
        check_against(data, options)
        self.data, self.options, self.settings = data, options, Settings.of(options, data)
        self.driver = Driver(data, self.settings, accuracy)
        self.results: dict[tuple[Any, ...], Any] = {}
        """What the `shared` functions have returned."""

    @cached_property
    def noise(self) -> Noise:
        return self.data.noise(self.options)

    @cached_property
    def scale(self) -> NoiseScale:
        return NoiseScale.of(self.data, self.noise)

    @cached_property
    def validation(self) -> CrossValidation:
        margin = [correlation.reach for correlation in self.noise.correlations or ()] or [0, 0]
        folds = make_folds(self.data, self.options, (margin[0], margin[1]))
        accuracy = self.driver.accuracy
        if self.data.y.size > sizes.TABLE and accuracy.in_holes:  # a fold only has to predict
            accuracy = Accuracy(_FOLD_TOL * accuracy.tol, in_holes=False, exact_zeros=False)
        accuracy = accuracy._replace(df=False)
        return CrossValidation(self.data, self.settings, accuracy, folds, self.options)

    @cached_property
    def with_estimated_sigma(self) -> "Store":
        """The same fits and folds, for cross-validation, which must not depend on a given sigma."""
        if self.noise.estimated:
            return self
        other = Store(self.data, replace(self.options, sigma="auto"))
        other.driver, other.validation = self.driver, self.validation
        return other

    def rough(self, cells: Any = None, smoothed: bool = False) -> "Store":
        """A new store of quick fits that are good for their scores, perhaps of some cells only."""
        data = self.data if cells is None else self.data.part(cells)
        data = data if data.n_observed > 1 else self.data
        tol = _ROUGH_TOL
        if smoothed:
            tol = _SMOOTHED_TOL
        elif not data.has_long_holes:
            tol = min(tol, _ROUGH_GAP / math.sqrt(data.n_observed))
        accuracy = Accuracy(max(tol, self.options.tol), in_holes=False, exact_zeros=False)
        accuracy = accuracy._replace(smoothed=smoothed)
        other = Store(data, replace(self.options, knots=None), accuracy)
        other.noise = replace(self.noise, mean_weight=data.mean_weight, share=data.noisy_share)
        return other


def shared(function: _Function) -> _Function:
    """Work out ``function(store, ...)`` once for each store, however many rules ask."""

    @wraps(function)
    def once(store: Store, *arguments: Any) -> Any:
        if (key := (function, *arguments)) not in store.results:
            store.results[key] = function(store, *arguments)
        return store.results[key]

    return cast(_Function, once)


def check_against(data: Data, options: Options) -> None:
    """The checks of options that need the data, whether or not the rule uses them."""
    if options.n_lambdas < 2:
        raise ValueError(f"n_lambdas must be at least 2, not {options.n_lambdas}")
    if np.ndim(options.folds) > 0:
        make_folds(data, options, (0, 0))
    if options.knots is not None:
        gamma(data.shape, options.knots)
