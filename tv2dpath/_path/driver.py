"""The path driver: solves at any lambdas, each once, by the route that suits them."""

from collections.abc import Iterable

from .._model.penalty import Penalty
from .data import Data, Settings
from .least_squares import LeastSquares
from .point import Point


class Driver:
    """Holds the points found so far. Everything here is in the data's units."""

    def __init__(self, data: Data, settings: Settings) -> None:
        self._route = LeastSquares(data, settings)
        self._points: dict[Penalty, Point] = {}

    def lambda_max(self, others: Penalty) -> float:
        return self._route.lambda_max(others)

    def remember(self, points: Iterable[Point]) -> None:
        """Take earlier points for the same data as warm starts."""
        for point in points:
            self._route.remember(point)

    def solve(self, penalty: Penalty) -> Point:
        return self.solve_all([penalty])[0]

    def solve_all(self, penalties: list[Penalty]) -> list[Point]:
        """Solve from the largest lambda down, and answer in the order asked."""
        fresh = sorted({p for p in penalties if p not in self._points}, reverse=True)
        self._points.update(zip(fresh, self._route.solve(fresh), strict=True))
        return [self._points[penalty] for penalty in penalties]

    def refit(self, point: Point) -> Point:
        """The unpenalised fit on the knots and the main effects' jumps of a point solved here."""
        return point if point.penalty.is_zero else self._route.refit(point)
