"""From an image whose zero differences are only tiny to coefficients that are exactly sparse."""

from collections.abc import Callable

import numpy as np

from .._maths.basis import Coefficients, analyse, synthesise
from .._maths.compiled import Floats
from .problem import Problem, Solution

_SIZES = (1e-7, 1e-8, 1e-9, 1e-10, 1e-12, 0.0)  # thresholds to try, over the image's range


def sparsest(
    problem: Problem, image: Floats, measure: Callable[[Floats], Solution], gap: float
) -> Solution:
    """Drop as many tiny coefficients as leave the gap within `gap`."""
    dense, reach = analyse(image), problem.reach(image)
    for size in _SIZES:
        fit = Coefficients.from_dense(dense * (np.abs(dense) > size * reach))
        if (solution := measure(synthesise(fit, problem.shape))).gap <= gap:
            break
    return solution._replace(coefficients=fit)
