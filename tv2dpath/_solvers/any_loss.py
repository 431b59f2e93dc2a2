"""Any loss with any penalty: the choice of engine, and the fits that need none."""

import math
from functools import cached_property

from .._maths.basis import correlate, synthesise
from .._model.penalty import Penalty
from .edges.engine import Edges
from .gap import largest_correlation
from .interior import engine as interior
from .misfit import Misfit
from .newton import Newton
from .problem import AT_TOP, Effort, Solution, Start

# A Newton step of this many iterations, times the root of the shorter side, costs about what the
# interior-point method does for the whole fit.
_PATIENCE = 60
_SMALL = 128 * 128  # cells; up to here the interior-point method is quick, and its fill the better
_ALL_KNOTS = 1e100  # a penalty that allows none
_TOP_PRECISION, _TOP_VANISHED = 1e-3, 1e-6  # of a lam_max that takes a search, and of its bound


def needs_interior(penalty: Penalty) -> bool:
    return any(penalty.smooth) or (any(penalty.edges) and penalty.rows + penalty.cols > 0)


class AnyLoss:
    def __init__(self, misfit: Misfit, solver: str, tol: float, rough: bool) -> None:
        self._misfit, self._solver, self._tol, self._rough = misfit, solver, tol, rough
        self._can_fall_back = solver == "native" and interior.fits(misfit.shape, Penalty(1.0))
        self._most = int(_PATIENCE * math.sqrt(min(misfit.shape))) if self._can_fall_back else None
        self.newton = Newton(misfit, solver, Effort(self._most, rough))
        self._tops: dict[Penalty, tuple[float, Solution]] = {}

    def top(self, others: Penalty) -> tuple[float, Solution]:
        """The least knot penalty that fits no knot, and the fit there."""
        if others not in self._tops:
            found = self._additive(others)
            self._tops[others] = found if others.is_papers else self._lowered(others, *found)
        return self._tops[others]

    def solve(self, penalty: Penalty, start: Start | None) -> Solution:
        misfit, tol = self._misfit, self._tol
        if not penalty.is_papers:
            return self._with_differences(penalty, start)
        if start is None or penalty.others in self._tops or not self._is_below_top(start):
            top, solution = self.top(penalty.others)
            if penalty.knots >= top * AT_TOP and misfit.certifies(solution, tol):
                return solution
            start = start or Start(
                [(1.0, solution.coefficients)], min(penalty.knots / (top or 1), 1)
            )
        if self._solver != "interior":
            solution = self.newton.solve(penalty, start, tol)
            if self._rough or misfit.certifies(solution, tol) or not self._can_fall_back:
                return solution
            return min(solution, interior.solve(misfit, penalty, tol), key=lambda found: found.gap)
        return interior.solve(misfit, penalty, tol)

    def _is_below_top(self, start: Start) -> bool:
        """As far as a start can tell. It spares each task of a fold the additive fit."""
        knots = (fit.knots(self._misfit.shape).flat for _, fit in start.terms)
        return start.shrink <= 1 and all(map(len, knots))

    def _with_differences(self, penalty: Penalty, start: Start | None) -> Solution:
        misfit, tol = self._misfit, self._tol
        small = self._solver == "native" and misfit.target.size <= _SMALL and not self._rough
        if small or self._solver == "interior" or needs_interior(penalty) or min(misfit.shape) < 3:
            return interior.solve(misfit, penalty, tol, self._rough)
        image = None if start is None else synthesise(start.nearest, misfit.shape)
        solution = self._edges.solve(penalty, image, tol, self._most, self._rough)
        if misfit.certifies(solution, tol) or not self._can_fall_back:
            return solution
        return min(solution, interior.solve(misfit, penalty, tol, self._rough), key=lambda s: s.gap)

    @cached_property
    def _edges(self) -> Edges:
        return Edges(self._misfit)

    def _additive(self, others: Penalty) -> tuple[float, Solution]:
        """The fit with no knots, and a knot penalty that is enough for it."""
        misfit, (n1, n2) = self._misfit, self._misfit.shape
        if not any(others.smooth):
            # With no knots, every column has the same first differences.
            rows, cols = (
                others.rows + n2 * others.edges_down,
                others.cols + n1 * others.edges_across,
            )
            return self.newton.without_knots(Penalty(0.0, rows, cols))
        solution = interior.solve(misfit, others.at(_ALL_KNOTS), self._tol)
        pull = misfit.pull(synthesise(solution.coefficients, misfit.shape))
        return largest_correlation(misfit.atoms, correlate(pull)), solution

    def _lowered(self, others: Penalty, top: float, fit: Solution) -> tuple[float, Solution]:
        """The other terms resist knots too, by an amount that only bisection can find."""
        low, high = 0.0, top
        while high - low > _TOP_PRECISION * high and high > _TOP_VANISHED * top:
            middle = math.sqrt(low * high) or high / 4
            solution = self.solve(others.at(middle), None)
            if len(solution.coefficients.knots(self._misfit.shape).flat):
                low = middle
            else:
                high, fit = middle, solution
        return (high * (1 + _TOP_PRECISION) if low else 0.0), fit
