"""The factors' ridges, which follow from the variance of their fitted effects."""

import numpy as np

from .._model.penalty import Penalty
from .store import Store

_MOST_STEPS, _SETTLED = 4, 1.3  # a ridge that moves by a smaller ratio has settled
_IDLE_DF, _LEAP = 0.01, 1e3  # the df below which a ridge stays, and its longest step


def first_ridges(store: Store) -> tuple[float, ...]:
    """As if each factor's effects were about as large as the noise in one cell."""
    data = store.data
    usual = data.gradient_scale**2 * data.mean_weight / data.n_observed
    return tuple(usual if lam is None else lam for lam in data.ridges(store.options))


def settled_ridges(store: Store, penalty: Penalty) -> Penalty:
    """After a few of Fellner and Schall's steps: the variance is the squared effects over df."""
    is_tuned = np.array([lam is None for lam in store.data.ridges(store.options)])
    for _ in range(_MOST_STEPS if is_tuned.any() else 0):
        fitted, now = store.driver.solve(penalty).terms, np.array(penalty.factors)
        assert fitted is not None
        squares = np.maximum(fitted.terms.by_factor(fitted.coefficients**2), 1e-200)
        suited = store.scale.variance * fitted.df / squares / store.data.n_observed
        # Effects that the surface can take up have no df, and then their ridge does not matter.
        moves = is_tuned & (fitted.df > _IDLE_DF)
        suited = np.where(moves, np.clip(suited, now / _LEAP, now * _LEAP), now)
        if (np.maximum(suited, now) <= _SETTLED * np.minimum(suited, now)).all():
            break
        penalty = penalty._replace(factors=tuple(suited.tolist()))
    return penalty
