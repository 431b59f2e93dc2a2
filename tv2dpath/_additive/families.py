"""The two families that only rows have. Their losses are not sums over single predictions."""

import math
from dataclasses import dataclass

from .._model.losses.base import Loss
from .._model.losses.counts import Poisson


@dataclass(frozen=True)
class Cox(Poisson):
    """y is 1 for an event. Given the baseline hazard, that is a Poisson count."""

    name, link_name, mean_name = "cox", "log hazard", "events"


@dataclass(frozen=True)
class Multinomial(Loss):
    """y is the number of a label, from 0."""

    name, link_name, limits, default_sigma = "multinomial", "softmax", (0.0, math.inf), 1.0


COUPLED: dict[str, Loss] = {"cox": Cox(), "multinomial": Multinomial()}
