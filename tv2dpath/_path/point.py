"""One solved point of a path, in the data's units and stored sparsely."""

from typing import NamedTuple

import numpy as np

from .._input.data import Data
from .._maths.basis import Coefficients, centred_steps, synthesise
from .._maths.compiled import Floats, Shape
from .._maths.rank import observed_rank
from .._model.penalty import Penalty
from .._model.structure import Signs, made_monotone
from .._model.terms import Effects


class Point(NamedTuple):
    """The solution at one penalty, with its deviance and its duality gap."""

    penalty: Penalty
    knots: Coefficients
    effects: Coefficients
    """The mean and the jumps of both main effects."""
    deviance: float
    """The weighted mean of the deviance over the cells."""
    gap: float
    converged: bool
    gamma: float = 1.0
    df: float | None = None
    """The engine's degrees of freedom, where counting the coefficients does not give them."""
    engine: str = "unknown"
    terms: Effects | None = None
    monotone: tuple[Signs, Signs] = (0, 0)
    """The signs that `surface` enforces exactly. The coefficients obey them only up to rounding."""
    offset: Floats | None = None

    def linear(self, shape: Shape) -> Floats:
        image = self.surface(shape) + self.terms.image() if self.terms else self.surface(shape)
        return image if self.offset is None else image + self.offset

    def surface(self, shape: Shape) -> Floats:
        mean, row_jumps, col_jumps = self.effects.margins(shape)
        image = synthesise(self.knots, shape)
        image += (mean + centred_steps(row_jumps))[:, None]
        image += centred_steps(col_jumps)
        return np.asarray(made_monotone(image, self.monotone))

    def blended(self, refit: "Point", gamma: float, data: Data) -> "Point":
        """``gamma * self + (1 - gamma) * refit``."""
        knots, effects = (
            Coefficients.combined([(gamma, ours), (1 - gamma, its)])
            for ours, its in ((self.knots, refit.knots), (self.effects, refit.effects))
        )
        blend = refit._replace(knots=knots, effects=effects, gamma=gamma)
        deviance = data.mean_of(data.loss.deviance(data.target, blend.linear(data.shape)))
        return blend._replace(deviance=deviance)

    def image(self, data: Data) -> Floats:
        """The mean per unit of exposure or per trial."""
        linear = self.linear(data.shape)
        image = data.loss.mean(linear)
        if data.infinity < np.inf:
            image[linear < 1 - data.infinity] = 0.0
        if self.penalty.is_zero and not data.structure.constrains:  # exactly the data, unrounded
            np.copyto(image, data.observed, where=~np.isnan(data.y))
        return image

    def degrees_of_freedom(self, data: Data) -> int:
        if self.df is not None:
            return round(self.df)
        if not data.has_holes:
            return len(self.knots.flat) + 1 + int(np.count_nonzero(self.effects.flat))
        if self.penalty.is_zero and not data.structure.constrains:
            return data.n_observed
        active = np.zeros(data.shape, dtype=bool)
        active.ravel()[np.concatenate([[0], self.knots.flat, self.effects.flat])] = True
        return observed_rank(active, np.isnan(data.y))
