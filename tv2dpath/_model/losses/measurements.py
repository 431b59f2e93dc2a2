"""The losses for measurements: least squares, and Huber's."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._maths.compiled import Floats
from ..._maths.noise import count_blips, lagged_sizes
from ..._maths.outliers import (
    far_cells,
    least_departures,
    local_medians,
    lone_cells,
    neighbours_range,
)
from ..options import Options
from .base import UNKNOWN, Loss, NoiseLevel, Observations, Scorer

CUTOFF = 1.345  # sigmas: it keeps 95% of the efficiency of least squares under Gaussian noise
GROSS = 5.0  # sigmas: any larger residual is an outlier, and its size no longer matters
_INCREDIBLE = 4.0  # sigmas: such a residual gets half weight in the estimate of sigma
_MEDIAN_SQUARE = 0.455  # the median of a squared standard Gaussian
_FAINT_CUTOFF = 0.05  # the loss is nearly linear if cutoff / mean absolute deviation is below this
_FAINT_NOISE = 1e-4  # the sigma assumed for clean data, as a share of their range


@dataclass(frozen=True)
class Gaussian(Loss):
    """The squared-error loss."""

    name, is_quadratic, glmnet_model = "gaussian", True, "GaussNet"


@dataclass(frozen=True, eq=False)
class Huber(Loss):
    """Huber's loss: quadratic up to a cutoff, and linear beyond it.

    Its slope has tails no heavier than Gaussian noise, so the paper's formulas hold for it too.
    """

    cutoff: Any
    """The residual at which the loss turns linear: one number, or one for each cell."""

    name, refused_rules, is_robust = "huber", ("sqrt",), True
    checks = "correlated noise", "uneven noise", "range"
    # For Gaussian noise at the usual cutoff: E[slope^2], and that over E[curvature].
    slope_variance, optimism = 0.710, 0.865

    @classmethod
    def of(cls, options: Options) -> "Huber":
        if options.sigma == 0:
            raise ValueError("family='huber' needs a positive sigma, which sets its cutoff")
        return cls(math.inf)

    def with_sigma(self, data: Observations, sigma: float) -> "Huber":
        if sigma == 0:  # no noise and no outlier: the cutoff never binds
            return Huber(4 * float(np.nanmax(np.abs(data.y))) or 1.0)
        if (weights := data.weights) is None:
            return Huber(CUTOFF * sigma)
        return Huber(CUTOFF * sigma / np.sqrt(np.where(weights > 0, weights, weights.max())))

    @property
    def slope_limit(self) -> Any:
        return self.cutoff

    def is_nearly_linear(self, targets: Floats) -> bool:
        deviation = np.nanmean(np.abs(targets - np.nanmean(targets)))
        return bool(np.max(self.cutoff) < _FAINT_CUTOFF * deviation)

    def of_cells(self, cells: Any) -> "Huber":
        return Huber(self.cutoff[cells]) if np.ndim(self.cutoff) else self

    def scaled(self, factor: float) -> "Huber":
        return Huber(self.cutoff * factor)

    def local_noise(self, data: Observations) -> NoiseLevel:
        """The estimate of sigma from blocks, or `UNKNOWN` if most changes are in single cells.

        Blocks cannot tell whether such changes are outliers or rounding.
        """
        y, out = data.y, lone_cells(data.y, data.weights, 0.0)
        has_ties = out.any() and (lagged_sizes(y, data.weights, 1, 1) == 0).any()
        if has_ties and count_blips(np.where(out, np.nan, y), data.weights) < out.sum():
            return UNKNOWN
        return super().local_noise(data)

    def credence(self, squares: Floats, variance: float, step: float) -> Floats:
        """Robustness weights, scaled by the smaller of the variance and a median-based estimate.

        Outliers inflate the variance but not the median, and rounding deflates only the median.
        """
        robust = max(float(np.median(squares)) / _MEDIAN_SQUARE, step**2 / 4)
        ratios = squares / (_INCREDIBLE**2 * (min(variance, robust) or variance))
        return 1 / (1 + np.minimum(ratios, 1e10) ** 4)

    def least_sigma(self, data: Observations) -> float:
        """A sigma for clean data, far below their features, so that any outliers are removed."""
        y, out = data.y, lone_cells(data.y, data.weights, 0.0)
        if super().local_noise(data).sigma == 0 and not out.any():
            return 0.0
        rest = y[~out & ~np.isnan(y)]
        height = np.ptp(rest) if len(rest) else 0.0
        weight = 1.0 if data.weights is None else data.weights[data.weights > 0].mean()
        height = (
            height or (np.nanmax(y) - np.nanmin(y)) / 100
        )  # the data are constant but for outliers
        return _FAINT_NOISE * float(height * weight**0.5)

    def scorer(self, data: Observations, sigma: float, expected: Floats) -> Scorer:
        """A scorer that ignores outliers' residuals, and penalises a fit that follows them."""
        y, weights = np.nan_to_num(data.y), 1.0 if data.weights is None else data.weights
        out = lone_cells(data.y, data.weights, GROSS * sigma)
        if (known := ~np.isnan(expected)).any():
            apart = np.minimum(np.abs(data.y - expected), np.abs(data.y - local_medians(data.y)))
            # A cell on an edge is far from a smooth fit too, but it agrees with some 2 x 2 block.
            apart = np.fmin(apart * np.sqrt(weights), least_departures(data.y, data.weights))
            out = np.where(known, apart > GROSS * sigma, out)
        out |= far_cells(data.y)
        low, high = neighbours_range(np.where(out, expected, data.y))

        def score(f: Floats) -> tuple[Floats, Floats]:
            likely = np.clip(f, low, high)
            halfway = np.minimum(np.abs(y - likely) / 2, high.max() - low.min())
            # Only the part of the error that leads towards the outlier is owed to it.
            pull = np.clip(f, np.minimum(likely, y), np.maximum(likely, y)) - likely
            follows = np.abs(pull) > np.maximum(halfway, self.cutoff)
            return ~out * self.scored(y, f), (out & follows) * pull**2

        return score

    def deviance(self, target: Floats, f: Floats) -> Floats:
        slope = self.slope(target, f)
        return slope * (2 * (target - f) - slope)

    def scored(self, target: Floats, f: Floats) -> Floats:
        """The capped deviance.

        Without the cap, a fit would gain far more by reaching an outlier than its knots cost.
        """
        return np.minimum(self.deviance(target, f), (2 * GROSS / CUTOFF - 1) * self.cutoff**2)

    def slope(self, target: Floats, f: Floats) -> Floats:
        return self.possible(target, target - f)

    def working_weights(self, target: Floats, f: Floats) -> Floats:
        return self.curvature(target, f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        """The Newton weight.

        At a damping of 1 the quadratic model lies above the loss, and at 0 it is Newton's.
        """
        size = np.maximum(np.abs(target - f) / self.cutoff, 1.0)
        return np.where(size > 1, damping / size, 1.0)

    def possible(self, target: Floats, slope: Floats) -> Floats:
        return np.clip(slope, -self.cutoff, self.cutoff)

    def mismatch(self, target: Floats, f: Floats, slope: Floats) -> Floats:
        own = self.slope(target, f)
        return (own - slope) * (target - f - (own + slope) / 2)
