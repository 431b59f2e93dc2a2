"""The factors' ridges, which follow from the variance of their fitted effects."""

import numpy as np

from .._maths.compiled import Floats
from .._model.options import POSITIONS
from .._model.penalty import Penalty
from .store import Store

_MOST_STEPS = 4
_SETTLED, _ROUGHLY_SETTLED = 1.15, 1.3  # a ridge that would move by a smaller ratio stays
_LEAST_RELIABILITY = 0.3
_IDLE_DF, _LEAP = 0.01, 1e3  # the df below which a ridge stays, and its longest step


def first_ridges(store: Store) -> tuple[float, ...]:
    """Starting ridges, as if each factor's effects were about as large as one cell's noise."""
    data = store.data
    usual = data.gradient_scale**2 * data.mean_weight / data.n_observed
    return tuple(usual if lam is None else lam for lam in data.ridges(store.options))


def settled_ridges(store: Store, penalty: Penalty, roughly: bool = False) -> Penalty:
    """Tune the ridges by Fellner-Schall steps: a variance is the effects' squares over their df.

    Such a step covers only a share of the way, about the factor's reliability, so it is lengthened.
    The step of a factor by position is not: that factor competes with a surface that is still being
    tuned, and predicts worse if it shrinks early. With `roughly`, nearly right ridges are kept.
    """
    data = store.data
    is_tuned = np.array([lam is None for lam in data.ridges(store.options)])
    for step in range(_MOST_STEPS if is_tuned.any() else 0):
        fitted, now = store.driver.solve(penalty).terms, np.array(penalty.ridges)
        assert fitted is not None
        squares = np.maximum(fitted.terms.by_factor(fitted.coefficients**2), 1e-200)
        suited = store.scale.variance * fitted.df / squares / data.n_observed
        # Effects that the surface can take up have no df, and then their ridge does not matter.
        moves = is_tuned & (fitted.df > _IDLE_DF)
        ratios = np.clip(np.divide(suited, now, np.ones(len(now)), where=moves), 1 / _LEAP, _LEAP)
        if roughly and step == 0 and _are_within(ratios, _ROUGHLY_SETTLED):
            break
        by_position = np.array([factor.name in POSITIONS for factor in fitted.terms.factors])
        part = np.maximum(fitted.reliability(~np.isnan(data.y)), _LEAST_RELIABILITY)
        ratios = np.where(by_position, ratios, np.clip(ratios ** (1 / part), 1 / _LEAP, _LEAP))
        if _are_within(ratios, np.where(by_position, _ROUGHLY_SETTLED, _SETTLED)):
            break
        penalty = penalty._replace(ridges=tuple((now * ratios).tolist()))
    return penalty


def _are_within(ratios: Floats, limit: Floats | float) -> bool:
    return bool((np.maximum(ratios, 1 / ratios) <= limit).all())
