"""The noise model: what the rules assume of the errors."""

import math
from dataclasses import dataclass

import numpy as np

from .._maths.compiled import Floats, Shape
from .correlation import Correlation
from .losses.base import FEWEST_DF

MOST_UNCERTAINTY = (2 * FEWEST_DF) ** -0.5

_SOURCES = {
    "given": "assumed, as given",
    "family": "assumed, as for counts with no overdispersion",
    "neighbours": "estimated from neighbouring cells",
    "residuals": "estimated from a mixed model's residuals",
    "clean": "estimated, for data that show no noise",
    "replicates": "estimated from the spread within cells",
}


class ModelWarning(UserWarning):
    """The data do not suit the model."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Errors with variance sigma^2 / weight, in the cells that have noise."""

    sigma: float
    mean_weight: float
    estimated: bool = False
    share: float = 1.0
    """The share of the observed cells that have noise."""
    correlations: tuple[Correlation, Correlation] | None = None
    """The correlations down and across. None for noise that is taken to be independent."""
    source: str | None = None
    """A key of `_SOURCES`. None in a result that an earlier release saved."""
    df: float | None = None
    """The degrees of freedom of the estimate of sigma, as in `NoiseLevel`."""

    @property
    def origin(self) -> str:
        """Where sigma came from, in words."""
        return _SOURCES.get(self.source or "", "estimated" if self.estimated else "assumed")

    @property
    def uncertainty(self) -> float:
        """The standard error of an estimated sigma, over sigma; otherwise NaN."""
        return math.nan if self.df is None else (2 * max(self.df, 0.5)) ** -0.5

    def doubts(self) -> list[Warning]:
        """A warning if sigma is too uncertain, for functions that run no checks of the model."""
        return [ModelWarning(self.doubt)] if self.uncertainty > MOST_UNCERTAINTY else []

    @property
    def doubt(self) -> str:
        return (
            f"These data cannot tell signal from noise: the estimate of sigma ({self.sigma:.3g}) "
            f"rests on {self.df:.1f} degrees of freedom, and may be far off. If you know the noise "
            "level, give sigma."
        )

    @property
    def variance(self) -> float:
        """The variance of a noisy cell of average weight."""
        return self.sigma**2 / self.mean_weight

    @property
    def deviation(self) -> float:
        return math.sqrt(self.variance)

    @property
    def is_white(self) -> bool:
        """Whether every degree of freedom absorbs the same amount of noise."""
        return self.sigma == 0 or (self.share == 1 and self.correlations is None)

    def inflation(self, shape: Shape) -> float:
        """The variance of the mean of a large region, over that with no correlation."""
        return float(self.line_costs(shape, 0)[-1] / self.share)

    def line_costs(self, shape: Shape, side: int) -> Floats:
        """The noise absorbed by the mean of 1, 2, ... whole rows (side 0) or columns (side 1)."""
        pair = self.correlations or (Correlation(), Correlation())
        along, across = (pair[axis].inflation(shape[axis]) for axis in (side, 1 - side))
        return np.asarray(self.share * along * across[-1])

    def pattern(self, shape: Shape, random: np.random.Generator) -> Floats:
        """A random draw of the noise, with unit variances."""
        draw = random.choice([-1.0, 1.0], shape)
        for axis, correlation in enumerate(self.correlations or ()):
            draw = correlation.colour(draw, axis)
        return draw
