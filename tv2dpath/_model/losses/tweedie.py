"""Tweedie's losses, for amounts whose variance is ``sigma^2 mean^power``, with the log link."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._maths.compiled import Floats, Mask
from ..options import FORMULAS, Options
from .base import BLOCKS_PER_DF, LARGEST_LOG, UNKNOWN, Loss, NoiseLevel, Observations
from .compound import MOST_CLAIMS, quantile_in_claims
from .dispersion import capped_mean, two_by_two

_MOST_STEPS, _SETTLED = 40, 1e-9  # Newton's step limit and tolerance, for the conjugate
_NEGLIGIBLE = 1e-100  # a mean below this share of its block's total counts as 0, to avoid overflow
_TINY = 1e-300
_SIMULATED, _ROUNDS = 8000, 6  # simulated blocks, and rounds of bias correction of the dispersion
_MANY_CLAIMS = 1e9  # a Poisson count of this mean is as good as constant


@dataclass(frozen=True)
class Tweedie(Loss):
    """Tweedie's loss.

    For a power between 1 and 2 the response is a Poisson sum of gamma amounts, and can be exactly
    0.
    """

    power: float

    name, link_name, limits = "tweedie", "log", (0.0, math.inf)
    suits = "amounts with zeros"
    options: ClassVar[tuple[str, ...]] = ("power",)
    refused_rules, checks = ("sqrt", *FORMULAS), ("overdispersion", "range")
    noise_deviance = 1.2  # at a coefficient of variation of about 1

    @classmethod
    def of(cls, options: Options) -> "Tweedie":
        return cls(options.power or 1.5)

    def faults(self, data: Observations) -> Iterator[tuple[Mask, str]]:
        yield data.y < 0, "an amount must not be negative"
        if self.power == 2:
            yield data.y == 0, "at a power of 2 amounts must be positive (a lower one allows 0)"

    @property
    def parameters(self) -> dict[str, float]:
        return {"power": self.power}

    def without_offset(self, data: Observations, offset: Floats) -> Observations:
        weights = self.information(offset) * (1.0 if data.weights is None else data.weights)
        return data._replace(y=data.y / np.exp(offset), weights=weights)

    def mean(self, f: Floats) -> Floats:
        return np.exp(np.minimum(f, LARGEST_LOG))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean**self.power

    def start(self, target: Floats, weights: Floats) -> Floats:
        """The log of the data, with a small amount in place of each zero."""
        amounts = target[target > 0]
        return np.log(
            np.where(target > 0, target, np.quantile(amounts, 0.1) if amounts.any() else 1)
        )

    def deviance(self, target: Floats, f: Floats) -> Floats:
        """The deviance, written in log(mean / target) so that no power is a special case."""
        none, rise = target == 0, 2 - self.power
        excess = np.clip(f - np.log(target + none), -LARGEST_LOG, LARGEST_LOG)
        some = target**rise * (_integral(rise, excess) - _integral(1 - self.power, excess))
        return np.asarray(2 * np.where(none, self.information(f) / (rise or 1.0), some))

    def slope(self, target: Floats, f: Floats) -> Floats:
        return self._lift(target, f) - self.information(f)

    def information(self, f: Floats) -> Floats:
        return self.mean((2 - self.power) * f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        return (self.power - 1) * self._lift(target, f) + (2 - self.power) * self.information(f)

    def possible(self, target: Floats, slope: Floats) -> Floats:
        most = target if self.power == 1 else np.where(target > 0, np.inf, 0.0)
        return np.clip(slope, -1 + 1e-12 if self.power == 2 else -np.inf, most)

    def mismatch(self, target: Floats, f: Floats, slope: Floats) -> Floats:
        """The Fenchel-Young gap, which has no closed form.

        Newton's method finds the move from f to the point whose slope is `slope`. That move is the
        root of a difference of two logs, which is monotone and bends one way only.
        """
        down, up, lift, sink = (
            self.power - 1,
            2 - self.power,
            self._lift(target, f),
            self.information(f),
        )
        more, less = np.maximum(slope, 0) + _TINY, np.maximum(-slope, 0) + _TINY
        move = np.zeros_like(f)
        for _ in range(_MOST_STEPS):
            falling, rising = lift * np.exp(-down * move), sink * np.exp(up * move)
            rate = up * rising / (rising + more) + down * falling / (falling + less) + _TINY
            step = (np.log(falling + less) - np.log(rising + more)) / rate
            before, move = move, np.clip(move + step, -LARGEST_LOG, LARGEST_LOG)
            if np.abs(move - before).max() < _SETTLED:
                break
        return lift * _integral(-down, move) - sink * _integral(up, move) - slope * move

    def quantile(self, level: Any, mean: Floats, dispersion: Floats) -> Floats:
        """A quantile of a new target, which is exact if few claims are expected.

        Otherwise the nonzero part is approximated by a gamma distribution with the same two
        moments.
        """
        from scipy.special import gammaincinv

        some, mean = np.ones_like(mean), mean + _TINY
        if self.power < 2:
            some = -np.expm1(-(mean ** (2 - self.power)) / ((2 - self.power) * dispersion))
        spread = np.maximum(some * (1 + dispersion * mean ** (self.power - 2)) - 1, 1e-12)
        share = np.maximum(1 - (1 - level) / some, 0.0)
        found = np.asarray(gammaincinv(1 / spread, share) * spread * mean / some)
        if not 1 < self.power < 2:
            return found
        claims = mean ** (2 - self.power) / ((2 - self.power) * dispersion)
        exact = quantile_in_claims(level, claims, (2 - self.power) / (self.power - 1))
        return np.where(claims < MOST_CLAIMS, exact * mean / claims, found)

    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        if self.power == 2:
            return random.gamma(1 / dispersion, mean * dispersion)
        expected = mean ** (2 - self.power) / ((2 - self.power) * dispersion)
        few = random.poisson(np.minimum(expected, _MANY_CLAIMS))
        claims, size = np.where(expected < _MANY_CLAIMS, few, expected), mean / (expected + _TINY)
        if self.power == 1:
            return claims * size
        shape = (2 - self.power) / (self.power - 1)
        return random.gamma(claims * shape, size / shape)

    def local_noise(self, data: Observations) -> NoiseLevel:
        """The noise level from Pearson's statistic on 2 x 2 blocks, corrected by simulation.

        The statistic is biased low where the noise is as large as the mean. So the estimate is the
        dispersion at which simulated blocks give the same statistic.
        """
        from scipy.ndimage import uniform_filter

        seen, y = ~np.isnan(data.y), np.nan_to_num(data.y)
        weights = 1.0 * seen if data.weights is None else data.weights
        local = np.abs(uniform_filter(y, 3)) / np.maximum(uniform_filter(1.0 * seen, 3), 0.1)
        weights = two_by_two(weights)
        whole = (weights > 0).all(axis=0)
        found = self._statistics(two_by_two(y)[:, whole], weights := weights[:, whole])
        if len(found) == 0:
            return UNKNOWN
        picks = np.arange(_SIMULATED) * whole.sum() // _SIMULATED
        means, weights = two_by_two(local)[:, whole].mean(axis=0)[picks], weights[:, picks]
        estimate = observed = capped_mean(found)
        for _ in range(_ROUNDS if observed > 0 else 0):
            blocks = self.draw(means + 0 * weights, estimate / weights, np.random.default_rng(0))
            if (simulated := self._statistics(blocks, weights)).any():
                estimate *= float(np.clip(observed / (capped_mean(simulated) or observed), 0.5, 2))
        return NoiseLevel(math.sqrt(estimate), len(found) / BLOCKS_PER_DF)

    def _statistics(self, blocks: Floats, weights: Floats) -> Floats:
        """Each block's Pearson statistic against the product of its margins, if none is 0."""
        cells = blocks.reshape(2, 2, -1)
        shares = cells.sum(axis=0) / (blocks.sum(axis=0) + _TINY)
        means = (cells.sum(axis=1)[:, None] * shares).reshape(4, -1)
        free = (means > _NEGLIGIBLE * blocks.sum(axis=0)).all(axis=0)
        means, moved = means[:, free], (blocks[0] - means[0])[free]
        variances = (means ** (self.power - 2) / weights[:, free]).sum(axis=0)
        return np.asarray((moved / means).sum(axis=0) ** 2 / variances)

    def _lift(self, target: Floats, f: Floats) -> Floats:
        return target * self.mean((1 - self.power) * f)


@dataclass(frozen=True)
class Gamma(Tweedie):
    """The gamma loss: Tweedie's with a power of 2."""

    name, suits, options = "gamma", "positive amounts", ()

    @classmethod
    def of(cls, options: Options) -> "Gamma":
        return cls(2.0)


def _integral(rate: float, end: Floats) -> Floats:
    """The integral of ``exp(rate t)`` from 0 to `end`."""
    return np.expm1(rate * end) / rate if rate else end
