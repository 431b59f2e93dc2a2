"""The Cox and multinomial families, whose losses are not sums over single predictions.

Only models of rows have them.
"""

import math
from dataclasses import dataclass

from .._model.losses.base import Loss
from .._model.losses.counts import Poisson


@dataclass(frozen=True)
class Cox(Poisson):
    """Cox's model. y is 1 for an event, which is a Poisson count given the baseline hazard."""

    name, link_name, mean_name = "cox", "log hazard", "events"


@dataclass(frozen=True)
class Multinomial(Loss):
    """The multinomial family. y is the number of a label, from 0."""

    name, link_name, limits, default_sigma = "multinomial", "softmax", (0.0, math.inf), 1.0


COUPLED: dict[str, Loss] = {"cox": Cox(), "multinomial": Multinomial()}
