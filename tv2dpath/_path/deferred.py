"""The points of a path, each certified when it is first asked for."""

from collections.abc import Sequence
from typing import Any

from .._input.data import Data, Settings
from .convergence import convergence_warnings, emit
from .driver import Driver
from .point import Point


class Deferred(Sequence[Point]):
    """A path's points, each solved to the full tolerance when it is first needed.

    Each is warm-started from its own rough fit alone, so the order of access changes nothing.
    """

    def __init__(
        self, data: Data, settings: Settings, rough: Sequence[Point], *known: Point
    ) -> None:
        self._data, self._settings, self.rough = data, settings, tuple(rough)
        self._certified: dict[Any, Point] = {point.penalty: point for point in known}

    def __len__(self) -> int:
        return len(self.rough)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[i] for i in range(len(self))[index])
        point = self.certified(self.rough[index])
        emit(convergence_warnings([point], self._settings.tol))
        return point

    def certified(self, rough: Point) -> Point:
        if rough.penalty not in self._certified:
            driver = Driver(self._data, self._settings)
            driver.remember([rough])
            self._certified[rough.penalty] = driver.solve(rough.penalty)
        return self._certified[rough.penalty]


def rough_points(points: Sequence[Point]) -> Sequence[Point]:
    """The points without further solving: good enough for their lambdas and their scores."""
    return points.rough if isinstance(points, Deferred) else points
