"""The path driver: solves at any lambdas, each once, by the route that suits them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from .._model.losses import Gaussian, Huber
from .._model.penalty import Penalty
from .._solvers.any_loss import needs_interior
from .._solvers.interior import engine as interior
from .data import Data, Settings
from .general import General
from .least_squares import LeastSquares
from .point import Point


class Driver:
    """Holds the points found so far. Everything here is in the data's units."""

    def __init__(self, data: Data, settings: Settings, rough: bool = False) -> None:
        """A `rough` fit is good for its score, but not for its fill or its exact zeros."""
        self._data, self._settings, self._rough = data, settings, rough
        self._points: dict[Penalty, Point] = {}

    def lambda_max(self, others: Penalty) -> float:
        return self._route(others).lambda_max(others)

    def remember(self, points: Iterable[Point]) -> None:
        """Take earlier points for the same data as warm starts."""
        for point in points:
            self._route(point.penalty).remember(point)

    def adopt(self, point: Point) -> None:
        """Take a point that another driver solved for the same data and settings."""
        self.remember([self._points.setdefault(point.penalty, point)])

    def solve(self, penalty: Penalty) -> Point:
        return self.solve_all([penalty])[0]

    def solve_all(self, penalties: list[Penalty]) -> list[Point]:
        """Solve from the largest lambda down, and answer in the order asked."""
        fresh = sorted({p for p in penalties if p not in self._points}, reverse=True)
        for route, group in groupby(fresh, self._route):
            self._points.update((p.penalty, self._as_given(p)) for p in route.solve(list(group)))
        return [self._points[penalty] for penalty in penalties]

    def refit(self, point: Point) -> Point:
        """The unpenalised fit on the knots and the main effects' jumps of a point solved here."""
        return point if point.penalty.is_zero else self._route(point.penalty).refit(point)

    def _as_given(self, point: Point) -> Point:
        """A fit that reaches a value which was moved in has to be made on the values given."""
        data = self._data
        if data.untamed is None:
            return point
        linear, moved = point.linear(data.shape), np.abs(data.untamed - data.y) > 0
        given = np.nan_to_num(data.untamed)
        if (data.loss.slope(given, linear) != data.loss.slope(data.target, linear))[moved].any():
            exact = Driver(replace(data, y=data.untamed, untamed=None), self._settings, self._rough)
            return exact.solve(point.penalty)
        return point._replace(deviance=data.mean_of(data.loss.deviance(given, linear)))

    def _route(self, penalty: Penalty) -> LeastSquares | General:
        fast = isinstance(self._data.loss, Gaussian) and self._settings.solver != "interior"
        if fast and penalty.is_papers:
            return self._least_squares
        check_supported(self._data, self._settings.solver, penalty)
        return self._general

    @cached_property
    def _least_squares(self) -> LeastSquares:
        return LeastSquares(self._data, self._settings, self._rough)

    @cached_property
    def _general(self) -> General:
        return General(self._data, self._settings, self._rough)


def check_supported(data: Data, solver: str, penalty: Penalty) -> None:
    if solver == "glmnet" and isinstance(data.loss, Huber):
        raise ValueError("solver='glmnet' does not support family='huber'")
    if not penalty.is_papers and solver in ("glmnet", "working_set"):
        raise ValueError(f"solver={solver!r} does not support lam_edges or lam_smooth")
    what = "lam_smooth" if any(penalty.smooth) else "lam_edges with lam_rows or lam_cols"
    if needs_interior(penalty) and solver == "row_split":
        raise ValueError(f"solver='row_split' does not support {what}")
    if (needs_interior(penalty) or solver == "interior") and not interior.fits(data.shape, penalty):
        what = what if needs_interior(penalty) else "solver='interior'"
        raise ValueError(f"{what} {interior.limit(data.shape, penalty)}")
