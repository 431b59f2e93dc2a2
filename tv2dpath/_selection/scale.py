"""The units in which a search measures scores and lambdas. The noise sets them."""

from typing import NamedTuple

import numpy as np

from .._input.data import Data
from .._model.noise import Noise

CLEARLY = 25
"""A score is clearly worse than another once it is higher by this many units."""

_CLEAN = 1e-6  # the sigma given to clean data, as a share of their spread


class NoiseScale(NamedTuple):
    """The units of scores and lambdas that the noise level implies."""

    sigma: float
    """The noise level. Clean data get a tiny one, so a search ends at the simplest exact fit."""
    variance: float
    """The noise variance of a cell of mean weight."""
    unit: float
    """The unit of scores: sigma^2 / n for independent noise."""
    lam: float
    """The lambda that is as strong as the noise in one cell."""

    @classmethod
    def of(cls, data: Data, noise: Noise) -> "NoiseScale":
        sigma = noise.sigma or _CLEAN * (float(np.nanstd(data.y)) or 1.0) / data.gradient_scale
        variance, inflation = sigma**2 / data.mean_weight, noise.inflation(data.shape)
        lam = sigma * inflation**0.5 * data.gradient_scale / data.n_observed
        return cls(sigma, variance, variance * inflation / data.n_observed, lam)
