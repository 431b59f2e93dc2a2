"""Solving a large hole and its surroundings exactly, by the interior-point method.

Inside a hole the problem is a degenerate linear programme, on which row splitting crawls, and
outside it row splitting is quick. With the dual values outside a window held fixed, what is left is
the same problem on the window alone. The error at its border fades on the way in to the hole.
"""

import numpy as np

from ..._maths.basis import correlate
from ..._maths.compiled import Floats, Mask
from ..._model.losses import Gaussian
from ..._model.penalty import Penalty
from ..interior import engine as interior
from ..misfit import Misfit
from ..problem import Problem

Window = tuple[slice, slice]


def window_around(holes: Mask, margin: int) -> Window:
    rows, cols = (np.flatnonzero(holes.any(axis=1 - axis)) for axis in (0, 1))
    down, across = (slice(max(at[0] - margin, 0), at[-1] + margin + 1) for at in (rows, cols))
    return down, across


def fits(window: Window, problem: Problem) -> bool:
    rows, cols = problem.y[window].shape
    return interior.fits((rows, cols), Penalty(1.0))


def solve_window(
    problem: Problem,
    penalty: Penalty,
    image: Floats,
    correlations: Floats,
    window: Window,
    gap: float,
) -> None:
    """Replace `image` in the window, and `correlations` at the knots inside it."""
    assert problem.weights is not None
    inner = correlations[window][1:, 1:]
    inner[:] = 0.0
    outside = np.pad(correlations[1:, 1:], 1)
    pushed = np.diff(np.diff(outside, axis=0), axis=1)[window]
    # A hole on the window's border is pushed from outside, and is held by its present value.
    held = (problem.weights[window] == 0) & (pushed != 0)
    mass = problem.weights[window] + held
    target = np.where(held, image[window], problem.y[window]) - pushed / np.where(
        mass > 0, mass, 1.0
    )
    factors = problem.row_factors[window[0]], problem.col_factors[window[1]]
    image[window], theta = interior.centre(Misfit(Gaussian(), target, mass, *factors), penalty, gap)
    inner[:] = correlate(theta)[1:, 1:]
