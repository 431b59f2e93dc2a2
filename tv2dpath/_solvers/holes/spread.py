"""Spreading a hole's knots as evenly as their penalty allows.

The lasso pairs the jumps of rows with those of columns arbitrarily, which leaves blotches. Any knot
whose correlation has reached its penalty can take a share at no cost. Scaling those in turn to the
sums of their rows and of their columns gives the shares of greatest entropy.
"""

import numpy as np

from ..._maths.compiled import Floats, Ints
from .lasso import Lasso
from .rim import Rim

_TIGHT = 1 - 1e-8  # a correlation has reached its penalty at this fraction of it
_MOST_SCALINGS, _SETTLED = 100, 1e-6


def even_knots(rim: Rim, lasso: Lasso, penalty: float) -> tuple[Ints, Floats]:
    """Evenly spread atoms and values, with the same rim and penalty as the lasso's solution."""
    factors, exact = rim.runs.factors, np.zeros(len(rim.links))
    exact[lasso.atoms] = lasso.values
    tight = np.abs(lasso.correlations) >= _TIGHT * penalty * factors
    atoms = np.flatnonzero((factors > 0) & (tight | (exact != 0)))
    # Beside a penalty that is lost in rounding, a knot's correlation can have the wrong sign.
    exact, signs = exact[atoms], np.sign(np.where(exact != 0, exact, lasso.correlations)[atoms])
    if not (lasso.exact and exact.any()):
        return atoms, exact
    even = np.zeros(len(rim.links))
    even[atoms] = signs * _scaled(rim.groups[:, atoms], signs, exact)
    # What the scaling left unmet goes back to the lasso's knots, as far as their signs allow.
    if (same := lasso.equivalent(atoms, even[atoms])) is None:
        return atoms, exact
    even[lasso.atoms] -= same
    move = even[atoms]
    crossing = signs * (exact + move) < -_SETTLED * np.abs(exact).mean()
    step = np.abs(exact[crossing] / move[crossing]).min(initial=1.0)
    return atoms, exact + step * move


def _scaled(groups: Ints, signs: Floats, exact: Floats) -> Floats:
    """Sizes that, with these signs, have about the sums of `exact` in every group but 0."""
    sizes = np.full(len(exact), np.abs(exact).mean())
    sides = [(2 * group + (signs < 0), np.bincount(group, exact)) for group in groups]
    for _ in range(_MOST_SCALINGS):
        unmet = 0.0
        for halves, sums in sides:
            have = np.bincount(halves, sizes, 2 * len(sums)).reshape(-1, 2)
            total = np.sqrt(sums**2 + 4 * have.prod(axis=1))
            wanted = np.column_stack([total + sums, total - sums]) / 2
            wanted[0] = have[0]
            unmet += np.abs(wanted - have).sum()
            sizes *= np.divide(wanted, have, where=have > 0, out=np.zeros_like(have)).ravel()[
                halves
            ]
        if unmet <= _SETTLED * sizes.sum():
            break
    return sizes
