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
"""A hole's fill can stray, and its exponential must stay finite."""


class Observations(NamedTuple):
    y: Floats
    """NaN in the holes."""
    weights: Floats | None
    sizes: Floats | None
    """The exposure or the trials."""


Scorer = Callable[[Floats], tuple[Floats, Floats]]
"""From a fit to what each cell is charged: for its residual, and for following an outlier."""


class NoiseLevel(NamedTuple):
    sigma: float
    """Of a cell of weight 1: the root of the dispersion."""
    noiseless: Mask | None = None
    """The cells of padding, saturation and the like, if there are any."""
    blocks: int = 0
    """For an estimate from 2 x 2 blocks, how many of them could tell."""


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
    mean_name: ClassVar[str] = "value"
    ratio_name: ClassVar[str] = "mean"
    """What the exponential of an effect multiplies."""
    suits: ClassVar[str] = ""
    """The data, with noise that follows their level, for which a failed check suggests it."""

    default_sigma: ClassVar[float | None] = None
    """None has it estimated."""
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
    def for_data(cls, data: Observations, options: Options) -> "Loss":
        return cls()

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

    def of_cells(self, cells: Any) -> "Loss":
        """For the part of the table that an index picks."""
        return self

    def scaled(self, factor: float) -> "Loss":
        """For data that are multiplied by this, under the identity link."""
        return self

    def tamed(self, y: Floats) -> Floats:
        """With any values moved in whose exact size makes no difference to the fit."""
        return y

    def noise_level(self, data: Observations, offset: Any = None) -> NoiseLevel:
        """`offset` is a known part of the linear predictor."""
        return NoiseLevel(*noise_level(data.y if offset is None else data.y - offset, data.weights))

    def scorer(self, data: Observations, sigma: float) -> Scorer | None:
        """How a rule judges a fit to all the data, if not by its deviance."""
        return None

    def mean(self, f: Floats) -> Floats:
        return f

    def link(self, mean: Floats) -> Floats:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def quantile(self, level: Any, mean: Floats, dispersion: Floats) -> Floats:
        """Of a new target whose variance is `dispersion` times `variance`."""
        from scipy.special import ndtri

        return np.asarray(mean + ndtri(level) * np.sqrt(dispersion))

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
