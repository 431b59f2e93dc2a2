"""Judging a fit without another: its leave-one-out deviance, and its noise level."""

import numpy as np

from .._maths.compiled import Floats
from .solver import Solver, State, row_chunks

_PROBED_ROWS, _FEWEST_PROBES, _MOST_PROBES = 2**17, 2, 32
_SATURATED = 0.85  # knots for each row, beyond which the residuals tell nothing
_MOST_STEPS, _SETTLED = 60, 1e-3


def left_out_deviances(solver: Solver, seed: int) -> Floats:
    """Each row's part of the mean deviance, as predicted by the fit without it.

    Leaving a row out moves the predictor by its slope, times the predictor's variance there.
    With one variance for all rows, that is generalised cross-validation. It overlooks knots that
    gather where the noise is large. With each row's own, it overlooks how the knots themselves
    would change. Both err on the low side, so the larger counts.
    """
    (_, loss, y, weights), state, size = solver.problem, solver.state, solver.factor.size
    if size > max(_SATURATED * len(y), 1) or size == len(y):
        return np.full(len(y), np.inf)
    estimates = []
    for shape in (np.ones(len(y)), _variances(solver, seed)):
        moved = state.linear - state.slopes * shape * _scale(shape * state.curvatures, size)
        with np.errstate(over="ignore"):
            parts = [loss.deviance(y[rows], moved[rows]) for rows in row_chunks(len(y))]
        estimates.append(weights * np.concatenate(parts))
    return max(estimates, key=np.sum)


def _scale(odds: Floats, size: int) -> float:
    """The t at which the leverages, ``t odds / (1 + t odds)``, sum to the number of atoms."""
    scale = size / odds.sum()
    for _ in range(_MOST_STEPS):  # Newton's method, which rises to the root
        rest = 1 / (1 + scale * odds)
        step = (size - (1 - rest).sum()) / (odds * rest * rest).sum()
        scale += min(step, 10 * scale)
        if step < _SETTLED * scale:
            break
    return float(scale)


def _variances(solver: Solver, seed: int) -> Floats:
    """``x' G^-1 x`` for each row, up to a common factor, from random predictors."""
    design, factor, atoms = solver.problem.design, solver.factor, solver.factor.atoms
    probes = int(np.clip(_PROBED_ROWS // design.n_rows, _FEWEST_PROBES, _MOST_PROBES))
    if factor.size <= probes:
        directions = np.eye(factor.size)
    else:
        directions = np.random.default_rng(seed).choice([-1.0, 1.0], (factor.size, probes))
    total = np.zeros(design.n_rows)
    for values in factor.whitened(directions, transposed=False).T:
        total += np.square(design.predictor(atoms, values))
    return total


def dispersion(state: State, information: Floats, size: int) -> float:
    """The slopes' variance over their information, with weights that sum to 1.

    Unlike Pearson's statistic, it is not swayed by an event in a row of tiny exposure.
    """
    count = len(information)
    return float(np.square(state.slopes).sum() / information.sum() * count / max(count - size, 1))
