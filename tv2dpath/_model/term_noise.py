"""The noise level beside terms, which would otherwise pass for noise in the local differences."""

from typing import Any

import numpy as np

from .._maths.basis import mixed_differences
from .._maths.compiled import Floats
from .._maths.noise import noise_level
from .losses.base import Loss, NoiseLevel, Observations
from .terms import Terms

_CLIP = 4.0  # times the median residual: more is an edge or an outlier
_CELLS = 8000  # of simulated noise, from which what the regression takes up is measured
_LEAST_LEFT = 0.3  # of the noise: with less, the terms are too many to tell it from them


def noise_beside_terms(loss: Loss, data: Observations, terms: Terms) -> NoiseLevel:
    """After regressing the data's mixed differences on the terms', which the surface hardly enters.

    The regression takes up some noise too. The same steps on simulated noise tell how much.
    """
    seen = ~np.isnan(data.y)
    sizes = np.where(seen, 1.0 if data.sizes is None else data.sizes, 1.0)
    weights = sizes * (seen if data.weights is None else data.weights)
    f = loss.start(np.nan_to_num(loss.tamed(data.y)) / sizes, weights)
    regression = _Regression(terms, weights := weights * loss.information(f))
    random, ratios = np.random.default_rng(0), []
    for _ in range(min(-(-_CELLS // int(seen.sum())), 10)):
        noise = random.standard_normal(seen.shape) / np.sqrt(np.where(seen, weights, np.nan))
        before, after = (noise_level(x, weights)[0] for x in (noise, noise - regression.fit(noise)))
        ratios.append(after / before if before else 1.0)
    if (left := float(np.mean(ratios))) < _LEAST_LEFT:
        return loss.noise_level(data)
    found = loss.noise_level(data, regression.fit(f))
    return found._replace(sigma=found.sigma / left)


class _Regression:
    def __init__(self, terms: Terms, weights: Floats) -> None:
        from scipy import sparse

        self._design, self._shape = terms.design, weights.shape
        variances = np.divide(1.0, weights, out=np.full(weights.shape, np.inf), where=weights > 0)
        pairs = variances[1:] + variances[:-1]
        self._scales = (pairs[:, 1:] + pairs[:, :-1]).ravel() ** -0.5
        steps = (sparse.eye_array(n, format="csr") for n in weights.shape)
        mixed = sparse.kron(*(eye[1:] - eye[:-1] for eye in steps), format="csr")
        columns = sparse.diags_array(self._scales) @ mixed @ terms.design
        norms = np.sqrt(columns.power(2).sum(axis=0))
        # A term of the rows or the columns alone has no mixed difference but rounding error.
        self._units = np.divide(
            1.0, norms, out=0 * norms, where=norms > 1e-9 * self._scales.sum() / weights.size
        )
        self._columns: Any = columns @ sparse.diags_array(self._units)

    def fit(self, image: Floats) -> Floats:
        """The terms' part of an image."""
        from scipy.sparse.linalg import lsmr

        response = self._scales * np.nan_to_num(mixed_differences(image)).ravel()
        if not (response.any() and self._units.any()):
            return np.zeros(self._shape)
        for _ in range(3):
            coefficients = lsmr(self._columns, response, atol=1e-9, btol=1e-9, maxiter=300)[0]
            residuals = response - (fitted := self._columns @ coefficients)
            limit = _CLIP * np.median(np.abs(residuals[self._scales > 0]))
            response = fitted + np.clip(residuals, -limit, limit)
        return np.asarray(self._design @ (coefficients * self._units)).reshape(self._shape)
