"""Monte Carlo estimates of the effective degrees of freedom, for noise that is not white.

SURE needs ``trace(J R)``, for the fit's derivative J and the noise's correlation R. That is the
mean of ``b' J b`` over draws b of such noise, and J b is how the fit moves when some b is added.
"""

import math
from dataclasses import replace

import numpy as np

from .._input.data import Data, Settings
from .._model.noise import Noise
from .._path.driver import Driver
from .._path.point import Point
from .._solvers.problem import Accuracy

_SIZE = 0.2  # a probe's size in sigmas: far above the solvers' error, yet a small change to the fit
_CELLS, _MOST = 2**16, 4  # probes are added until they cover this many cells
_TOL = 1e-5  # the tolerance of a probe's fit


class Probes:
    """Copies of the data with a little noise added, whose fits estimate ``trace(J R)``."""

    def __init__(self, data: Data, noise: Noise, settings: Settings, accuracy: Accuracy) -> None:
        random, weights = np.random.default_rng(0), data.relative_weights()
        noisy = weights > 0 if data.noiseless is None else (weights > 0) & ~data.noiseless
        self._shape, self._probes = data.shape, []
        accuracy = accuracy._replace(tol=max(accuracy.tol, _TOL))
        # A probe's error grows with the cells that have noise.
        for _ in range(math.ceil(noise.share * min(_MOST, -(-_CELLS // data.n_observed)))):
            draw = noise.pattern(data.shape, random) * noisy
            step = _SIZE * noise.deviation / np.sqrt(np.where(noisy, weights, 1.0))
            driver = Driver(replace(data, y=data.y + step * draw), settings, accuracy)
            self._probes.append((driver, draw / step))

    def effective_df(self, point: Point) -> float:
        image, total = point.linear(self._shape), 0.0
        for driver, reading in self._probes:
            moved = driver.solve(point.penalty).linear(self._shape)
            total += float(np.einsum("jk,jk->", reading, moved - image))
        return total / len(self._probes)
