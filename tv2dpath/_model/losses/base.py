"""The interface of a loss, with least squares as the default behaviour.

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
"""The cap on an exponent, so that an extreme imputed value has a finite exponential."""


class Observations(NamedTuple):
    """A table's values, with their weights and their exposure or trials."""

    y: Floats
    """NaN in the holes."""
    weights: Floats | None
    sizes: Floats | None
    """The exposure or the trials."""


Scorer = Callable[[Floats], tuple[Floats, Floats]]
"""A function from a fit to two costs per cell: for its residual, and for following an outlier."""


FEWEST_DF = 5.0
"""The fewest degrees of freedom for a reliable estimate of sigma.

With fewer, the estimate is off by a factor of 2 more than once in twenty.
"""

BLOCKS_PER_DF = 4.0
"""The number of overlapping, robustly averaged blocks that are worth one residual for sigma."""


class NoiseLevel(NamedTuple):
    """An estimate of sigma."""

    sigma: float
    """The noise level of a cell of weight 1: the square root of the dispersion."""
    df: float
    """The degrees of freedom of Gaussian residuals that would give an equally precise estimate."""
    source: str = "neighbours"
    """One of ``"neighbours"``, ``"residuals"``, ``"replicates"`` and ``"clean"``."""
    noiseless: Mask | None = None
    """The cells that have no noise, such as padding or saturated regions, if there are any."""


UNKNOWN = NoiseLevel(math.nan, 0.0)


@dataclass(frozen=True, eq=False)
class Loss:
    """The base class of the losses.

    Its fields are the family's parameters, and are saved with a result.
    """

    name: ClassVar[str]
    link_name: ClassVar[str] = "identity"
    """With the identity, the data are centred and scaled for the engines."""
    limits: ClassVar[tuple[float, float]] = -math.inf, math.inf
    """The lower and upper limits of the mean."""
    size_argument: ClassVar[str | None] = None
    """The name of the argument that holds the counts' denominators."""
    options: ClassVar[tuple[str, ...]] = ()
    """The options that only this family takes."""
    mean_name: ClassVar[str] = "value"
    ratio_name: ClassVar[str] = "mean"
    """What the exponential of an effect multiplies."""
    suits: ClassVar[str] = ""
    """The kind of data, with level-dependent noise, for which a failed check suggests this family.
    """

    default_sigma: ClassVar[float | None] = None
    """The sigma to assume if none is given. None means that it is estimated."""
    is_robust: ClassVar[bool] = False
    """Whether the loss downweights outliers.

    Sigma defines them, so even a fit at given lambdas needs sigma.
    """
    noise_deviance: ClassVar[float] = 1.0
    """The largest expected deviance of a cell of pure noise, over its variance."""
    optimism: ClassVar[float] = 1.0
    """The expected drop in deviance per degree of freedom, over the variance."""
    slope_variance: ClassVar[float] = 1.0
    """The variance of `slope`, over the Fisher information."""

    is_quadratic: ClassVar[bool] = False
    glmnet_model: ClassVar[str | None] = None
    refused_rules: ClassVar[tuple[str, ...]] = ()
    checks: ClassVar[tuple[str, ...]] = ("correlated noise", "uneven noise", "outliers", "range")

    @classmethod
    def of(cls, options: Options) -> "Loss":
        return cls()

    def with_sigma(self, data: Observations, sigma: float) -> "Loss":
        """This loss tuned to a noise level. Only a robust loss changes."""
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
        """The slope at which the loss turns from quadratic to linear, or None if it does not."""
        return None

    def is_nearly_linear(self, targets: Floats) -> bool:
        """Whether the loss is linear over nearly all the targets' range, as in a linear program."""
        return False

    def of_cells(self, cells: Any) -> "Loss":
        """The loss for the part of the table that an index selects."""
        return self

    def scaled(self, factor: float) -> "Loss":
        """The loss for data that are multiplied by `factor`, under the identity link."""
        return self

    def without_offset(self, data: Observations, offset: Floats) -> Observations | None:
        """Data that pose the same problem with no offset. None if the family has no such data."""
        return None if self.has_link else data._replace(y=data.y - offset)

    def local_noise(self, data: Observations) -> NoiseLevel:
        """The quick estimate of sigma, from 2 x 2 blocks. It is NaN if the blocks give none."""
        sigma, noiseless, blocks = noise_level(data.y, data.weights)
        return NoiseLevel(sigma, blocks / BLOCKS_PER_DF, noiseless=noiseless)

    def credence(self, squares: Floats, variance: float, step: float) -> Floats:
        """A robustness weight for each squared residual, from 0 for an outlier to 1 for noise.

        `variance` is the current estimate for the noise, and `step` is the data's rounding step.
        """
        return np.ones_like(squares)

    def least_sigma(self, data: Observations) -> float:
        """The sigma for data in which no noise was found."""
        return 0.0

    def scorer(self, data: Observations, sigma: float, expected: Floats) -> Scorer | None:
        """How a rule judges a fit to all the data, if not by its deviance.

        `expected` is a robust fit, and is NaN where the neighbouring cells must be used instead.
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
        """The quantile of a new target whose variance is `dispersion` times `variance`."""
        from scipy.special import ndtri

        return np.asarray(mean + ndtri(level) * np.sqrt(dispersion))

    def draw(self, mean: Floats, dispersion: Floats, random: np.random.Generator) -> Floats:
        """Random new targets with this mean and dispersion."""
        return self.quantile(random.uniform(1e-12, 1, mean.shape), mean, dispersion)

    def off_limits(self, f: Floats, margin: Floats) -> Floats:
        """`f` clipped to keep the mean `margin` from its limits, where the loss can be infinite."""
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
        """The negative derivative of half the deviance with respect to f."""
        return target - self.mean(f)

    def information(self, f: Floats) -> Floats:
        """The Fisher information: the expected second derivative of half the deviance."""
        return np.ones_like(f)

    def working_weights(self, target: Floats, f: Floats) -> Floats:
        """The weights of the least-squares approximation to the loss near f, as in a GLM."""
        return self.information(f)

    def curvature(self, target: Floats, f: Floats, damping: float = 1.0) -> Floats:
        """The weight in a Newton step. `damping` matters only where the loss is straight."""
        return self.information(f)

    def derivatives(self, target: Floats, f: Floats, damping: float) -> tuple[Floats, Floats]:
        """`slope` and `curvature` together, for a loss that can share work between them."""
        return self.slope(target, f), self.curvature(target, f, damping)

    def possible(self, target: Floats, slope: Floats) -> Floats:
        """The nearest slope that some f has: the domain of the conjugate."""
        return np.clip(slope, target - self.limits[1], target - self.limits[0])

    def mismatch(self, target: Floats, f: Floats, slope: Floats) -> Floats:
        """The Fenchel-Young gap of half the deviance. It is 0 if `slope` is the one at f.

        This form, and that of `slope` and `possible`, holds for a canonical link.
        """
        return self.deviance(np.clip(target - slope, *self.limits), f) / 2
