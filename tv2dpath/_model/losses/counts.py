"""The losses for counts: Poisson and binomial."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._maths.compiled import Floats, Mask
from ..options import FORMULAS
from .base import LARGEST_LOG, Loss, NoiseLevel, Observations
from .dispersion import dispersion

_MANY = 1e6  # a Poisson count with at least this mean is treated as Gaussian


@dataclass(frozen=True)
class _Counts(Loss):
    """The base class of the losses for counts."""

    default_sigma, refused_rules, checks = 1.0, ("sqrt", *FORMULAS), ("overdispersion", "range")

    def faults(self, data: Observations) -> Iterator[tuple[Mask, str]]:
        yield data.y < 0, "a count must not be negative"

    def local_noise(self, data: Observations) -> NoiseLevel:
        return dispersion(self, data)


@dataclass(frozen=True)
class Poisson(_Counts):
    """The Poisson loss, with the log link."""

    name, link_name, limits, size_argument = "poisson", "log", (0.0, math.inf), "exposure"
    mean_name, ratio_name, suits, glmnet_model = "rate", "rate", "counts", "FishNet"
    noise_deviance = 1.16  # at a mean count of 1.3

    def without_offset(self, data: Observations, offset: Floats) -> Observations:
        return data._replace(sizes=np.exp(offset) * (1.0 if data.sizes is None else data.sizes))

    def mean(self, f: Floats) -> Floats:
        return np.exp(np.minimum(f, LARGEST_LOG))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def quantile(self, level: Any, mean: Floats, dispersion: Floats) -> Floats:
        """A quantile of a new rate. Overdispersed counts are modelled as scaled Poisson counts."""
        from scipy.special import ndtri
        from scipy.stats import poisson

        few = dispersion * poisson.ppf(level, np.minimum(mean / dispersion, _MANY))
        return np.where(
            mean < _MANY * dispersion, few, mean + ndtri(level) * (mean * dispersion) ** 0.5
        )

    def start(self, target: Floats, weights: Floats) -> Floats:
        """The log of each cell's rate, after adding half a count at the overall rate."""
        rate = (weights * target).sum() / weights.sum() or 1.0
        return self.link((weights * target + 0.5) / (weights + 0.5 / rate))

    def deviance(self, target: Floats, f: Floats) -> Floats:
        return _count_deviance(target, f)

    def information(self, f: Floats) -> Floats:
        return self.mean(f)

    def derivatives(self, target: Floats, f: Floats, damping: float) -> tuple[Floats, Floats]:
        return target - (mean := self.mean(f)), mean


@dataclass(frozen=True)
class Binomial(_Counts):
    """The binomial loss, with the logit link.

    The probabilities of success and failure are computed separately, so that neither is lost to
    rounding near 1.
    """

    name, link_name, limits, size_argument = "binomial", "logit", (0.0, 1.0), "trials"
    mean_name, ratio_name, glmnet_model = "share", "odds", "LogNet"
    noise_deviance = 1.39  # for a fair coin

    def faults(self, data: Observations) -> Iterator[tuple[Mask, str]]:
        yield from super().faults(data)
        if data.sizes is None:
            yield data.y > 1, "without trials, a count of successes is at most 1"
        else:
            yield data.y > data.sizes, "there must not be more successes than trials"

    def mean(self, f: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-f, LARGEST_LOG)))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean) - np.log1p(-mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def quantile(self, level: Any, mean: Floats, dispersion: Floats) -> Floats:
        from scipy.stats import binom

        trials = np.maximum(np.rint(1 / dispersion), 1.0)
        return np.asarray(binom.ppf(level, trials, mean) / trials)

    def start(self, target: Floats, weights: Floats) -> Floats:
        share = ((weights * target).sum() + 0.5) / (weights.sum() + 1)
        prior = 0.5 / min(share, 1 - share)  # trials that hold half of the rarer outcome
        failures = weights * (1 - target) + prior * (1 - share)
        return np.log((weights * target + prior * share) / failures)

    def deviance(self, target: Floats, f: Floats) -> Floats:
        shared = np.log1p(np.exp(-np.abs(f)))
        successes = _count_deviance(target, np.minimum(f, 0) - shared)
        return successes + _count_deviance(1 - target, np.minimum(-f, 0) - shared)

    def slope(self, target: Floats, f: Floats) -> Floats:
        return target * self.mean(-f) - (1 - target) * self.mean(f)

    def information(self, f: Floats) -> Floats:
        return self.mean(f) * self.mean(-f)

    def derivatives(self, target: Floats, f: Floats, damping: float) -> tuple[Floats, Floats]:
        success, failure = self.mean(f), self.mean(-f)
        return target * failure - (1 - target) * success, success * failure


def _count_deviance(count: Floats, log_mean: Floats) -> Floats:
    """``2 (count log(count / mean) - count + mean)``, in a form that is stable for large counts."""
    count, log_mean = np.broadcast_arrays(count, log_mean)
    if count.all():
        excess = np.minimum(log_mean - np.log(count), LARGEST_LOG)
        return np.asarray(2 * count * (np.expm1(excess) - excess))
    out = np.array(2 * np.exp(np.minimum(log_mean, LARGEST_LOG)), order="C")
    some = np.flatnonzero(count != 0)
    out.put(some, _count_deviance(count.take(some), log_mean.take(some)))
    return out
