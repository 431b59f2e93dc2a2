"""The losses.

A cell has a *target* and a *mass*. For counts, the target is the count over the exposure or the
trials, and the mass is the weight times those. Otherwise they are the value and the weight. A loss
gives everything per unit of mass, at the linear predictor f.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._maths.compiled import Floats

HUBER_CUTOFF = 1.345
"""In sigmas. It keeps 95% of the efficiency of least squares under Gaussian noise."""

_LARGEST_LOG = 300.0  # a hole's fill can stray, and its exponential must stay finite
_GROSS = 5 / HUBER_CUTOFF  # in cutoffs: a residual of 5 sigma is an outlier, whatever its size


@dataclass(frozen=True)
class Loss:
    """The methods here are those of least squares, which the other losses override."""

    name: ClassVar[str]
    size_name: ClassVar[str | None] = None
    """For counts, the argument that holds what they are out of."""
    limits: ClassVar[tuple[float, float]] = -math.inf, math.inf
    """Of the mean."""
    noise_deviance: ClassVar[float] = 1.0
    """The most that pure noise leaves in a cell on average, over its variance."""
    optimism: ClassVar[float] = 1.0
    """What a degree of freedom takes off the deviance, over the variance."""
    slope_variance: ClassVar[float] = 1.0
    """Over that of the residual."""

    def of_cells(self, cells: Any) -> "Loss":
        """For the part of the table that an index picks."""
        return self

    def mean(self, f: Floats) -> Floats:
        return f

    def link(self, mean: Floats) -> Floats:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def start(self, target: Floats, mass: Floats) -> Floats:
        """A finite f close to the data."""
        return target

    def deviance(self, target: Floats, f: Floats) -> Floats:
        return (target - f) ** 2

    def scored(self, target: Floats, f: Floats) -> Floats:
        """The deviance by which a rule judges a fit."""
        return self.deviance(target, f)

    def slope(self, target: Floats, f: Floats) -> Floats:
        """Of half the deviance, downhill."""
        return target - self.mean(f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        """The working weight. `damping` matters only where the loss is straight."""
        return np.ones_like(f)

    def possible(self, target: Floats, slope: Floats) -> Floats:
        """The nearest slope that some f has: the domain of the conjugate."""
        return np.clip(slope, target - self.limits[1], target - self.limits[0])

    def mismatch(self, target: Floats, f: Floats, slope: Floats) -> Floats:
        """The Fenchel-Young gap of half the deviance. It is 0 if `slope` is the one at f."""
        return self.deviance(np.clip(target - slope, *self.limits), f) / 2


@dataclass(frozen=True)
class Gaussian(Loss):
    name = "gaussian"


@dataclass(frozen=True)
class Poisson(Loss):
    name, size_name, limits = "poisson", "exposure", (0.0, math.inf)
    noise_deviance = 1.16  # at a mean count of 1.3

    def mean(self, f: Floats) -> Floats:
        return np.exp(np.minimum(f, _LARGEST_LOG))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def start(self, target: Floats, mass: Floats) -> Floats:
        """The cell's rate with half a count more, at the overall rate."""
        rate = (mass * target).sum() / mass.sum() or 1.0
        return self.link((mass * target + 0.5) / (mass + 0.5 / rate))

    def deviance(self, target: Floats, f: Floats) -> Floats:
        return _count_deviance(target, f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        return self.mean(f)


@dataclass(frozen=True)
class Binomial(Loss):
    """Each side is worked out from its own probability, so that neither is lost beside 1."""

    name, size_name, limits = "binomial", "trials", (0.0, 1.0)
    noise_deviance = 1.39  # for a fair coin

    def mean(self, f: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-f, _LARGEST_LOG)))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean) - np.log1p(-mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def start(self, target: Floats, mass: Floats) -> Floats:
        share = ((mass * target).sum() + 0.5) / (mass.sum() + 1)
        prior = 0.5 / min(share, 1 - share)  # trials that hold half of the rarer outcome
        return np.log((mass * target + prior * share) / (mass * (1 - target) + prior * (1 - share)))

    def deviance(self, target: Floats, f: Floats) -> Floats:
        shared = np.log1p(np.exp(-np.abs(f)))
        successes = _count_deviance(target, np.minimum(f, 0) - shared)
        return successes + _count_deviance(1 - target, np.minimum(-f, 0) - shared)

    def slope(self, target: Floats, f: Floats) -> Floats:
        return target * self.mean(-f) - (1 - target) * self.mean(f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        return self.mean(f) * self.mean(-f)


@dataclass(frozen=True, eq=False)
class Huber(Loss):
    cutoff: Any
    """A number, or one for each cell."""

    name = "huber"
    # For Gaussian noise at the usual cutoff: E[slope^2], and that over E[curvature].
    slope_variance, optimism = 0.710, 0.865

    def of_cells(self, cells: Any) -> "Huber":
        return Huber(self.cutoff[cells]) if np.ndim(self.cutoff) else self

    def deviance(self, target: Floats, f: Floats) -> Floats:
        slope = self.slope(target, f)
        return slope * (2 * (target - f) - slope)

    def scored(self, target: Floats, f: Floats) -> Floats:
        """Capped, or a fit would gain far more by reaching an outlier than its knots cost."""
        return np.minimum(self.deviance(target, f), (2 * _GROSS - 1) * self.cutoff**2)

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


LOSSES: dict[str, type[Loss]] = {loss.name: loss for loss in (Gaussian, Poisson, Binomial, Huber)}


def _count_deviance(count: Floats, log_mean: Floats) -> Floats:
    """``2 (count log(count / mean) - count + mean)``, in a form that large counts do not spoil."""
    none = count == 0
    excess = np.minimum(log_mean - np.log(count + none), _LARGEST_LOG)
    return np.asarray(2 * np.where(none, np.exp(excess), count * (np.expm1(excess) - excess)))
