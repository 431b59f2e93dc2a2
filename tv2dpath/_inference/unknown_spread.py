"""The extra error in a factor's effects that comes from estimating their spread.

With few levels, or a low reliability, the estimated spread can be near 0 by chance. The effects
then shrink to nothing, and their differences get far too small errors. So the spread is integrated
out, under a flat prior on it.
"""

import numpy as np

from .._maths.compiled import Floats

_GRID = np.linspace(0.002, 1, 250) ** 2  # the spreads to try, as shares of the largest
_REACH = 3.0  # the largest spread to try, over that of the unshrunk effects
_INFORMED = 1e-4  # a contrast with less than this share of the greatest precision is undetermined


def added_errors(effects: Floats, covariance: Floats, prior_precision: float) -> Floats:
    """The mean squared errors of the effects' contrasts, less their `covariance` at this prior."""
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 1e-300)
    # Along each eigenvector: the data's own precision, and their estimate times that.
    precisions, shrunk = np.maximum(1 / values - prior_precision, 0.0), vectors.T @ effects
    informed = precisions > _INFORMED * precisions.max()
    if not informed.any():
        return np.zeros_like(covariance)
    scores = shrunk / values * informed
    unshrunk = (scores[informed] / precisions[informed]) ** 2 + 1 / precisions[informed]
    spreads = _GRID[:, None] * _REACH * np.sqrt(np.average(unshrunk, weights=precisions[informed]))
    variances = 1 / (precisions + spreads**-2)
    evidence = (np.log(variances / spreads**2) + scores**2 * variances).sum(axis=1) / 2
    shares = np.exp(evidence - evidence.max()) * np.gradient(_GRID)
    shares /= shares.sum()
    misses = scores * variances - shrunk
    errors = np.diag(shares @ variances - values) + misses.T @ (shares[:, None] * misses)
    contrasts = vectors - vectors.mean(axis=0)
    return np.asarray(contrasts @ errors @ contrasts.T)
