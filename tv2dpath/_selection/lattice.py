"""The values that each lambda of a joint search may take."""

import math

import numpy as np

from .._model.penalty import Penalty
from .compass import Place
from .plan import Plan
from .ridges import first_ridges
from .store import Store

_STEPS = 2  # steps per doubling of a lambda; whole doublings are exact in floating point
# Where a search starts, as n lam over the noise in one cell: about the best for a photograph.
_START_OF_KNOTS, _START = 0.25, 0.5
# Under the paper's penalty it starts where noise alone seldom leaves a knot or a jump. These are
# over the noise in the sum of all cells.
_FLAT_START_OF_KNOTS, _FLAT_START = 0.8, 1.4
# With few counts the noise is at least this many events, so that none is fitted alone.
_EVENTS = 4.0


class Lattice:
    """The lambdas of a joint search, with an axis for each group of the penalty's terms.

    The first axis is `lam`, which follows the user's grid if there is one.
    """

    def __init__(self, store: Store, plan: Plan) -> None:
        data, scale, self._groups = store.data, store.scale, plan.moved
        self.rivals = not plan.is_lasso
        """Whether the other terms can stand in for the knots."""
        self.is_smooth = plan.smoothed
        """Whether the scores vary smoothly with the lambdas."""
        unit, knots, others = scale.lam, _START_OF_KNOTS, _START
        if plan.is_lasso:
            unit *= math.sqrt(data.n_observed)
            knots, others = _FLAT_START_OF_KNOTS, _FLAT_START
        elif data.has_few_counts:
            unit = max(unit, _EVENTS * scale.variance / data.n_observed)
        starts = {term: unit * others for group in plan.moved for term in group}
        self.origin = plan.fixed.with_lambdas(starts).at(
            unit * knots / data.structure.typical_factor
        )
        self.origin = self.origin._replace(ridges=first_ridges(store))
        self.grid = None if store.options.lambdas is None else np.unique(store.options.lambdas)

    def at(self, place: Place, ridges: tuple[float, ...]) -> Penalty:
        lambdas = {}
        for group, step in zip(self._groups, place, strict=True):
            doublings, rest = divmod(step, _STEPS)
            for term in group:
                lambdas[term] = getattr(self.origin, term) * 2 ** (rest / _STEPS) * 2.0**doublings
        if self.grid is not None:
            lambdas["knots"] = float(self.grid[np.clip(place[0], 0, len(self.grid) - 1)])
        return self.origin.with_lambdas(lambdas)._replace(ridges=ridges)

    def place_of(self, penalty: Penalty) -> Place:
        ratios = (getattr(penalty, g[0]) / getattr(self.origin, g[0]) for g in self._groups)
        first, *others = (round(_STEPS * math.log2(ratio or 1.0)) for ratio in ratios)
        if self.grid is not None:
            first = int(np.abs(self.grid - penalty.knots).argmin())
        return first, *others

    def nearest(self, penalty: Penalty) -> Penalty:
        return self.at(self.place_of(penalty), penalty.ridges)
