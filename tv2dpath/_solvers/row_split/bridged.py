"""Row splitting with the large holes taken out.

Inside a hole the problem is a degenerate linear programme, on which the plain iteration crawls.
Here the row step stops at a hole, the column step bridges it with a single link, and the hole's own
knots get an exact step on a copy of its rim. The dual point then vanishes in the hole by itself.

This needs unpenalised main effects, since those are means over the holes too.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._maths.anova import match_margins
from ..._maths.basis import Coefficients, correlate_rows, integrate_columns
from ..._maths.compiled import Floats
from ..._model.penalty import Penalty
from ..holes.lasso import Lasso
from ..holes.rim import Rim
from ..holes.spread import even_knots
from ..problem import Problem, Start
from .column_step import RELAXATION, Links
from .iterate import ROUNDING, SplitIterate

_RIGID = 1e30  # the stiffness of a gap's other links, so that its first takes the whole span
# The whole force of a row passes through its link on the rim, so both copies of that link weigh
# about as much as a run between two knots: this multiple of rho. A span weighs a share of that.
_MASS_PER_RHO, _SPAN_SHARE = 0.3, 0.03


class Bridged(SplitIterate):
    """Row splitting's iterate, with each large hole replaced by a lasso on its rim.

    The rims have a v, a z and a step size of their own, in the lassos' units.
    """

    def __init__(self, problem: Problem, rims: list[Rim]) -> None:
        n1, n2 = problem.shape
        self._places = np.concatenate([rim.places for rim in rims])
        super().__init__(problem, spare_rows=-(-len(self._places) // n2))
        self._is_span = np.concatenate([rim.is_span for rim in rims])
        self._spans, self._copied = (
            self._places[self._is_span],
            np.unique(self._places[~self._is_span]),
        )
        self._ends = np.concatenate([self._places, self._places - n2])  # the cells below and above
        self._inside = np.concatenate([rim.links[rim.inside] for rim in rims])
        self._corners = np.zeros(problem.shape, dtype=bool)
        self._scales = np.where(self._is_span, _SPAN_SHARE**0.5, 1.0)
        self._rim_v = self._state[n1:].ravel()[: len(self._places)]
        self._rim_z, self._before = np.zeros((2, len(self._places)))
        self._holes: list[tuple[Rim, Lasso, slice]] = []
        start = 0
        for rim in rims:
            part = slice(start, start := start + len(rim.places))
            self._holes.append((rim, Lasso(rim.runs, self._scales[part]), part))
            self._corners.ravel()[rim.links[rim.runs.factors > 0]] = True
        self._make_tables()

    @property
    def n_knots(self) -> int:
        inside = sum(
            np.count_nonzero(rim.runs.factors[lasso.atoms]) for rim, lasso, _ in self._holes
        )
        return self.count(super().coefficients()) + int(inside)

    def count(self, fit: Coefficients) -> int:
        return len(self._outside(fit).flat)

    def change_rho(self, rho: float, mean_factor: float = 1.0) -> None:
        heavier = _mass_at(rho) / self._mass
        self._scale_copies(1 / heavier)
        self._rim_v += (self._rim_v - self._rim_z) * (self.rho / rho / heavier - 1)
        super().change_rho(rho, mean_factor)

    def measure(self) -> tuple[float, float, float]:
        with self._whole_multiplier():
            rss, objective, gap = super().measure()
        for rim, lasso, _ in self._holes:
            objective += self._penalty.knots * float(
                (rim.runs.factors[lasso.atoms] * abs(lasso.values)).sum()
            )
        return rss, objective, gap if all(lasso.exact for _, lasso, _ in self._holes) else np.inf

    def dual_point(self) -> Floats:
        with self._whole_multiplier():
            return super().dual_point()

    def coefficients(self) -> Coefficients:
        """The knots of both steps, and the main effects that suit them best."""
        problem = self._problem
        knots = self._outside(super().coefficients())
        for rim, lasso, _ in self._holes:
            atoms, values = even_knots(rim, lasso, self._threshold)
            real = np.abs(values) > ROUNDING
            knots = knots.joined(Coefficients(rim.links[atoms[real]], values[real]))
        pull = problem.weigh(problem.residuals(knots))
        return knots.joined(
            Coefficients.from_effects(
                *match_margins(self._weights, pull.sum(axis=1), pull.sum(axis=0))
            )
        )

    @property
    def _mass(self) -> float:
        return _mass_at(self.rho)

    @property
    def _rim_rho(self) -> float:
        return self._mass * self.rho

    @property
    def _threshold(self) -> float:
        return self._penalty.knots / self._rim_rho

    def _outside(self, fit: Coefficients) -> Coefficients:
        flat, values = fit.knots(self._problem.shape)
        outside = ~self._corners.ravel()[flat]
        return Coefficients(flat[outside], values[outside])

    def _make_tables(self) -> None:
        """Give each row that meets a hole its own penalty factors, which are 0 at the corners."""
        rows, old = np.flatnonzero(self._corners.any(axis=1)), self._thresholds
        old.kinds[rows] = 2 + np.arange(len(rows))
        factors = np.vstack(
            [old.factors, old.factors[1] * ~np.pad(self._corners[rows], ((0, 0), (0, 1)))]
        )
        self._thresholds = old._replace(factors=factors, places=np.zeros_like(factors))
        links = Links(old.kinds, *np.ones((2, len(factors), self._problem.shape[1])))
        self._columns = self._columns._replace(
            weighted_y=self._problem.weighted_y.copy(), links=links
        )

    def _set_rho(self, rho: float, mean_factor: float) -> None:
        (n1, n2), (kinds, masses, stiffness) = self._problem.shape, self._columns.links
        copied, inside, spans, places = (
            (kinds[flat // n2], flat % n2)
            for flat in (self._copied, self._inside, self._spans, self._places)
        )
        masses[copied] = stiffness[copied] = mass = _mass_at(rho)
        stiffness[inside], stiffness[spans] = _RIGID, 0.0
        np.add.at(stiffness, places, mass * self._scales**2)
        self._thresholds.places[:, 1:] = masses.cumsum(axis=1)
        super()._set_rho(rho, mean_factor)
        self._rhos[n1:] = self._rim_rho

    def _load(self, penalty: Penalty, start: Start, rho: float) -> None:
        """Hand the rims their share of z and of its multiplier, and level the image in the gaps."""
        super()._load(penalty, start, rho)
        v, z = self._v, self._z
        v -= z
        correlations, image = v.copy(), z.copy()
        correlate_rows(correlations)
        integrate_columns(image)
        for rim, _, part in self._holes:
            image.ravel()[rim.cells] = image.ravel()[rim.anchors]
            share = -np.diff(correlations.ravel()[rim.links] * (rim.runs.factors > 0), append=0.0)
            v.ravel()[rim.links] -= share
            self._rim_v[part] = share[np.searchsorted(rim.links, rim.places)]
        z[0], z[1:] = image.mean(axis=0), np.diff(image, axis=0)
        self._rim_v /= self._mass * self._scales
        self._rim_v += self._scales * z.ravel()[self._places]
        v += z
        self._scale_copies(1 / self._mass)

    def _resume(self) -> None:
        self._v.ravel()[self._inside] = 0.0
        super()._resume()

    def _sweep(self, count: int, substitute: bool) -> None:
        v, z = self._v.ravel(), self._z.ravel()
        for left in range(count, 0, -1):
            if substitute:
                super()._sweep(1, substitute=True)
                links = (v[self._places] - self._before) / RELAXATION + z[self._places]
                self._rim_v += RELAXATION * (self._scales * links - self._rim_z)
                v[self._inside] = 0.0
            if left > 1 or not substitute:
                self._step_holes()
                super()._sweep(1, substitute=False)

    def _step_holes(self) -> None:
        """Find the rims' proximal points, and add their pull to the column step's data."""
        for _, lasso, part in self._holes:
            self._rim_z[part] = lasso.solve(self._rim_v[part], self._threshold)
        # A span passes through the row step unchanged, and so brings a pull of its own.
        spans, v = self._is_span * self._rim_z / self._scales, self._v.ravel()
        v[self._spans] = spans[self._is_span]
        self._before = v[self._places]
        pull = self._rim_rho * self._scales * (2 * self._rim_z - self._rim_v) - self.rho * spans
        y = self._columns.weighted_y.ravel()
        y[self._ends] = self._problem.weighted_y.ravel()[self._ends]
        np.add.at(y, self._ends, np.concatenate([pull, -pull]))

    def _scale_copies(self, factor: float) -> None:
        """Scale ``v - z`` at the links that a rim shares with the rows."""
        v, z = self._v.ravel(), self._z.ravel()
        v[self._copied] += (factor - 1) * (v[self._copied] - z[self._copied])

    @contextmanager
    def _whole_multiplier(self) -> Iterator[None]:
        """Within this block, ``rho (v - z)`` is the multiplier of the rows plus the rims."""
        v, multiplier = self._v.ravel(), self._mass * self._scales * (self._rim_v - self._rim_z)
        kept = [v[rim.links] for rim, _, _ in self._holes]
        self._scale_copies(self._mass)
        for rim, _, part in self._holes:
            v[rim.links] += np.append(multiplier[part], 0.0)[rim.runs.targets]
        yield
        for (rim, _, _), values in zip(self._holes, kept, strict=True):
            v[rim.links] = values


def _mass_at(rho: float) -> float:
    return max(_MASS_PER_RHO * rho, 1.0)
