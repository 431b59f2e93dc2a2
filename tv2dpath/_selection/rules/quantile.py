"""The 95% quantile of `lambda_max` under pure noise: the universal lambda, exactly scaled."""

import numpy as np

from ..._model.penalty import Penalty
from ..choice import Choice
from ..no_interaction import LEVEL, null_lambdas
from ..store import Store
from .formulas import fit_at, sures_main_effects


def choose(store: Store, method: str) -> Choice:
    if store.data.is_series:
        return fit_at(store, Penalty(0.0, rows=quantile(store)))
    # With weights or holes, what a penalty leaves of the main effects would pass for interaction.
    # A single line has no interaction, and nothing but its main effect to smooth.
    apart = store.data.separable or min(store.data.shape) == 1
    others = sures_main_effects(store) if apart else store.options.fixed
    return fit_at(store, others.at(quantile(store)))


def quantile(store: Store) -> float:
    null = null_lambdas(
        store.data, store.noise, store.driver, store.settings.standardize, Penalty(0.0)
    )
    return float(np.quantile(null, 1 - LEVEL))
