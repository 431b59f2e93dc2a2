"""The lambdas that a search may move, and the values that each may take."""

import math

import numpy as np

from .._model import sizes
from .._model.penalty import Penalty
from .compass import Place
from .store import Store

_STEPS = 2  # to a doubling, which is then exact
# Where a search starts, as n lam over the noise in one cell: about the best for a photograph.
_STARTS = {"knots": 0.25, "edges": 0.5, "smooth": 0.5}
# Under the paper's penalty it starts where noise alone seldom leaves a knot or a jump. These are
# over the noise in the sum of all cells.
_FLAT_STARTS = {"knots": 0.8, "rows": 1.4, "cols": 1.4}
_EVENTS = 4.0  # with few counts the noise is taken as this many events, lest one be fitted alone


class Lattice:
    """Each axis is a group of the penalty's terms. The first is `lam`, on any given grid."""

    def __init__(self, store: Store, name: str) -> None:
        data, options = store.data, store.options
        unit, starts = store.noise_lambda, _STARTS
        self._groups: list[tuple[str, ...]] = [("knots",)]
        self.rivals = name != "mixed" or not options.fixed.is_lasso
        if not self.rivals:
            unit, starts = unit * math.sqrt(data.n_observed), _FLAT_STARTS
            self._groups += [(t,) for t in ("rows", "cols") if getattr(options, f"lam_{t}") is None]
        elif data.has_few_counts:
            unit = max(unit, _EVENTS * store.variance / data.n_observed)
        if name != "mixed" and getattr(options, f"lam_{name}") is None:
            terms = f"{name}_down", f"{name}_across"
            square = data.y.size > sizes.TABLE and max(data.shape) < 4 * min(data.shape)
            self._groups += [terms] if square else [(term,) for term in terms]
        lambdas = {t: unit * starts[t.split("_")[0]] for group in self._groups for t in group}
        self.origin = options.fixed._replace(**lambdas, factors=self._first_ridges(store))
        self.grid = None if options.lambdas is None else np.unique(options.lambdas)

    def with_ridges(self, ridges: tuple[float, ...]) -> None:
        self.origin = self.origin._replace(factors=ridges)

    def _first_ridges(self, store: Store) -> tuple[float, ...]:
        """As if each factor's effects were about as large as the noise in one cell."""
        usual = store.data.gradient_scale**2 * store.data.mean_weight / store.data.n_observed
        return tuple(usual if lam is None else lam for lam in store.data.ridges(store.options))

    def at(self, place: Place) -> Penalty:
        lambdas = {
            term: getattr(self.origin, term)
            * 2 ** (step % _STEPS / _STEPS)
            * 2.0 ** (step // _STEPS)
            for group, step in zip(self._groups, place, strict=True)
            for term in group
        }
        if self.grid is not None:
            lambdas["knots"] = float(self.grid[np.clip(place[0], 0, len(self.grid) - 1)])
        return self.origin._replace(**lambdas)

    def place_of(self, penalty: Penalty) -> Place:
        ratios = (getattr(penalty, g[0]) / getattr(self.origin, g[0]) for g in self._groups)
        first, *others = (round(_STEPS * math.log2(ratio or 1.0)) for ratio in ratios)
        if self.grid is not None:
            first = int(np.abs(self.grid - penalty.knots).argmin())
        return first, *others
