"""The state of the ADMM iteration on the row differences z of the image.

In z the penalty is a 1-D total variation on each row, and the loss couples cells only down the
columns, so both steps are exact and take linear time. The state is the single image
``v = z + multiplier / rho`` (the Douglas-Rachford form), which Anderson acceleration extrapolates.
"""

import numpy as np

from ..._maths.basis import (
    Coefficients,
    add_row_differences,
    correlate_columns,
    from_column_correlations,
    integrate_columns,
)
from ..._maths.compiled import Floats, kernel
from ..._model.penalty import Penalty
from ..problem import Problem, Start
from ..threads import on_halves, worth_two_threads
from . import column_step, row_step
from .anderson import Anderson
from .column_step import Columns
from .row_step import Segments, Thresholds

CYCLE = 5
"""Iterations between two extrapolations."""

ROUNDING = 1e-14
"""The rounding error of a coefficient, for data of order one."""

_CHUNK_CELLS = 8192  # a chunk of rows stays in cache from the row step to the column step


class SplitIterate:
    """The state of row splitting. Between calls, z is the proximal point of v."""

    def __init__(self, problem: Problem, spare_rows: int = 0) -> None:
        """Spare rows after v are extrapolated along with it."""
        self._problem = problem
        n1, n2 = shape = problem.shape
        self._weights = np.ones((n1, 1)) if problem.weights is None else problem.weights
        self._state = np.zeros((n1 + spare_rows, n2))
        self._v, self._z, self._rhos = self._state[:n1], np.zeros(shape), np.ones(n1 + spare_rows)
        self._segments = Segments.allocate(shape)
        self._columns = Columns.allocate(problem.weighted_y, self._weights)._replace(
            rhos=self._rhos[:n1]
        )
        self._anderson = Anderson(self._state)
        self._thresholds = Thresholds.allocate(np.minimum(np.arange(n1), 1), problem.col_factors)
        self._penalty = Penalty(0.0)
        self._threaded = False
        self._measured: tuple[float, float, float] | None = None
        """The result of `measure`, cached until the next sweep."""

    @property
    def rho(self) -> float:
        return float(self._columns.rhos[-1])

    @property
    def n_knots(self) -> int:
        return int(self._segments.counts[1:].sum())

    @property
    def mean_knot(self) -> float:
        return float(self._segments.variation[1:].sum()) / max(self.n_knots, 1)

    def count(self, fit: Coefficients) -> int:
        """The number of knots that bear on the step size."""
        return len((fit if self._problem.weights is None else fit.knots(self._problem.shape)).flat)

    def begin(self, penalty: Penalty, start: Start, rho: float) -> None:
        """Set z from the start, and its multiplier from the start's dual point."""
        self._load(penalty, start, rho)
        self._thresholds = self._thresholds._replace(frozen=False)
        self._resume()

    def begin_refit(self, penalty: Penalty, fit: Coefficients, rho: float) -> None:
        """Drop the penalties, and allow only the fit's atoms and the unpenalised ones."""
        n2 = self._problem.shape[1]
        self._load(penalty, Start([(1.0, fit)], 0.0), rho)
        pinned = self._thresholds.means
        pinned[0] = pinned[fit.flat[fit.flat % n2 == 0] // n2] = 0.0
        if penalty.cols == 0:
            self._segments.jumps[0, :-1], self._segments.counts[0] = np.arange(1, n2), n2 - 1
        self._thresholds = self._thresholds._replace(frozen=True)
        self._resume()

    def change_rho(self, rho: float, mean_factor: float = 1.0) -> None:
        """Keep z and its multiplier. `mean_factor` scales the step size of the column means."""
        before = self._columns.rhos.copy()
        self._set_rho(rho, mean_factor)
        self._v -= self._z
        self._v *= (before / self._columns.rhos)[:, None]
        self._v += self._z
        self._resume()

    def cycle(self) -> None:
        """Run `CYCLE` iterations and extrapolate."""
        self._sweep(CYCLE, substitute=True)
        self._anderson.advance(self._threaded, self._rhos)
        self._sweep(1, substitute=False)
        self._measured = None

    def measure(self) -> tuple[float, float, float]:
        """The residual sum of squares, the objective, and the gap as it would be with no holes."""
        if self._measured is None:
            self._measured = self._measure()
        return self._measured

    def _measure(self) -> tuple[float, float, float]:
        problem, (_, _, means, variation) = self._problem, self._segments
        weights = self._thresholds.factors[:1] if problem.weights is None else problem.weights
        sums, (_, rhos, *_, inward, _) = np.zeros((2, 2)), self._columns
        state = self._v, self._z, rhos, inward
        on_halves(self._threaded, column_step.measure, *state, problem.y, weights, sums)
        (rss, mismatch), (other_rss, other_mismatch) = sums.tolist()
        knots, rows, cols = self._penalty.bounds
        cost = knots * float(np.add.reduce(variation[1:] * problem.row_factors[1:]))
        if rows or cols:
            cost += float(rows * np.abs(means[1:]).sum() + cols * variation[0])
        return rss + other_rss, (rss + other_rss) / 2 + cost, (mismatch + other_mismatch) / 2

    def coefficients(self) -> Coefficients:
        size = int(self._segments.counts.sum()) + len(self._z)
        flat, values = np.empty(size, dtype=np.int64), np.empty(size)
        row_step.read_coefficients(self._z, self._segments, flat, values)
        real = np.abs(values) > ROUNDING
        if self._problem.weights is None:  # the main effects are zero, but for rounding
            means = flat.searchsorted(np.arange(0, self._z.size + 1, self._z.shape[1]))
            real[: means[1]] = real[means[:-1]] = False
        return Coefficients(flat[real], values[real])

    def dual_point(self) -> Floats:
        return from_column_correlations(self._columns.rhos[:, None] * (self._v - self._z))

    def _load(self, penalty: Penalty, start: Start, rho: float) -> None:
        problem, v, z = self._problem, self._v, self._z
        self._penalty, self._threaded = penalty, worth_two_threads(v.size)
        self._set_rho(rho, 1.0)
        z[:] = 0.0
        for factor, known in start.terms:
            add_row_differences(known.flat, known.values, factor, z)
        row_step.place_jumps(*start.nearest, self._segments)
        if start.dual is None:
            v[:] = z
            integrate_columns(v)
            np.subtract(problem.y, v, out=v)
            if problem.weights is not None:
                v *= problem.weights
        else:
            v[:] = start.dual
        correlate_columns(v)
        v *= (start.shrink / self._columns.rhos)[:, None]
        v += z

    def _set_rho(self, rho: float, mean_factor: float) -> None:
        (n1, n2), rhos, penalty = self._problem.shape, self._columns.rhos, self._penalty
        rhos[0], rhos[1:] = mean_factor * n1, rho
        column_step.factorise(self._weights, self._columns)
        jumps, means = self._thresholds.jumps, self._thresholds.means
        jumps[:], means[:] = (
            penalty.knots * self._problem.row_factors / rho,
            penalty.rows / n2 / rho,
        )
        jumps[0], means[0] = penalty.cols / rhos[0], 0.0

    def _resume(self) -> None:
        self._anderson.restart()
        self._measured = None
        self._sweep(1, substitute=False)

    def _sweep(self, count: int, substitute: bool) -> None:
        state = self._v, self._z, self._segments, self._thresholds, self._columns
        if not self._threaded:
            _sweep(_BOTH, *state, count, substitute, not substitute)
            return
        for left in range(count, 0, -1):
            if substitute:
                column_step.join_halves(self._v, self._z, self._columns)
            on_halves(True, _sweep, *state, 1, substitute, left > 1 or not substitute)


_BOTH = 2


@kernel
def _sweep(
    which: int,
    v: Floats,
    z: Floats,
    segments: Segments,
    thresholds: Thresholds,
    columns: Columns,
    count: int,
    substitute: bool,
    finish: bool,
) -> None:
    """For half 0, half 1 or both, `count` times: substitute, take the row step, and eliminate.

    Without `finish`, the last round ends after the substitution.
    """
    n1, n2 = v.shape
    chunk = max(4, _CHUNK_CELLS // n2)
    for turn in range(count):
        if substitute and which == _BOTH:
            column_step.join_halves(v, z, columns)
        for half in range(which % _BOTH, min(which + 1, _BOTH)):
            if substitute:
                column_step.substitute(half, v, z, columns)
            if turn + 1 == count and not finish:
                continue
            rows = column_step.half_layout(half, n1)[2]
            for start in range(0, rows, chunk):
                stop = min(start + chunk, rows)
                # The first chunk of the first half takes row 0 of z, the column means, along.
                first, last = (
                    (start + min(start, 1), stop + 1) if half == 0 else (n1 - stop, n1 - start)
                )
                if thresholds.frozen:
                    row_step.average_rows(first, last, v, z, segments, thresholds)
                else:
                    row_step.shrink_rows(first, last, v, z, segments, thresholds)
                column_step.eliminate(half, start, stop, v, z, columns)
