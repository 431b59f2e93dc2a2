"""The third step of a choice: tuned main effects must beat free ones.

The main effects are means over all cells. So their penalties push the cells of a hole to wherever
those means come out flattest, which no score of the observed cells detects. Under any loss but
least squares, SURE and BIC tune them on a quadratic approximation, which is poor for small counts.
With `relax` they are tuned for a blend of their own, which need not be the one chosen.
"""

import numpy as np

from .._input.data import Data
from .._maths.outliers import neighbours_range
from .._model.penalty import Penalty
from .._path.point import Point
from .plan import fits_for
from .scores import best_of, rank, trials_of
from .search import Search, guess, search
from .store import Store

# The share of its lambda that a free effect keeps, so that covariates stay determined.
_FAINT = 1e-3


def against_free_effects(store: Store, found: Search) -> Search:
    """The search as it is, or a new one with free main effects if those score better."""
    data, plan = store.data, found.plan
    has_holes = data.has_holes or store.noise.correlations is not None  # its folds leave out blocks
    on_a_model = not (plan.jointly or plan.rule == "cv" or data.loss.is_quadratic)
    if not (plan.main_effects and (has_holes or on_a_model or store.options.relax)):
        return found
    fits = fits_for(store, plan)

    def charged(penalty: Penalty) -> float:
        (trial,) = trials_of(fits, [point := fits.driver.solve(penalty)], plan.rule)
        return rank(fits, trial, plan.rule) + imputation_charge(data, point)

    tuned = best_of(fits, found.trials, plan.rule).penalty
    share = _FAINT if data.terms else 0.0
    free = {side: share * getattr(tuned, side) for side in plan.main_effects}
    lam = 0.0 if plan.jointly else guess(store, plan)  # the free fit there is known already
    rival = tuned.with_lambdas(free).at(lam or tuned.knots)
    if plan.rule == "cv":  # SURE's lambda may be far from the folds' choice, so score both at it
        tuned = tuned.at(rival.knots)
    return search(store, plan.holding(free)) if charged(rival) < charged(tuned) else found


def imputation_charge(data: Data, point: Point) -> float:
    """The mean deviance that imputed values add by lying outside their neighbours' range."""
    if not data.has_holes:
        return 0.0
    linear, missing = point.linear(data.shape), np.isnan(data.y)
    own = data.less_offset(linear)
    likely = data.plus_offset(np.clip(own, *neighbours_range(np.where(missing, np.nan, own))))
    deviances = data.loss.deviance(data.loss.mean(likely), linear)[missing]
    return float(deviances.sum() * data.prior_weights.sum()) / data.n_observed**2
