"""Judging a fit without another: its leave-one-out deviance, and its noise level."""

from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints
from .solver import Solver, State

_PROBED_ROWS, _FEWEST_PROBES, _MOST_PROBES = 2**17, 2, 32
_SATURATED = 0.85  # knots for each row, beyond which the residuals tell nothing
_STRATA = 3
_HEAVY = 0.9  # a quantile of the rows' information
_MOST_STEPS, _SETTLED = 60, 1e-3


class LeaveOneOut:
    """Scores the fits of one path, in turn.

    Leaving a row out moves the predictor by its slope, times the predictor's variance there. With
    one variance for all rows, that is generalised cross-validation, which overlooks knots that
    gather where the noise is large. So the same is done with each row's own variance, within
    strata of leverage. That overlooks how the knots would change. Both run low: the larger counts.
    """

    def __init__(self, solver: Solver, seed: int) -> None:
        self._solver, self._random = solver, np.random.default_rng(seed)
        # They come from the fit before, whose probes were other ones.
        self._strata: list[Any] = [slice(None)]

    def deviances(self) -> Floats:
        """Each row's part of the mean deviance, as predicted by the fit without it."""
        problem, size = self._solver.problem, self._solver.factor.size
        y, (linear, slopes, curvatures) = problem.y, self._solver.state
        if size > max(_SATURATED * len(y), 1) or size == len(y):
            return np.full(len(y), np.inf)
        variances = self._variances()
        variances *= size / (variances * curvatures).sum()
        leverages = variances * curvatures
        for rows in self._strata:
            own = leverages[rows]
            variances[rows] *= _scale(own, min(own.sum(), _SATURATED * len(own)))
        self._strata = _strata(leverages)
        moves = (slopes * variance for variance in (_scale(curvatures, size), variances))
        return max((problem.deviances(linear - move) for move in moves), key=np.sum)

    def _variances(self) -> Floats:
        """``x' G^-1 x`` for each row, up to a common factor, from random predictors."""
        design, factor = self._solver.problem.design, self._solver.factor
        probes = int(np.clip(_PROBED_ROWS // design.n_rows, _FEWEST_PROBES, _MOST_PROBES))
        if factor.size <= probes:
            directions = np.eye(factor.size)
        else:
            directions = self._random.choice([-1.0, 1.0], (factor.size, probes))
        total, atoms = np.zeros(design.n_rows), factor.atoms
        for values in factor.whitened(directions, transposed=False).T:
            total += np.square(design.predictor(atoms, values))
        return total


def _strata(leverages: Floats) -> list[Ints]:
    """Rows by their leverage, in groups that each hold as much of it."""
    running = (ranked := np.sort(leverages)).cumsum()
    cuts = ranked[np.searchsorted(running, running[-1] * np.arange(1, _STRATA) / _STRATA)]
    labels = sum((leverages > cut).view(np.uint8) for cut in cuts)
    return [rows for label in range(_STRATA) if len(rows := np.flatnonzero(labels == label))]


def _scale(odds: Floats, size: float) -> float:
    """The t at which the leverages, ``t odds / (1 + t odds)``, sum to `size`."""
    if not size:
        return 0.0
    scale = size / odds.sum()
    for _ in range(_MOST_STEPS):  # Newton's method, which rises to the root
        rest = 1 / (1 + scale * odds)
        shares = odds * rest
        step = (size - scale * shares.sum()) / (shares * rest).sum()
        scale += min(step, 10 * scale)
        if step < _SETTLED * scale:
            break
    return float(scale)


def dispersion(state: State, information: Floats, size: int) -> float:
    """The slopes' variance over their information, with weights that sum to 1.

    It is Pearson's statistic with each row weighed by its information, so that an event in a row of
    tiny exposure does not sway it. No row counts for more than the heavier ones commonly do. The
    fit takes up each row's leverage, which is nearly all of a very heavy row's noise.
    """
    left = information / (1 + _scale(information, min(size, len(information) - 1)) * information)
    heavy = np.quantile(information, _HEAVY)
    shares = heavy / np.maximum(information, heavy)
    return float((shares * np.square(state.slopes)).sum() / (shares * left).sum())
