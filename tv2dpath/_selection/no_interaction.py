"""The distribution of `lambda_max` when there is no interaction, by simulation.

The atoms' correlations with noise form a Brownian sheet that is tied down on all four sides. A
large image is simulated on a coarse grid of it. Siegmund's correction allows for the peaks between
those points: a random walk's maximum falls short by 0.583 of a step's deviation.
"""

from functools import lru_cache

import numpy as np

from .._input.data import Data
from .._maths.basis import step_deviations
from .._maths.compiled import Floats, Ints, Shape
from .._model.losses.base import BLOCKS_PER_DF
from .._model.noise import Noise
from .._model.penalty import ALONG, Penalty
from .._path.driver import Driver
from .._path.onset import lambda_max_along

LEVEL = 0.05

_DRAWS = 2000  # simulated draws, enough to get a level of 5% right to 0.5%
_LINES = 32  # lines of the coarse grid along each side
_SHORTFALL = 0.5826  # Siegmund's correction, in standard deviations of a step


def null_lambdas(
    data: Data, noise: Noise, driver: Driver, standardize: bool, others: Penalty
) -> Floats:
    """Draws of `lambda_max` with free main effects, allowing for the error in `noise.sigma`.

    Terms would take up a little of the noise, so with them the draws err on the high side.
    For a series they are draws of the least lambda that leaves no jump.
    """
    if min(data.shape) < 2 and not data.is_series:
        return np.zeros(1)
    if data.separable and data.noiseless is None and not data.is_series:
        peaks = _complete(data.shape, standardize)
    else:
        weights = data.prior_weights
        if data.loss.has_link:
            along = ALONG[data.inner_name("lam")]
            largest = lambda_max_along(driver, data, others, along)
            additive = driver.solve(others.along(along, largest))
            weights = weights * data.loss.information(additive.linear(data.shape))
        variances = weights if data.noiseless is None else weights * ~data.noiseless
        if data.is_series:
            peaks = _peaks_of_series(weights.ravel(), variances.ravel())
        else:
            peaks = _peaks(weights, variances, standardize)
    if noise.estimated:
        df = max(noise.share * (data.n_observed - sum(data.shape) + 1), 1.0) / BLOCKS_PER_DF
        if noise.df is not None and noise.source in ("residuals", "replicates"):
            df = noise.df
        peaks = peaks / np.sqrt(np.random.default_rng(1).chisquare(df + 1, _DRAWS) / (df + 1))
    variance = noise.variance * noise.inflation(data.shape) * data.loss.slope_variance
    return np.asarray(peaks * np.sqrt(variance) / data.n_observed)


def verdict(p: float) -> str:
    if p > LEVEL:
        return f"none beyond what noise would give (p = {p:.2f})"
    return f"more than noise would give (p {'< 0.001' if p < 0.001 else f'= {p:.3f}'})"


@lru_cache(maxsize=64)
def _complete(shape: Shape, standardize: bool) -> Floats:
    return _peaks(np.broadcast_to(1.0, shape), np.broadcast_to(1.0, shape), standardize)


def _peaks(weights: Floats, variances: Floats, standardize: bool) -> Floats:
    """The largest correlation over its penalty factor, for gradients of these variances."""
    shape = weights.shape
    starts = [_starts(weights.sum(axis=1 - axis), standardize) for axis in (0, 1)]
    weight, spread = (
        np.add.reduceat(np.add.reduceat(x, starts[1], 1), starts[0], 0)
        for x in (weights, variances)
    )
    (m1, m2), random = weight.shape, np.random.default_rng(0)
    if min(m1, m2) < 2:
        return np.zeros(_DRAWS)
    gradients = np.sqrt(spread) * random.standard_normal((_DRAWS, m1, m2))
    normal = np.block(
        [[np.diag(weight.sum(axis=1)), weight], [weight.T, np.diag(weight.sum(axis=0))]]
    )
    effects = np.hstack([gradients.sum(axis=2), gradients.sum(axis=1)]) @ np.linalg.pinv(
        normal, 1e-12
    )
    gradients -= weight * (effects[:, :m1, None] + effects[:, None, m1:])
    sizes = np.abs(gradients.cumsum(axis=1).cumsum(axis=2)[:, :-1, :-1])
    sizes += _missed(spread, np.diff(starts[0], append=shape[0]))
    sizes += _missed(spread.T, np.diff(starts[1], append=shape[1])).T
    if standardize:
        sizes /= np.outer(
            *(step_deviations(n)[at[1:]] for n, at in zip(shape, starts, strict=True))
        )
    return np.asarray(sizes.max(axis=(1, 2)))


def _peaks_of_series(weights: Floats, variances: Floats) -> Floats:
    """The largest running sum of the gradients at the constant fit: the CUSUM statistic."""
    starts = _starts(weights, False)
    weight, spread = np.add.reduceat(weights, starts), np.add.reduceat(variances, starts)
    gradients = np.sqrt(spread) * np.random.default_rng(0).standard_normal((_DRAWS, len(starts)))
    gradients -= weight * gradients.sum(axis=1, keepdims=True) / weight.sum()
    missed = _SHORTFALL * np.sqrt(spread) * (1 - np.diff(starts, append=len(weights)) ** -0.5)
    sizes = np.abs(gradients.cumsum(axis=1)[:, :-1]) + (missed[1:] + missed[:-1]) / 2
    return np.asarray(sizes.max(axis=1, initial=0.0))


def _starts(weight: Floats, standardize: bool) -> Ints:
    """The first lines of the coarse grid's bands, which hold about equal shares of the weight.

    Standardised atoms are as likely to peak near a border, so the bands get narrower there.
    """
    if len(weight) <= _LINES:
        return np.arange(len(weight))
    starts = np.searchsorted(np.cumsum(weight), np.arange(1, _LINES) / _LINES * weight.sum()) + 1
    if standardize:
        near = np.rint(1.5 ** np.arange(np.log(len(weight) / 8) / np.log(1.5))).astype(int)
        starts = np.concatenate([starts, near, len(weight) - near])
    return np.union1d([0], starts[starts < len(weight)])


def _missed(variances: Floats, lengths: Ints) -> Floats:
    """By how much each knot of the coarse grid falls short of the fine one, down its column."""
    left, whole = variances.cumsum(axis=1)[:, :-1], variances.sum(axis=1, keepdims=True)
    steps = np.sqrt(np.maximum(left * (1 - left / np.maximum(whole, 1e-300)), 0.0))
    missed = _SHORTFALL * steps * (1 - lengths[:, None] ** -0.5)
    return np.asarray((missed[1:] + missed[:-1]) / 2)
