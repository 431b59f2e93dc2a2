"""A set of rectangles fitted to the data under their own loss."""

from typing import NamedTuple

import numpy as np

from .._input.data import Data
from .._maths.compiled import Floats, Ints
from .geometry import Geometry
from .regression import Regression

_MOST_STEPS, _HALVINGS = 25, 8
_SETTLED = 1e-4  # Newton's method stops at a smaller fall in deviance, in units of the dispersion
_LONGEST_MOVE = 4.0  # the longest first Newton step, on the log or logit scale
_FAINTEST = 1e-9  # the least working weight, as a share of the mean one
_CLOSE = 1e-6  # a cell's deviance, below which the secant is the tangent


class Model(NamedTuple):
    """A fitted set of rectangles, with its deviance."""

    regression: Regression
    """The least-squares fit. For counts, it is that of the last Newton step."""
    deviance: float
    """The deviance, with weights of mean one."""
    linear: Floats | None = None
    """The linear predictor, which is kept only for counts."""


class Measurements:
    """Least squares, for which a regression is already exact."""

    def __init__(self, data: Data, effects: bool) -> None:
        self._data, self.geometry = data, Geometry(data.target, data.prior_weights, effects)
        self._total = float((data.prior_weights * self.geometry.response**2).sum())

    def empty(self) -> Model:
        return Model(Regression(self.geometry, np.zeros((0, 4), dtype=np.int64)), self._total)

    def fitted(self, regression: Regression, near: Model) -> Model:
        return Model(regression, max(self._total - regression.explained, 0.0))

    def guide(self, model: Model) -> Regression:
        """The least-squares problem on which to look for changes."""
        return model.regression

    def surface(self, model: Model) -> Floats:
        return self._data.target - model.regression.residuals


class Counts:
    """Fits rectangles by Newton's method, for a loss with a link function."""

    def __init__(self, data: Data, effects: bool, dispersion: float) -> None:
        self._data, self._effects, self._settled = data, effects, _SETTLED * dispersion
        start = data.loss.start(data.target, data.prior_weights)
        self._ground = self._newton(np.zeros((0, 4), dtype=np.int64), start)

    def empty(self) -> Model:
        return self._ground

    def fitted(self, regression: Regression, near: Model) -> Model:
        return self._newton(regression.rectangles, self.linear(near))

    def guide(self, model: Model) -> Regression:
        """The least-squares problem on which to look for changes.

        Each cell's parabola has the loss's slope, and falls as far as the loss can. Newton's
        parabola would overstate the gain for a lone count where few are expected.
        """
        (loss, target), linear = (self._data.loss, self._data.target), self.linear(model)
        # A block of zeros is fitted at minus infinity, where it would seem to hold nothing.
        ground = self.linear(self._ground)
        linear = np.where(
            target == loss.limits[0], np.maximum(linear, ground - _LONGEST_MOVE), linear
        )
        linear = np.where(
            target == loss.limits[1], np.minimum(linear, ground + _LONGEST_MOVE), linear
        )
        slope, deviance = loss.slope(target, linear), loss.deviance(target, linear)
        weights = loss.curvature(target, linear)
        np.divide(slope**2, deviance, out=weights, where=deviance > _CLOSE * weights)
        return Regression(self._geometry(linear, weights, np.inf)[0], model.regression.rectangles)

    def linear(self, model: Model) -> Floats:
        assert model.linear is not None
        return model.linear

    def surface(self, model: Model) -> Floats:
        return self._data.less_offset(self.linear(model))

    def _geometry(self, linear: Floats, weights: Floats, longest: float) -> tuple[Geometry, Floats]:
        data = self._data
        slope = data.loss.slope(data.target, linear)
        weights = np.maximum(
            weights + _FAINTEST * weights[data.prior_weights > 0].mean(), np.abs(slope) / longest
        )
        response = linear + slope / weights
        prior = weights * data.prior_weights
        return Geometry(data.less_offset(response), prior, self._effects), response

    def _newton(self, rectangles: Ints, linear: Floats) -> Model:
        """Fit by Newton's method. The first step is full, as the start may not be in the model."""
        data, deviance = self._data, np.inf
        for step in range(_MOST_STEPS):
            curvature = data.loss.curvature(data.target, linear)
            geometry, response = self._geometry(
                linear, curvature, np.inf if step else _LONGEST_MOVE
            )
            regression, before = Regression(geometry, rectangles), deviance
            move = response - regression.residuals - linear
            for _ in range(_HALVINGS):
                deviance = data.n_observed * data.mean_of(
                    data.loss.deviance(data.target, linear + move)
                )
                if deviance <= before:
                    break
                move /= 2
            linear = linear + move
            if before - deviance <= self._settled:
                break
        return Model(regression, deviance, linear)
