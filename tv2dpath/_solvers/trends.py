"""Quick estimates for trends, without a factorisation: ADMM on three copies of first differences.

Each term is a 1-D total variation of first differences: knots that of the vertical ones along the
rows, and trends that of each kind in its own direction. Edges are a soft threshold on the same
copies. So the steps are row steps, and one solve with a Laplacian, which is a cosine transform.

No iterate has all its zeros at once, so the gap is only estimated, from the residuals of the
splitting. That serves a score, and never a fit that is returned.
"""

from typing import Any

import numpy as np

from .._maths.basis import Coefficients, analyse
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from . import progress
from .edges.iterate import shrink
from .problem import Problem, Solution, Start
from .row_split.row_step import Segments, Thresholds

_RELAXATION, _CHECK = 1.8, 5  # and the iterations between two estimates of the gap
_RHO = 3.0  # times a term's penalty over the noise
_PROBE = 0.2  # in noise levels: df is the fit's response to noise of this size


class _Copy:
    """First differences along `axis`, whose total variation along `along` is penalised."""

    def __init__(self, images: Floats, axis: int, along: int, col_factors: Floats | None) -> None:
        self.axis, self._flipped, self.rho = axis, along == 1, 1.0
        self._point = self._rows(np.diff(images, axis=axis)).copy()
        self._v, rows = self._point.copy(), self._point.reshape(-1, self._point.shape[2])
        self._segments = Segments.allocate((len(rows), len(rows.T)))
        factors = np.ones(len(rows.T)) if col_factors is None else col_factors
        self._thresholds = Thresholds.allocate(np.ones(len(rows), dtype=np.int64), factors)

    def pose(self, bound: Floats | float, edges: float, rho: float) -> None:
        """Keep the point and its multiplier."""
        self._v = self._point + (self._v - self._point) * (self.rho / rho)
        self._thresholds.jumps.reshape(len(self._v), -1)[:] = bound / rho
        self.rho, self._soft = rho, edges / rho

    def add_force(self, total: Floats) -> None:
        """Take the row step, and add its share of the right-hand side."""
        width = self._v.shape[2]
        shrink(
            self._v.reshape(-1, width),
            self._point.reshape(-1, width),
            self._segments,
            self._thresholds,
        )
        if self._soft:
            self._point -= np.clip(self._point, -self._soft, self._soft)
        force, lines = (
            self._rows(self.rho * (2 * self._point - self._v)),
            total.swapaxes(1, self.axis),
        )
        lines[:, 1:] += force.swapaxes(1, self.axis)
        lines[:, :-1] -= force.swapaxes(1, self.axis)

    def follow(self, images: Floats) -> Floats:
        """Returns how far the copy lay from their differences."""
        miss = self._rows(np.diff(images, axis=self.axis)) - self._point
        self._v += _RELAXATION * miss
        return miss

    def _rows(self, stack: Floats) -> Floats:
        return stack.swapaxes(1, 2) if self._flipped else stack


class Trends:
    """Keeps its iterate from one solve to the next. The second image, if any, is the probe's."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._most = problem, float(problem.weigh(np.ones(problem.shape)).max())
        sizes = np.abs(np.diff(np.diff(np.where(problem.holes, np.nan, problem.y), axis=0)))
        self._noise = float(np.median(np.append(sizes[~np.isnan(sizes)], 0.0))) / 1.349 or 1e-6
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], problem.shape) * ~problem.holes
        probed = [problem.y + _PROBE * self._noise * self._signs] if problem.accuracy.df else []
        self._y = np.stack([problem.y, *probed])
        self._f = self._y + problem.holes * problem.start
        ways = (1, 2, problem.col_factors), (1, 1, None), (2, 2, None)
        self._copies = [_Copy(self._f, *way) for way in ways]

    def solve(self, penalty: Penalty, start: Start | None, patience: int | None) -> Solution:
        from scipy.fft import dctn, idctn

        problem, (n1, n2), copies = self._problem, self._problem.shape, self._copies
        edges = penalty.edges_down, 0.0, penalty.edges_across
        bounds: list[Any] = [penalty.knots * problem.row_factors[1:], *penalty.smooth]
        for copy, bound, edge in zip(copies, bounds, edges, strict=True):
            strength = (float(np.mean(bound)) + edge) / self._noise
            copy.pose(bound, edge, _RHO * np.clip(strength, 0.01, max(n1, n2) ** 2))
        down, across = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in (n1, n2))
        divisors = (
            self._most + (copies[0].rho + copies[1].rho) * down[:, None] + copies[2].rho * across
        )
        for iteration in range(1, (patience or _CHECK) + 1):
            # A parabola of the largest weight lies above the loss, and keeps the Laplacian.
            before = self._f
            total = self._most * before + problem.weigh(problem.loss.slope(self._y, before))
            for copy in copies:
                copy.add_force(total)
            self._f = idctn(dctn(total, axes=(1, 2)) / divisors, axes=(1, 2))
            misses = [copy.follow(self._f)[0] for copy in copies]
            if iteration % _CHECK == 0:
                gap = sum(c.rho * float((m * m).sum()) for c, m in zip(copies, misses, strict=True))
                gap += self._most * float(((self._f[0] - before[0]) ** 2).sum())
                deviance = problem.deviance(self._f[0])
                progress.advance(0)
                if problem.certifies(
                    solution := Solution(Coefficients.none(), deviance, deviance / 2, gap)
                ):
                    break
        moved = float((self._signs * (self._f[-1] - self._f[0])).sum()) / (_PROBE * self._noise)
        df = float(np.clip(moved, 0, np.count_nonzero(self._signs)))
        return solution._replace(coefficients=Coefficients.from_dense(analyse(self._f[0])), df=df)
