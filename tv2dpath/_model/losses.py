"""Losses. Each gives the deviance of a cell's target at the linear predictor f."""

from dataclasses import dataclass
from typing import ClassVar

from .._maths.compiled import Floats


@dataclass(frozen=True)
class Loss:
    name: ClassVar[str]

    def deviance(self, target: Floats, f: Floats) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True)
class Gaussian(Loss):
    name = "gaussian"

    def deviance(self, target: Floats, f: Floats) -> Floats:
        return (target - f) ** 2
