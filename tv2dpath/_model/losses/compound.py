"""Quantiles of a Poisson sum of gamma amounts: Tweedie's law for a power between 1 and 2."""

from functools import lru_cache

import numpy as np

from ..._maths.compiled import Floats

MOST_CLAIMS = 100.0
"""The largest expected number of claims in the table. With more, a gamma law is close enough."""

_CLAIMS = np.geomspace(1e-4, MOST_CLAIMS, 500)
_COUNTS, _HALVINGS = np.arange(1, 171), 30


def quantile_in_claims(level: float, claims: Floats, shape: float) -> Floats:
    """The quantile in units of the mean claim, given the expected counts and the gamma shape."""
    found = np.interp(claims, _CLAIMS, _table(level, shape))
    return np.where(np.exp(-claims) >= level, 0.0, found)


@lru_cache(maxsize=16)
def _table(level: float, shape: float) -> Floats:
    """The quantile at each of `_CLAIMS`, by bisection on a Poisson mixture of gamma laws."""
    from scipy.special import gammainc, gammaincinv
    from scipy.stats import poisson

    chances = poisson.pmf(_COUNTS, _CLAIMS[:, None])
    rows, counts = np.nonzero(chances > 1e-9)
    most = gammaincinv(shape * (_CLAIMS + 8 * np.sqrt(_CLAIMS) + 8), max(level, 0.999)) / shape
    low, high = np.zeros(len(most)), most
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        terms = chances[rows, counts] * gammainc(shape * _COUNTS[counts], shape * middle[rows])
        is_below = np.exp(-_CLAIMS) + np.bincount(rows, terms, len(most)) < level
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low
