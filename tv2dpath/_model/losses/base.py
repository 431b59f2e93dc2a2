"""What a loss must answer. The answers here are those of least squares.

A loss works on one cell's *target*, per unit of *prior weight*, at the linear predictor f. For
counts, the target is the count over the exposure or the trials, and the prior weight is the user's
weight times those. Otherwise they are the value and the weight.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Mask
from ..._maths.noise import noise_level
from ..options import Options

LARGEST_LOG = 300.0
"""An imputed value can stray, and its exponential must stay finite."""


class Observations(NamedTuple):
    y: Floats
    """NaN in the holes."""
    weights: Floats | None
    sizes: Floats | None
    """The exposure or the trials."""


Scorer = Callable[[Floats], tuple[Floats, Floats]]
"""From a fit to what each cell is charged: for its residual, and for following an outlier."""


FEWEST_DF = 5.0
"""With fewer, an estimate of sigma is off by a factor of 2 more than once in twenty."""

BLOCKS_PER_DF = 4.0
"""Overlapping blocks, robustly averaged, tell sigma as well as this much fewer residuals."""


class NoiseLevel(NamedTuple):
    """An estimate of sigma."""

    sigma: float
    """Of a cell of weight 1: the root of the dispersion."""
    df: float
    """Gaussian residuals with this many degrees of freedom would tell it as precisely."""
    source: str = "neighbours"
    """Or ``"residuals"``, ``"replicates"`` or ``"clean"``."""
    noiseless: Mask | None = None
    """The cells of padding, saturation and the like, if there are any."""


UNKNOWN = NoiseLevel(math.nan, 0.0)


@dataclass(frozen=True, eq=False)
class Loss:
    """Its fields are the family's parameters, and are saved with a result."""

    name: ClassVar[str]
    link_name: ClassVar[str] = "identity"
    """With the identity, the data are centred and scaled for the engines."""
    limits: ClassVar[tuple[float, float]] = -math.inf, math.inf
    """Of the mean."""
    size_argument: ClassVar[str | None] = None
    """The argument that holds what the counts are out of."""
    options: ClassVar[tuple[str, ...]] = ()
    """Those that only this family takes."""
    mean_name: ClassVar[str] = "value"
    ratio_name: ClassVar[str] = "mean"
    """What the exponential of an effect multiplies."""
    suits: ClassVar[str] = ""
    """The data, with noise that follows their level, for which a failed check suggests it."""

    default_sigma: ClassVar[float | None] = None
    """None has it estimated."""
    is_robust: ClassVar[bool] = False
    """Whether it discounts outliers. Sigma tells those, so a fit at given lambdas needs it."""
    noise_deviance: ClassVar[float] = 1.0
    """The most that pure noise leaves in a cell on average, over its variance."""
    optimism: ClassVar[float] = 1.0
    """What a degree of freedom takes off the deviance, over the variance."""
    slope_variance: ClassVar[float] = 1.0
    """Over the information."""

    is_quadratic: ClassVar[bool] = False
    glmnet_model: ClassVar[str | None] = None
    refused_rules: ClassVar[tuple[str, ...]] = ()
    checks: ClassVar[tuple[str, ...]] = ("correlated noise", "uneven noise", "outliers", "range")

    @classmethod
    def of(cls, options: Options) -> "Loss":
        return cls()

    def with_sigma(self, data: Observations, sigma: float) -> "Loss":
        """For a robust loss."""
        return self

    def faults(self, data: Observations) -> Iterator[tuple[Mask, str]]:
        """The cells that the family cannot have, with the rule that they break."""
        return iter(())

    @property
    def parameters(self) -> dict[str, float]:
        """The options that define it, beside the family's name."""
        return {}

    @property
    def has_link(self) -> bool:
        return self.link_name != "identity"

    @property
    def slope_limit(self) -> Any:
        """None, unless the loss is a parabola that goes on straight once its slope is this."""
        return None

    def is_nearly_linear(self, targets: Floats) -> bool:
        """Whether it is straight over nearly all of their range, as in a linear programme."""
        return False

    def of_cells(self, cells: Any) -> "Loss":
        """For the part of the table that an index picks."""
        return self

    def scaled(self, factor: float) -> "Loss":
        """For data that are multiplied by this, under the identity link."""
        return self

    def without_offset(self, data: Observations, offset: Floats) -> Observations | None:
        """Data that pose the same problem with no offset. None if the family has no such data."""
        return None if self.has_link else data._replace(y=data.y - offset)

    def local_noise(self, data: Observations) -> NoiseLevel:
        """The quick estimate, from 2 x 2 blocks. It is NaN if those cannot tell."""
        sigma, noiseless, blocks = noise_level(data.y, data.weights)
        return NoiseLevel(sigma, blocks / BLOCKS_PER_DF, noiseless=noiseless)

    def credence(self, squares: Floats, variance: float, step: float) -> Floats:
        """How far each of these squared residuals is noise, and not an outlier.

        `variance` is that of the noise so far, and `step` what the data were rounded to.
        """
        return np.ones_like(squares)

    def least_sigma(self, data: Observations) -> float:
        """The sigma for data in which no noise was found."""
        return 0.0

    def scorer(self, data: Observations, sigma: float, expected: Floats) -> Scorer | None:
        """How a rule judges a fit to all the data, if not by its deviance.

        `expected` is a robust fit, and NaN where the neighbouring cells have to do.
        """
        return None

    def mean(self, f: Floats) -> Floats:
        return f

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean_slope(self, f: Floats) -> Floats:
        """The derivative of `mean`, for any link."""
        return np.asarray(np.sqrt(self.information(f) * self.variance(self.mean(f))))

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def quantile(self, level: Any, mean: Floats, dispersion: Floats) -> Floats:
        """Of a new target whose variance is `dispersion` times `variance`."""
        from scipy.special import ndtri

        return np.asarray(mean + ndtri(level) * np.sqrt(dispersion))

    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        """New targets."""
        return self.quantile(random.uniform(1e-12, 1, mean.shape), mean, dispersion)

    def off_limits(self, f: Floats, margin: Floats) -> Floats:
        """With the mean kept this far from its limits, where a wrong one would cost without end."""
        if not self.has_link:
            return f
        return np.clip(f, self.link(self.limits[0] + margin), self.link(self.limits[1] - margin))

    def start(self, target: Floats, weights: Floats) -> Floats:
        """A finite f close to the data."""
        return target

    def deviance(self, target: Floats, f: Floats) -> Floats:
        return (target - f) ** 2

    def scored(self, target: Floats, f: Floats) -> Floats:
        """The deviance by which a rule judges a prediction."""
        return self.deviance(target, f)

    def slope(self, target: Floats, f: Floats) -> Floats:
        """Of half the deviance, downhill."""
        return target - self.mean(f)

    def information(self, f: Floats) -> Floats:
        """The expected curvature."""
        return np.ones_like(f)

    def working_weights(self, target: Floats, f: Floats) -> Floats:
        """Of the least-squares problem that stands for the loss near f, as in a GLM."""
        return self.information(f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        """The weight in a Newton step. `damping` matters only where the loss is straight."""
        return self.information(f)

    def possible(self, target: Floats, slope: Floats) -> Floats:
        """The nearest slope that some f has: the domain of the conjugate."""
        return np.clip(slope, target - self.limits[1], target - self.limits[0])

    def mismatch(self, target: Floats, f: Floats, slope: Floats) -> Floats:
        """The Fenchel-Young gap of half the deviance. It is 0 if `slope` is the one at f.

        This form, and that of `slope` and `possible`, holds for a canonical link.
        """
        return self.deviance(np.clip(target - slope, *self.limits), f) / 2
