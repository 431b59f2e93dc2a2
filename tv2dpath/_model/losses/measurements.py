"""The losses for measurements: least squares, and Huber's."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._maths.compiled import Floats, Mask
from ..._maths.noise import noise_level
from ..._maths.outliers import lone_cells, neighbours_range, tamed
from ..options import Options
from .base import Loss, NoiseLevel, Observations, Scorer

_CUTOFF = 1.345  # sigmas: it keeps 95% of the efficiency of least squares under Gaussian noise
_GROSS = 5.0  # sigmas: such a residual is an outlier, whatever its size
_FAINT_NOISE = 1e-4  # of the range of clean data


@dataclass(frozen=True)
class Gaussian(Loss):
    name, is_quadratic, glmnet_model = "gaussian", True, "GaussNet"


@dataclass(frozen=True, eq=False)
class Huber(Loss):
    """Its slope is no wilder than Gaussian noise, so the paper's formulas hold for it too."""

    cutoff: Any
    """A number, or one for each cell."""

    name, refused_rules = "huber", ("sqrt",)
    checks = "correlated noise", "uneven noise", "range"
    # For Gaussian noise at the usual cutoff: E[slope^2], and that over E[curvature].
    slope_variance, optimism = 0.710, 0.865

    @classmethod
    def for_data(cls, data: Observations, options: Options) -> "Huber":
        if (sigma := options.sigma) == 0:
            raise ValueError("family='huber' needs a positive sigma, which sets its cutoff")
        if sigma in (None, "auto") and (sigma := cls(math.inf).noise_level(data).sigma) == 0:
            return cls(4 * float(np.nanmax(np.abs(data.y))) or 1.0)  # no outlier: it never binds
        if (weights := data.weights) is None:
            return cls(_CUTOFF * sigma)
        return cls(_CUTOFF * sigma / np.sqrt(np.where(weights > 0, weights, weights.max())))

    @property
    def slope_limit(self) -> Any:
        return self.cutoff

    def of_cells(self, cells: Any) -> "Huber":
        return Huber(self.cutoff[cells]) if np.ndim(self.cutoff) else self

    def scaled(self, factor: float) -> "Huber":
        return Huber(self.cutoff * factor)

    def tamed(self, y: Floats) -> Floats:
        return tamed(y)

    def noise_level(self, data: Observations, offset: Any = None) -> NoiseLevel:
        """Data that are clean but for outliers get a level far below their features."""
        if offset is not None:
            data = data._replace(y=data.y - offset)
        y, weights = (
            tamed(data.y),
            ~np.isnan(data.y) * 1.0 if data.weights is None else data.weights,
        )
        rest = np.where(out := _outliers(data, 0.0), np.nan, y)
        if (
            0 < 2 * out.sum() < np.count_nonzero(weights)
            and not noise_level(rest, weights * ~out)[0]
        ):
            height = np.nanmax(rest) - np.nanmin(rest) or np.nanmax(y) - np.nanmin(y)
            return NoiseLevel(_FAINT_NOISE * float(height * weights[weights > 0].mean() ** 0.5))
        return super().noise_level(data._replace(y=y))

    def scorer(self, data: Observations, sigma: float) -> Scorer:
        """An outlier says nothing of its cell, and a fit that follows it is in error."""
        out, y = _outliers(data, _GROSS * sigma), np.nan_to_num(tamed(data.y))
        low, high = neighbours_range(np.where(out, np.nan, data.y))

        def score(f: Floats) -> tuple[Floats, Floats]:
            likely = np.clip(f, low, high)
            follows = np.abs(f - likely) > np.maximum(np.abs(y - likely) / 2, self.cutoff)
            return ~out * self.scored(y, f), (out & follows) * (f - likely) ** 2

        return score

    def deviance(self, target: Floats, f: Floats) -> Floats:
        slope = self.slope(target, f)
        return slope * (2 * (target - f) - slope)

    def scored(self, target: Floats, f: Floats) -> Floats:
        """Capped, or a fit would gain far more by reaching an outlier than its knots cost."""
        return np.minimum(self.deviance(target, f), (2 * _GROSS / _CUTOFF - 1) * self.cutoff**2)

    def slope(self, target: Floats, f: Floats) -> Floats:
        return self.possible(target, target - f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        """At a damping of 1 the quadratic model lies above the loss, and at 0 it is Newton's."""
        size = np.maximum(np.abs(target - f) / self.cutoff, 1.0)
        return np.where(size > 1, damping / size, 1.0)

    def possible(self, target: Floats, slope: Floats) -> Floats:
        return np.clip(slope, -self.cutoff, self.cutoff)

    def mismatch(self, target: Floats, f: Floats, slope: Floats) -> Floats:
        own = self.slope(target, f)
        return (own - slope) * (target - f - (own + slope) / 2)


def _outliers(data: Observations, least: float) -> Mask:
    within = tamed(data.y)
    return lone_cells(within, data.weights, least) | (np.abs(data.y - within) > 0)
