"""The factors' ridges, which follow from the variance of their fitted effects."""

import numpy as np

from .._model.penalty import Penalty
from .store import Store

_MOST_STEPS, _SETTLED = 5, 1.15  # a ridge that would move by a smaller ratio has settled
_LEAST_RELIABILITY = 0.3
_IDLE_DF, _LEAP = 0.1, 7.0  # the df below which a ridge stays, and its log's longest step


def first_ridges(store: Store) -> tuple[float, ...]:
    """As if each factor's effects were about as large as the noise in one cell."""
    data = store.data
    usual = data.gradient_scale**2 * data.mean_weight / data.n_observed
    return tuple(usual if lam is None else lam for lam in data.ridges(store.options))


def settled_ridges(store: Store, penalty: Penalty) -> Penalty:
    """By Fellner and Schall's steps: the effects' variance is their squares over their df.

    Such a step goes only part of the way, and that part is about the factor's reliability.
    """
    is_tuned = np.array([lam is None for lam in store.data.ridges(store.options)])
    for _ in range(_MOST_STEPS if is_tuned.any() else 0):
        fitted, now = store.driver.solve(penalty).terms, np.array(penalty.factors)
        assert fitted is not None
        squares = np.maximum(fitted.terms.by_factor(fitted.coefficients**2), 1e-200)
        suited = store.scale.variance * fitted.df / squares / store.data.n_observed
        reliability = fitted.reliability(~np.isnan(store.data.y))
        logs = np.log(np.maximum(suited, 1e-300) / np.where(is_tuned, now, 1.0))
        ratios = np.exp(np.clip(logs / np.maximum(reliability, _LEAST_RELIABILITY), -_LEAP, _LEAP))
        # Effects that the surface can take up have no df, and then their ridge does not matter.
        moves = is_tuned & (fitted.df > _IDLE_DF)
        if not (np.maximum(ratios, 1 / ratios)[moves] > _SETTLED).any():
            break
        penalty = penalty._replace(factors=tuple(np.where(moves, now * ratios, now).tolist()))
    return penalty
