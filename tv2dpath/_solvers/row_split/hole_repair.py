"""Making a dual point vanish in the holes, by local changes.

Row splitting's multiplier is feasible but for a small remainder in each hole. Wiping that out
would disturb the correlation of every atom. Passing it to the hole's four corners disturbs only
theirs, and costs nothing to first order at a corner that is not a knot.

That does not settle in a large hole. There the remainder is wiped out after all, and the result
is scaled until it is feasible, but it is kept only at that hole's own corners. Scaling then costs
a share of the penalty on the hole's knots, and not on everyone's.
"""

from functools import cached_property

import numpy as np

from ..._maths.basis import Coefficients, correlate, from_correlations
from ..._maths.compiled import Floats, Ints, Mask, kernel
from ..._maths.masks import corners, runs, windows
from ..._model.penalty import Penalty
from ..gap import admissible, excess_of
from ..holes.rim import Rim
from ..problem import Problem
from .column_step import LIGHT

_MOST_SWEEPS = 120
_OVERSHOOT = 1.15  # over-relaxation of the sweeps
# The weight of a knot in the first sweep, against 1 for another corner, since a change at a knot
# widens the gap. It doubles with each sweep.
_FIRST_RELUCTANCE = 2e-3
# The sweeps do not converge in a hole that holds a square of this side, or a straight run of this
# length.
_CORE_SIDE, _CORE_RUN = 5, 32


def large_holes(holes: Mask) -> Mask:
    """The groups of touching holes that hold a block or a long straight run."""
    cores = [windows(holes, _CORE_SIDE, _CORE_SIDE), *runs(holes, _CORE_RUN)]
    if not any(core.any() for core in cores):
        return np.zeros_like(holes)
    from scipy import ndimage

    groups = ndimage.label(holes, np.ones((3, 3)))[0]
    large = np.isin(groups, np.concatenate([groups[np.nonzero(core)] for core in cores]))
    # Where holes are so many that they all touch, sweeps still do better.
    rim = corners(large) & corners(~large)
    return large if rim.sum() < max(holes.size / 5, 1000) else np.zeros_like(holes)


class HoleRepair:
    """Repairs a dual point in the holes, and in the cells of tiny weight."""

    def __init__(self, problem: Problem, weights: Floats, light: Mask) -> None:
        self._problem, self._light = problem, light
        self._faint = np.nonzero(light & (weights > 0))

    @classmethod
    def if_needed(cls, problem: Problem, bridged: list[Rim]) -> "HoleRepair | None":
        if problem.weights is None:
            return None
        light = problem.weights < LIGHT
        for rim in bridged:
            light.flat[rim.cells] = False
        return cls(problem, problem.weights, light) if light.any() else None

    @cached_property
    def _large(self) -> Mask:
        return large_holes(self._light)

    @cached_property
    def _holes(self) -> Ints:
        return np.argwhere(self._light & ~self._large).astype(np.int64, order="C")

    def _splice(self, theta: Floats, penalty: Penalty, correlations: Floats) -> Floats:
        """Put exact, feasible correlations at the large holes' corners and on the main effects."""
        kept = corners(self._large)
        kept[0] = kept[:, 0] = True
        exact = correlate(admissible(self._problem, penalty, theta)) * kept
        np.copyto(correlations, exact / excess_of(self._problem, penalty, exact), where=kept)
        return from_correlations(correlations)

    def apply(self, theta: Floats, penalty: Penalty, fit: Coefficients, tol: float) -> Floats:
        """The repaired dual point. `theta` may be overwritten."""
        problem = self._problem
        correlations = correlate(theta)
        if self._large.any():
            theta = self._splice(theta, penalty, correlations)
        # A cell of tiny weight is all but a hole: there theta must equal the weighted residual.
        wanted = 0.0
        if len(self._faint[0]):
            wanted = problem.weigh(problem.residuals(fit))[self._faint]  # type: ignore[assignment]
        theta[self._faint] -= wanted
        pass_to_corners(problem, penalty, fit, theta, correlations, self._holes, tol)
        theta[self._faint] = wanted
        return theta


def pass_to_corners(
    problem: Problem,
    penalty: Penalty,
    fit: Coefficients,
    theta: Floats,
    correlations: Floats,
    cells: Ints,
    tol: float,
) -> None:
    """Bring `theta` towards zero in these cells, as far as their corners' penalties leave room."""
    knots = np.zeros(problem.shape, dtype=bool)
    knots.ravel()[fit.flat] = True
    bounds, cells = penalty.knots * problem.row_factors, np.ascontiguousarray(cells)
    negligible = 0.01 * tol * bounds.min() * problem.col_factors.min()
    limits, before = (bounds, problem.col_factors), np.inf
    for first in range(0, _MOST_SWEEPS, 10):
        left, remainder = _sweep(theta, correlations, knots, limits, cells, first, negligible)
        if left == 0 or (left > theta.size / 50 and remainder > before / 4):
            break  # done, or so slow that more ADMM iterations are a better use of time
        before = remainder


@kernel
def _sweep(
    theta: Floats,
    correlations: Floats,
    knots: Mask,
    limits: tuple[Floats, Floats],
    holes: Ints,
    first: int,
    negligible: float,
) -> tuple[int, float]:
    """Ten Gauss-Seidel sweeps. Returns the count and the sum of the remainders in the last."""
    n1, n2 = theta.shape
    row_limits, col_limits = limits
    room, mobility = np.zeros(4), np.zeros(4)
    for sweep in range(first, first + 10):
        reluctance = min(1.0, _FIRST_RELUCTANCE * 2.0**sweep)
        left, remainder = 0, 0.0
        for i in range(len(holes)):
            j, k = holes[i, 0], holes[i, 1]
            size = abs(theta[j, k])
            if size <= negligible:
                continue
            left, remainder = left + 1, remainder + size
            direction, total = -np.sign(theta[j, k]), 1e-300
            for corner in range(4):
                a, b = j + corner // 2, k + corner % 2
                mobility[corner] = 0.0
                if 0 < a < n1 and 0 < b < n2:
                    sign = direction if a - j == b - k else -direction
                    room[corner] = row_limits[a] * col_limits[b] - sign * correlations[a, b]
                    if room[corner] > 0.01 * size:
                        mobility[corner] = reluctance if knots[a, b] else 1.0
                total += mobility[corner]
            for corner in range(4):
                if mobility[corner] > 0:
                    a, b = j + corner // 2, k + corner % 2
                    sign = direction if a - j == b - k else -direction
                    change = sign * min(_OVERSHOOT * size * mobility[corner] / total, room[corner])
                    correlations[a, b] += change
                    theta[a, b] += change
                    theta[a - 1, b - 1] += change
                    theta[a - 1, b] -= change
                    theta[a, b - 1] -= change
        if left == 0:
            break
    return left, remainder
