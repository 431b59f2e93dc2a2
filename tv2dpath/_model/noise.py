"""The noise model: what the rules assume of the errors."""

import math
from dataclasses import dataclass


class ModelWarning(UserWarning):
    """The data do not suit the model."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent errors whose variances are sigma^2 over the weights."""

    sigma: float
    mean_weight: float

    @property
    def variance(self) -> float:
        """Of a cell of average weight."""
        return self.sigma**2 / self.mean_weight

    @property
    def deviation(self) -> float:
        return math.sqrt(self.variance)
