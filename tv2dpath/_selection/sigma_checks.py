"""Checks of the sigma that a selection used."""

import math
from collections.abc import Callable

import numpy as np

from .._input.remedies import Remedies, trying
from .._model.losses.base import NoiseLevel
from .._model.noise import MOST_UNCERTAINTY, Noise
from .._model.options import FORMULAS
from .._model.pearson import pearson
from .._results.fits import Fit
from .._results.separation import separations

# Each pair is a ratio of sigmas that matters, and the standard errors that are rare by chance.
_OVERDISPERSED, _DISAGREEING = (1.2, 2.475), (1.5, 3.0)
_SAMPLE = 20_000  # cells

Finding = tuple[float, float, Callable[[], str]]
"""A statistic, its limit, and the advice if it is above that."""


def uncertain_sigma(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    return noise.uncertainty, MOST_UNCERTAINTY, lambda: noise.doubt


def overdispersion(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """Check for overdispersion, by the ratio of an estimate of sigma to the one that was used."""
    # Where a term separates the data, the fit that estimates sigma would diverge as well.
    is_moot = noise.estimated or separations(fit._data, fit._point)
    found = NoiseLevel(noise.sigma, math.inf) if is_moot else fit._data.noise_estimates.quick
    statistic = found.sigma / noise.sigma if noise.sigma else math.nan

    def advice() -> str:
        return (
            f"The counts vary {statistic:.1f} times as much as assumed, so too little is smoothed"
            f"{trying(remedies.way(sigma='auto'))}."
        )

    return statistic, _limit(_OVERDISPERSED, found.df), advice


def is_overdispersed(found: NoiseLevel) -> bool:
    """Whether an estimated sigma of counts is clearly above its nominal value of 1."""
    return found.sigma > _limit(_OVERDISPERSED, found.df)


def residuals(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """The ratio, either way, of the sigma that was used and the one that the residuals show.

    A sigma that is too small makes a fit follow the noise until its residuals agree with it. So
    where a given sigma leaves them less than half of the degrees of freedom, it is compared with an
    estimate from the data instead.
    """
    data, method = fit._data, remedies.options.method
    cells = noise.share * data.n_observed
    spare = cells - noise.share * fit.df
    if noise.sigma == 0 or noise.source == "clean" or (noise.estimated and spare < 1):
        return math.nan, _DISAGREEING[0], str
    follows_noise = not noise.estimated and spare < cells / 2 and noise.correlations is None
    found = data.noise_estimates.best if follows_noise else _in_residuals(fit, spare / cells, spare)
    ratio = found.sigma / noise.sigma
    if method in (*FORMULAS, "sqrt", "quantile"):  # these leave signal in the residuals by design
        ratio = min(ratio, 1.0)

    def advice() -> str:
        text = f"show a sigma of {found.sigma:.3g}, but {noise.sigma:.3g} was used"
        estimate = "" if noise.estimated else remedies.way(sigma="auto")
        if follows_noise and ratio > 1:
            return f"The data {text}, so too little may be smoothed{trying(estimate)}."
        if ratio > 1:
            rule = remedies.way(method="sure") if method != "cv" else ""
            ways, fault = (
                trying(estimate, rule or remedies.way(penalty="auto")),
                "too much may be smoothed",
            )
        else:
            ways, fault = (
                trying(estimate),
                "too much is smoothed, or else the fit follows the noise",
            )
        other = "" if ways else " If you know the noise level, give sigma."
        return f"The residuals {text}, so {fault}{ways}.{other}"

    return max(ratio, 1 / max(ratio, 1e-6)), _limit(_DISAGREEING, found.df), advice


def _in_residuals(fit: Fit, share: float, spare: float) -> NoiseLevel:
    """Sigma from residuals that keep this `share` of the noise, on `spare` degrees of freedom."""
    data = fit._data
    if data.loss.is_quadratic:
        return NoiseLevel(math.sqrt(fit.deviance / max(spare, 1.0)), spare)
    noisy = data.prior_weights * (True if data.noiseless is None else ~data.noiseless) > 0
    cells = np.flatnonzero(noisy)[:: 1 + data.n_observed // _SAMPLE]
    target, prior, mean = (x.ravel()[cells] for x in (data.target, data.prior_weights, fit._image))
    found = pearson(data.loss, target, prior, mean, np.full(len(cells), share))
    return NoiseLevel(math.sqrt(found.variance * data.mean_weight), found.df)


def _limit(limits: tuple[float, float], df: float) -> float:
    return max(limits[0], math.exp(limits[1] / math.sqrt(2 * max(df, 0.25))))
