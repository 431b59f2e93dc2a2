"""Quick estimates for trends, without a factorisation: ADMM on three copies of first differences.

Each term is a 1-D total variation of first differences: knots that of the vertical ones along the
rows, and trends that of each kind in its own direction. Edges are a soft threshold on the same
copies. So the steps are row steps, and one solve with a Laplacian, which a cosine transform
along the rows makes tridiagonal.

No iterate has all its zeros at once, so the gap is only estimated, from the residuals of the
splitting. That serves a score, and never a fit that is returned.
"""

from typing import Any

import numpy as np

from .._maths.basis import Coefficients, analyse
from .._maths.compiled import Floats, kernel, reduction_kernel
from .._model.penalty import Penalty
from . import progress
from .edges.iterate import shrink
from .problem import Problem, Solution, Start
from .row_split.row_step import Segments, Thresholds
from .threads import available_threads, on_halves

# The over-relaxation, and the iterations between two estimates of the gap.
_RELAXATION, _CHECK = 1.8, 5
_RHO = 3.0  # a term's step size is this times its penalty over the noise level
_PROBE = 0.2  # in noise levels: df is the fit's response to noise of this size


class _Copy:
    """First differences along `axis`, whose total variation along `along` is penalised.

    The copy is transposed if need be, so that the total variation runs along its rows.
    """

    def __init__(self, image: Floats, axis: int, along: int, col_factors: Floats | None) -> None:
        self.is_turned, self.rho, steps = along == 0, 1.0, np.diff(image, axis=axis)
        self._point = np.array(steps.T if self.is_turned else steps, order="C")
        self._across = (0, 1) if axis == along else (1, 0)
        """The offset from one cell of a difference to the other, in the layout of the copy."""
        self._v, (count, width) = self._point.copy(), self._point.shape
        self._segments = Segments.allocate((count, width))
        factors = np.ones(width) if col_factors is None else col_factors
        self._thresholds = Thresholds.allocate(np.ones(count, dtype=np.int64), factors)

    def pose(self, bound: Floats | float, edges: float, rho: float) -> None:
        """Change the penalties and the step size, keeping the point and its multiplier."""
        self._v = self._point + (self._v - self._point) * (self.rho / rho)
        self._thresholds.jumps[:] = bound / rho
        self.rho, self._soft = rho, edges / rho

    def add_force(self, total: Floats) -> None:
        """Take the row step, and add its share of the right-hand side."""
        shrink(self._v, self._point, self._segments, self._thresholds)
        _push(self._v, self._point, self._soft, self.rho, *self._across, total)

    def follow(self, image: Floats) -> float:
        """Move v towards the image's differences. Returns their squared distance from the copy."""
        return _follow(self._v, self._point, *self._across, image)


@kernel
def _push(
    v: Floats, point: Floats, soft: float, rho: float, down: int, right: int, total: Floats
) -> None:
    for j in range(len(v)):
        given, own, here, there = v[j], point[j], total[j], total[j + down, right:]
        for k in range(len(own)):
            own[k] -= min(max(own[k], -soft), soft)
            here[k] -= rho * (2 * own[k] - given[k])
        for k in range(len(own)):
            there[k] += rho * (2 * own[k] - given[k])


@reduction_kernel
def _follow(v: Floats, point: Floats, down: int, right: int, image: Floats) -> float:
    squares = 0.0
    for j in range(len(v)):
        given, own, here, there = v[j], point[j], image[j], image[j + down, right:]
        for k in range(len(own)):
            miss = there[k] - here[k] - own[k]
            given[k] += _RELAXATION * miss
            squares += miss * miss
    return squares


@kernel
def _solve_down(x: Floats, inverse: Floats, link: float) -> None:
    """In place, a tridiagonal solve down every column, with these inverse pivots."""
    for j in range(len(x)):
        row, before, above = x[j], x[j - 1], link if j > 0 else 0.0
        for k in range(len(row)):
            row[k] = (row[k] + above * before[k]) * inverse[j, k]
    for j in range(len(x) - 2, -1, -1):
        row, after = x[j], x[j + 1]
        for k in range(len(row)):
            row[k] += link * inverse[j, k] * after[k]


