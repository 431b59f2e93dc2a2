"""Terms that separate the zeros from the other cells, so that their best effect is infinite."""

from typing import NamedTuple

import numpy as np

from .._input.data import Data
from .._maths.compiled import Floats
from .._model.noise import ModelWarning
from .._path.point import Point

# A level whose cells all lie at a limit counts as separated despite its ridge penalty, if its
# effect is larger than this.
_UNHELD = 3.0


class Separation(NamedTuple):
    """A coefficient whose maximum likelihood estimate is infinite."""

    place: int
    """The index of the coefficient."""
    sign: int
    """The sign of the infinity that the coefficient tends to."""
    direction: Floats
    """How the linear predictor moves with the coefficient. It is 0 in the cells off the limits."""


def separations(data: Data, point: Point) -> list[Separation]:
    """The separations by one covariate or one level. Those that need several are not found."""
    if point.terms is None or not data.loss.has_link:
        return []
    seen, (terms, effects, _) = ~np.isnan(data.y), point.terms
    can_rise, can_fall = (seen & (data.target != limit) for limit in data.loss.limits[::-1])
    found = []
    for place, term in enumerate(terms.covariates):
        for sign in (-1, 1):
            # The likelihood only gains if cells that could be too high fall, and the others rise.
            x = sign * term.values
            top, bottom = x[can_rise].max(initial=-np.inf), x[can_fall].min(initial=np.inf)
            if top <= bottom and np.isfinite([top, bottom]).all() and np.ptp(x[seen]) > 0:
                found.append(Separation(place, sign, term.values - sign * (top + bottom) / 2))
    for owner, (factor, ridge) in enumerate(zip(terms.factors, point.penalty.ridges, strict=True)):
        first, codes = int(np.searchsorted(terms.owners, owner)), factor.values
        for sign, resisting in ((-1, can_fall), (1, can_rise)):
            for level in np.setdiff1d(codes[seen & (codes >= 0)], codes[resisting]).tolist():
                if ridge == 0 or sign * effects[first + level] > _UNHELD:
                    found.append(Separation(first + level, sign, 1.0 * (codes == level)))
    return found


def separation_warnings(data: Data, point: Point) -> list[Warning]:
    if not (found := separations(data, point)):
        return []
    assert data.terms is not None
    index = data.terms.index()
    names = [
        f"the covariate {term!r}" if each.place < len(data.terms.covariates) else f"{term} {level}"
        for each in found
        for term, level in [index[each.place]]
    ]
    others = f" and {len(names) - 3} more" if len(names) > 3 else ""
    what = "zeros" if np.isinf(data.loss.limits[1]) else "failures or successes"
    return [
        ModelWarning(
            f"the {what} are separated by {', '.join(names[:3])}{others}: the data put no bound on "
            "such an effect, so its estimate means little, and its interval is one-sided. "
            "Compare a factor's other levels by their differences"
        )
    ]
