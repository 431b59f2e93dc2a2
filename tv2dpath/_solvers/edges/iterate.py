"""The state of the ADMM iteration on the row differences z of the image, and on a copy g of it.

The mixed and vertical differences are a total variation and an l1 norm on each row of z, whose
joint proximal point is a soft threshold after the row step. The horizontal differences are a total
variation on each row of g. The column step then solves

    (W + rho_g + D' rho_z D) f = W y + rho_g (2 g - v_g) + D' rho_z (2 z - v_z)

from both edges to the middle, as in row splitting. Rows of z and g alternate in one array, so that
one row step and one extrapolation serve both.
"""

from typing import NamedTuple

import numpy as np

from ..._maths.basis import from_column_correlations
from ..._maths.compiled import Floats, inner_kernel, kernel
from ..._model.penalty import Penalty
from ..row_split import row_step
from ..row_split.anderson import Anderson
from ..row_split.column_step import Columns, Links, factorise, half_layout
from ..row_split.row_step import Segments, Thresholds
from ..threads import on_halves, worth_two_threads

_RELAXATION = 1.8
_CHUNK_CELLS = 4096  # a chunk of rows stays in cache from the row step to the column step
_CELL_COST = 2  # a cell here is as much work as this many in row splitting


class _Steps(NamedTuple):
    """The step sizes, and the penalty on vertical differences."""

    rho_z: Floats
    """The step size of each row of z, as `point` numbers them."""
    rho_g: float
    edges_down: float


