"""The square-root lasso: ``lam = universal(residual RMS)``, which needs no sigma."""

import math

from ... import theory
from ..choice import Choice
from ..store import Store
from .formulas import everywhere, fit_at

_LEAST_STEP = 1.3  # the least ratio by which lambda falls, while bracketing the fixed point
_VANISHED = 1e-7  # with no fixed point above this share of the first lambda, the data are clean


def choose(store: Store, method: str) -> Choice:
    return fit_at(store, everywhere(store, _fixed_point(store)))


def _fixed_point(store: Store) -> float:
    """The lambda that equals ``universal(residual RMS)`` of its own fit.

    The residual RMS over lam never rises with lam, so there is at most one.
    """
    from scipy.optimize import brentq

    def implied(lam: float) -> float:
        rss = store.driver.solve(everywhere(store, lam)).deviance
        return theory.universal(store.data.n_observed, math.sqrt(rss))

    largest = high = implied(1e300)
    low = implied(high)
    if low >= high:
        return high
    while low > _VANISHED * largest and implied(low := min(low, high / _LEAST_STEP)) < low:
        high, low = low, implied(low)
    if low <= _VANISHED * largest:
        return 0.0
    return float(brentq(lambda lam: implied(lam) - lam, low, high, xtol=1e-8 * low))