@kernel
def _inverse_pivots(masses: Floats, link: float, length: int) -> Floats:
    """The inverse pivots of ``mass + link D'D``, for each mass.

    A pivot less its link is a sum of positive parts, so nothing cancels.
    """
    inverse, excess = np.empty((length, len(masses))), np.zeros(len(masses))
    for j in range(length):
        for k in range(len(masses)):
            inverse[j, k] = 1 / (masses[k] + excess[k] + link * (j < length - 1))
            excess[k] = link * inverse[j, k] * (masses[k] + excess[k])
    return inverse


class _TrendIterate:
    """The state of the ADMM iteration for one image of data."""

    def __init__(self, problem: Problem, y: Floats) -> None:
        weights = problem.weigh(np.ones(problem.shape))
        # A quadratic with the largest weight majorises the loss, and keeps the system a Laplacian.
        self._most, self._pull = float(weights.max()), weights * y
        self._slack = self._most - weights
        self.f, self.gap = y + problem.holes * problem.start, np.inf
        ways = (0, 1, problem.col_factors), (0, 0, None), (1, 1, None)
        self._copies = [_Copy(self.f, *way) for way in ways]

    def pose(self, bounds: list[Any], edges: tuple[float, ...], rhos: list[float]) -> None:
        for copy, *own in zip(self._copies, bounds, edges, rhos, strict=True):
            copy.pose(*own)
        (n1, n2), self._link = self.f.shape, rhos[0] + rhos[1]
        waves = 2 - 2 * np.cos(np.pi * np.arange(n2) / n2)
        self._inverse = _inverse_pivots(self._most + rhos[2] * waves, self._link, n1)

    def advance(self) -> None:
        """Iterate up to the next estimate of the gap."""
        from scipy.fft import dct, idct

        for _ in range(_CHECK):
            before, turned = self.f, np.zeros(self.f.T.shape)
            total = self._pull + self._slack * before
            for copy in self._copies:
                copy.add_force(turned if copy.is_turned else total)
            total += turned.T
            _solve_down(waves := dct(total, overwrite_x=True), self._inverse, self._link)
            self.f = idct(waves, overwrite_x=True)
            turned[:] = self.f.T
            gap = sum(c.rho * c.follow(turned if c.is_turned else self.f) for c in self._copies)
        self.gap = gap + self._most * float(((self.f - before) ** 2).sum())


class Trends:
    """The engine that estimates fits with trends. It keeps its iterates between solves.

    If df is wanted, a second iterate fits the data plus a small draw of noise.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        sizes = np.abs(np.diff(np.diff(np.where(problem.holes, np.nan, problem.y), axis=0)))
        self._noise = float(np.median(np.append(sizes[~np.isnan(sizes)], 0.0))) / 1.349 or 1e-6
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], problem.shape) * ~problem.holes
        probed = [problem.y + _PROBE * self._noise * self._signs] if problem.accuracy.df else []
        self._iterates = [_TrendIterate(problem, y) for y in (problem.y, *probed)]

    def solve(self, penalty: Penalty, start: Start | None, patience: int | None) -> Solution:
        problem, (own, *probed) = self._problem, self._iterates
        edges = penalty.edges_down, 0.0, penalty.edges_across
        bounds: list[Any] = [penalty.knots * problem.row_factors[1:], *penalty.smooth]
        strengths = np.add([np.mean(bound) for bound in bounds], edges) / self._noise
        rhos = (_RHO * np.clip(strengths, 0.01, max(problem.shape) ** 2)).tolist()
        for iterate in self._iterates:
            iterate.pose(bounds, edges, rhos)
        for _ in range(0, patience or _CHECK, _CHECK):
            if probed:
                on_halves(available_threads() > 1, lambda half: self._iterates[half].advance())
            else:
                own.advance()
            progress.advance(0)
            deviance = problem.deviance(own.f)
            solution = Solution(Coefficients.none(), deviance, deviance / 2, own.gap)
            if problem.certifies(solution):
                break
        moved = float((self._signs * (self._iterates[-1].f - own.f)).sum()) / (_PROBE * self._noise)
        df = float(np.clip(moved, 0, np.count_nonzero(self._signs)))
        return solution._replace(coefficients=Coefficients.from_dense(analyse(own.f)), df=df)