class Iterate:
    """The state of the iteration.

    Row 2a of `point` is row a of z, and row 2a + 1 is row a of g. Row 0 stays zero.
    """

    def __init__(self, start: Floats, row_factors: Floats, col_factors: Floats) -> None:
        n1, n2 = start.shape
        self._v = np.zeros((2 * n1, n2))
        self._v[2::2], self._v[1::2] = np.diff(start, axis=0), start
        self._point, self._row_factors = self._v.copy(), row_factors
        self._segments = Segments.allocate((2 * n1, n2))
        self._thresholds = Thresholds.allocate(1 - np.arange(2 * n1) % 2, col_factors)
        self._anderson, self._threaded = Anderson(self._v), worth_two_threads(_CELL_COST * n1 * n2)
        self._rhos = np.ones(2 * n1)
        self._earlier: Floats | None = None

    @property
    def z(self) -> Floats:
        return self._point[2::2]

    @property
    def g(self) -> Floats:
        return self._point[1::2]

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of jumps along the rows of z, and of g."""
        return int(self._segments.counts[2::2].sum()), int(self._segments.counts[1::2].sum())

    def carry_on(self, share: float) -> None:
        """Repeat this share of the move since the last call. `pose` has to follow."""
        now = np.stack([self._point, self._rhos[:, None] * (self._v - self._point)])
        if self._earlier is not None and share:
            point, multiplier = share * (now - self._earlier)
            self._v += point + multiplier / self._rhos[:, None]
            on_halves(self._threaded, _sweep, *self._state(), False, True)
        self._earlier = now

    def pose(
        self, penalty: Penalty, weighted_y: Floats, weights: Floats, rho_z: Floats, rho_g: float
    ) -> None:
        """Change the problem or the step sizes, keeping the point and its multipliers.

        `weights` is one column wide if they are equal. `rho_z` has an entry for each row of z.
        """
        before, self._rhos = self._rhos, np.full(len(self._rhos), rho_g)
        self._rhos[2::2] = rho_z
        self._v -= self._point
        self._v *= (before / self._rhos)[:, None]
        self._v += self._point
        self.steps = _Steps(self._rhos[::2].copy(), rho_g, penalty.edges_down)
        jumps = self._thresholds.jumps
        jumps[::2], jumps[1::2] = penalty.knots * self._row_factors, penalty.edges_across
        jumps /= self._rhos
        columns = Columns.allocate(weighted_y, diagonal := weights + rho_g)
        stiffness = self.steps.rho_z[:, None] + np.zeros_like(diagonal)
        self._columns = columns._replace(links=Links(np.arange(len(weights)), stiffness, stiffness))
        factorise(diagonal, self._columns)
        self._anderson.restart()
        on_halves(self._threaded, _sweep, *self._state(), False, True)

    def cycle(self, length: int) -> None:
        """Run this many iterations and extrapolate."""
        for left in range(length, 0, -1):
            _join_halves(self._v, self._point, self._columns, self.steps)
            on_halves(self._threaded, _sweep, *self._state(), True, left > 1)
        self._anderson.advance(self._threaded, self._rhos)
        on_halves(self._threaded, _sweep, *self._state(), False, True)

    def dual_point(self) -> Floats:
        down = self.steps.rho_z[:, None] * (self._v[::2] - self._point[::2])
        return from_column_correlations(down) + self.steps.rho_g * (self._v[1::2] - self.g)

    def edge_duals(self) -> tuple[Floats, Floats]:
        """The shares of the dual point that lie on the vertical and the horizontal differences."""
        unsoftened = np.empty_like(self._v)
        shrink(self._v, unsoftened, self._segments, self._thresholds)
        down = self.steps.rho_z[1:, None] * (unsoftened[2::2] - self.z)
        return down, self.steps.rho_g * np.cumsum(self.g - self._v[1::2], axis=1)[:, :-1]

    def _state(self) -> tuple[Floats, Floats, Segments, Thresholds, Columns, _Steps]:
        return self._v, self._point, self._segments, self._thresholds, self._columns, self.steps


@kernel
def shrink(v: Floats, out: Floats, segments: Segments, thresholds: Thresholds) -> None:
    row_step.shrink_rows(0, len(v), v, out, segments, thresholds)


@kernel
def _sweep(
    half: int,
    v: Floats,
    point: Floats,
    segments: Segments,
    thresholds: Thresholds,
    columns: Columns,
    steps: _Steps,
    substitute: bool,
    eliminate: bool,
) -> None:
    """For one half: substitute, then take the row step and eliminate, as the flags ask.

    The middle row of g belongs to the first half.
    """
    n1, n2 = columns.work.shape
    rows, chunk = half_layout(half, n1)[2], max(2, _CHUNK_CELLS // n2)
    if substitute:
        _substitute(half, v, point, columns, steps)
    if not eliminate:
        return
    for k in range(n2):
        columns.inward[half, 0, k] = 0.0
    for start in range(0, rows, chunk):
        stop = min(start + chunk, rows)
        first, last = (
            (2 * start + 1, 2 * stop + 1) if half == 0 else (2 * (n1 - stop), 2 * (n1 - start))
        )
        row_step.shrink_rows(first, last, v, point, segments, thresholds)
        _eliminate(half, start, stop, v, point, columns, steps)
    if half == 0:
        row_step.shrink_rows(2 * rows + 1, 2 * rows + 2, v, point, segments, thresholds)


@inner_kernel
def _eliminate(
    half: int, start: int, stop: int, v: Floats, point: Floats, columns: Columns, steps: _Steps
) -> None:
    y, inverse, work, carry = (
        columns.weighted_y,
        columns.inverse,
        columns.work,
        columns.inward[half, 0],
    )
    (n1, n2), rho_g = work.shape, steps.rho_g
    edge, direction, _ = half_layout(half, n1)
    for i in range(start, stop):
        j = edge + direction * i
        z, g, pivot = 2 * (j + 1 - half), 2 * j + 1, inverse[j, 0]
        rho_z = steps.rho_z[j + 1 - half]
        soft = steps.edges_down / rho_z
        for k in range(n2):
            point[z, k] -= min(max(point[z, k], -soft), soft)
        for k in range(n2):
            work[j, k] = y[j, k] + rho_g * (2 * point[g, k] - v[g, k]) + carry[k]
        for k in range(n2):
            carry[k] = direction * rho_z * (2 * point[z, k] - v[z, k])
        if inverse.shape[1] == 1:
            for k in range(n2):
                work[j, k] = (work[j, k] - carry[k]) * pivot
                carry[k] += rho_z * work[j, k]
        else:
            for k in range(n2):
                work[j, k] = (work[j, k] - carry[k]) * inverse[j, k]
                carry[k] += rho_z * work[j, k]


@kernel
def _join_halves(v: Floats, point: Floats, columns: Columns, steps: _Steps) -> None:
    n1, n2 = columns.work.shape
    j, inward, last = n1 // 2, columns.inward, columns.inverse.shape[1] - 1
    for k in range(n2):
        pull = steps.rho_g * (2 * point[2 * j + 1, k] - v[2 * j + 1, k])
        total = columns.weighted_y[j, k] + pull + inward[0, 0, k] + inward[1, 0, k]
        columns.outward[0, k] = total * columns.inverse[j, min(k, last)]
        v[2 * j + 1, k] += _RELAXATION * (columns.outward[0, k] - point[2 * j + 1, k])


@inner_kernel
def _substitute(half: int, v: Floats, point: Floats, columns: Columns, steps: _Steps) -> None:
    """From the middle row out, find f and update v."""
    inverse, work = columns.inverse, columns.work
    n1, n2 = work.shape
    edge, direction, count = half_layout(half, n1)
    inner = columns.outward[0]
    for i in range(count - 1, -1, -1):
        j = edge + direction * i
        z, g, rho_z = 2 * (j + 1 - half), 2 * j + 1, steps.rho_z[j + 1 - half]
        link = rho_z * inverse[j, 0]
        if inverse.shape[1] == 1:
            for k in range(n2):
                work[j, k] += link * inner[k]
        else:
            for k in range(n2):
                work[j, k] += rho_z * inverse[j, k] * inner[k]
        for k in range(n2):
            v[z, k] += _RELAXATION * (direction * (inner[k] - work[j, k]) - point[z, k])
        for k in range(n2):
            v[g, k] += _RELAXATION * (work[j, k] - point[g, k])
        inner = work[j]
