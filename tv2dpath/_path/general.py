"""The route for any loss and any penalty."""

import math
from typing import NamedTuple

import numpy as np

from .._maths.basis import Coefficients, analyse, step_deviations, synthesise
from .._maths.masks import has_empty_lines
from .._model.losses import Huber
from .._model.penalty import Penalty
from .._solvers import progress
from .._solvers.any_loss import AnyLoss
from .._solvers.glmnet import Glmnet
from .._solvers.misfit import Misfit
from .._solvers.problem import AT_TOP, LARGEST_PENALTY, Solution
from .data import Data, Settings
from .empty_lines import interpolate_empty_lines
from .point import Point
from .saturated import Saturated
from .warm_start import ByPenalty, predicted

_NOTHING = Solution(Coefficients.none(), 0.0, 0.0, 0.0)


class _Part(NamedTuple):
    """The problem that is left for one choice of free main effects."""

    saturated: Saturated
    engines: AnyLoss | None
    starts: ByPenalty[Coefficients]


class General:
    """The public methods speak in the data's units, and the private ones in the engines'."""

    def __init__(self, data: Data, settings: Settings, rough: bool) -> None:
        self._data, self._settings, self._rough = data, settings, rough
        loss, target, self._offset, self._scale = data.loss, data.target, 0.0, 1.0
        if loss.size_name is None:
            self._offset = float(np.nanmean(data.y))
            target = np.where(data.mass > 0, target - self._offset, 0.0)
            self._scale = math.ldexp(1.0, math.frexp(np.abs(target).max())[1])
            target /= self._scale
        if isinstance(loss, Huber):
            loss = Huber(loss.cutoff / self._scale)
        factors = (step_deviations(m) if settings.standardize else np.ones(m) for m in data.shape)
        self._misfit = Misfit(loss, target, data.mass, *factors)
        self._unit = data.n_observed / self._scale
        self._parts: dict[tuple[bool, bool], _Part] = {}
        self._solutions: dict[Penalty, Coefficients] = {}

    def lambda_max(self, others: Penalty) -> float:
        engines = self._part(inner := self._inner(others)).engines
        return 0.0 if engines is None else engines.top(inner)[0] / self._unit

    def remember(self, point: Point) -> None:
        inner = self._inner(point.penalty)
        terms = [(1.0, point.knots), (1.0, point.effects), (-self._offset, Coefficients.one())]
        self._part(inner).starts[inner] = Coefficients.combined(terms).scaled(1 / self._scale)

    def solve(self, penalties: list[Penalty]) -> list[Point]:
        """By decreasing lambda."""
        inner, points = [self._inner(penalty) for penalty in penalties], []
        known = self._by_glmnet(inner) if self._settings.solver == "glmnet" else {}
        for penalty, scaled in zip(penalties, inner, strict=True):
            solution = known.get(scaled) or self._solve(scaled)
            self._solutions[penalty] = self._part(scaled).starts[scaled] = solution.coefficients
            points.append(self._point(penalty, solution))
            progress.advance()
        return points

    def refit(self, point: Point) -> Point:
        engines = self._part(inner := self._inner(point.penalty)).engines
        if engines is None or inner.is_zero:
            return point
        fit, done = engines.newton.refit(inner, self._solutions[point.penalty], self._settings.tol)
        knots, effects = self._split(fit, inner)
        return point._replace(knots=knots, effects=effects, converged=point.converged and done)

    def _inner(self, penalty: Penalty) -> Penalty:
        """Scaled, and without the terms that a side is too short to have."""
        n1, n2 = self._data.shape
        present = Penalty(min(n1, n2) > 1, n1 > 1, n2 > 1, n1 > 1, n2 > 1, n1 > 2, n2 > 2)
        scaled = penalty.mapped(lambda lam: min(lam * self._unit, LARGEST_PENALTY))
        return Penalty(*(lam * has for lam, has in zip(scaled, present, strict=True)))

    def _part(self, penalty: Penalty) -> _Part:
        if (free := penalty.free_effects) not in self._parts:
            saturated, (_, tol, solver) = (
                Saturated(self._misfit, free, self._data.far),
                self._settings,
            )
            engines = (
                None
                if saturated.rest is None
                else AnyLoss(saturated.rest, solver, tol, self._rough)
            )
            self._parts[free] = _Part(saturated, engines, ByPenalty())
        return self._parts[free]

    def _solve(self, penalty: Penalty) -> Solution:
        saturated, engines, starts = self._part(penalty)
        if engines is None or saturated.rest is None:
            return _NOTHING
        if penalty.is_zero:  # the fit is the data, and the additive fit fills the holes
            misfit, far = saturated.rest, self._data.far
            fill = engines.top(penalty)[1].coefficients
            own = np.nan_to_num(misfit.loss.link(misfit.target), neginf=-far, posinf=far)
            image = np.where(misfit.holes, synthesise(fill, misfit.shape), own)
            return _NOTHING._replace(coefficients=Coefficients.from_dense(analyse(image)))
        return engines.solve(penalty, predicted(starts, penalty) if starts else None)

    def _by_glmnet(self, penalties: list[Penalty]) -> dict[Penalty, Solution]:
        found: dict[Penalty, Solution] = {}
        for others in {penalty.others for penalty in penalties}:
            saturated, engines, _ = self._part(others)
            if engines is not None and saturated.rest is not None:
                top = engines.top(others)[0]
                path = [p for p in penalties if p.others == others and 0 < p.knots < top * AT_TOP]
                glmnet = Glmnet(saturated.rest.atoms, self._data.loss.name)
                for penalty, fit in zip(
                    path, glmnet.solve(path, top, self._settings.tol), strict=True
                ):
                    found[penalty] = engines.newton.measured(penalty, fit)
        return found

    def _point(self, penalty: Penalty, solution: Solution) -> Point:
        inner = self._inner(penalty)
        gap = max(solution.gap, 0.0)
        gap = gap and gap / self._misfit.allowed_gap(solution.objective, 1.0)
        deviance = solution.deviance * self._scale / self._unit
        converged = gap <= self._settings.tol
        knots, effects = self._split(solution.coefficients, inner)
        return Point(penalty, knots, effects, deviance, gap, converged, df=solution.df)

    def _split(self, fit: Coefficients, penalty: Penalty) -> tuple[Coefficients, Coefficients]:
        """The engines' coefficients as knots and effects, in the data's units."""
        saturated, shape = self._part(penalty).saturated, self._data.shape
        if penalty.is_papers and saturated.rest and has_empty_lines(saturated.rest.holes):
            fit = interpolate_empty_lines(
                fit, saturated.rest.mass, penalty, self._settings.standardize
            )
        fit = saturated.restored(fit).scaled(self._scale)
        mean, *jumps = fit.margins(shape)
        return fit.knots(shape), Coefficients.from_margins(self._offset + mean, *jumps)
