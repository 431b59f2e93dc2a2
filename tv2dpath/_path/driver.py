"""The path driver: solves at any lambdas, each once."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from .._input.data import Data, Settings
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from .._solvers.engines import check_supported
from .._solvers.problem import Accuracy
from .point import Point
from .scaling import Scaling


class Driver:
    """Solves at given penalties and caches the points, all in the data's units."""

    def __init__(self, data: Data, settings: Settings, accuracy: Accuracy | None = None) -> None:
        self._data, self._settings = data, settings
        self.accuracy = accuracy or Accuracy(settings.tol)
        self._scalings: dict[tuple[bool, bool] | None, Scaling] = {}
        self._points: dict[Penalty, Point] = {}
        self._degrees: dict[Penalty, float] = {}

    def lambda_max(self, others: Penalty) -> float:
        return self._scaling(others).lambda_max(others)

    def remember(self, points: Iterable[Point]) -> None:
        """Take earlier points for the same data as warm starts."""
        for point in points:
            self._scaling(point.penalty).remember(point)

    def forget_starts(self) -> None:
        """Discard the warm starts, but keep the cached points."""
        self._scalings.clear()

    def solve(self, penalty: Penalty) -> Point:
        return self.solve_all([penalty])[0]

    def solve_all(self, penalties: list[Penalty]) -> list[Point]:
        """Solve from the largest lambda down, and answer in the order asked."""
        fresh = sorted({p for p in penalties if p not in self._points}, reverse=True)
        for _, group in groupby(fresh, lambda penalty: penalty.others):
            path = list(group)
            points = self._scaling(path[0]).solve_all(path)
            self._points.update(zip(path, points, strict=True))
        return [self._points[penalty] for penalty in penalties]

    def path(self, others: Penalty, along: tuple[str, ...], grid: Floats) -> Sequence[Point]:
        """The points along a grid, in the grid's order. They are not always cached."""
        if along == ("knots",) and (grid[1:] < grid[:-1]).all():
            return self._scaling(others.at(float(grid[0]))).solve_along(others, grid)
        return tuple(self.solve_all([others.along(along, lam) for lam in grid.tolist()]))

    def degrees_of_freedom(self, point: Point) -> float:
        """The degrees of freedom of a point solved here.

        With terms, and for rough fits, they are a trace and need not be a whole number.
        """
        if point.df is not None and (point.terms or not self.accuracy.exact_zeros):
            return point.df
        if point.penalty not in self._degrees:
            self._degrees[point.penalty] = point.degrees_of_freedom(self._data)
        return self._degrees[point.penalty]

    def refit(self, point: Point) -> Point:
        """The unpenalised fit on the knots and the main effects' jumps of a point solved here."""
        return point if point.penalty.is_zero else self._scaling(point.penalty).refit(point)

    def _scaling(self, penalty: Penalty) -> Scaling:
        data, solver = self._data, self._settings.solver
        check_supported(data.shape, data.loss, penalty, solver, data.needs)
        # Free main effects matter only where a line can lie at a limit of the mean.
        (rows, cols), (down, across) = penalty.free_effects, data.structure.monotone
        free = (rows and not down, cols and not across) if data.loss.has_link else (False, False)
        key = None if data.separable and penalty.is_lasso and solver != "interior" else free
        if key not in self._scalings:
            self._scalings[key] = Scaling(data, self._settings, self.accuracy, key)
        return self._scalings[key]
