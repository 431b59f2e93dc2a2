"""The uncertainty of a covariate that varies only by row, or only by column.

Its sample size is the number of lines, not of cells. The penalty fuses lines that happen to be
alike, so the fit's own posterior greatly understates its error. Here each line's unpenalised level
is regressed on those covariates instead, with independent line effects and a random walk along the
lines. The two variances are integrated out, under priors that are flat on the log scale.
"""

from itertools import product

import numpy as np

from .._input.data import Data
from .._maths.compiled import Floats
from .._model.noise import ModelWarning
from .._results.fits import Fit

# The grid of variances runs from _LEAST times a level's sampling variance to _MOST times the
# variance of the levels, in ratios of about _STEP.
_LEAST, _MOST, _STEP = 0.01, 30.0, 2.0
_FEWEST_DF = 2
_WITHIN = 0.01  # a covariate with at most this share of its variance within lines varies by line


def line_errors(fit: Fit, centre: Floats, variance: float) -> dict[int, float]:
    """The root mean squared error of each such covariate's coefficient, by its index."""
    data, effects, errors = fit._data, fit._point.terms, dict[int, float]()
    assert effects is not None
    terms, loss, seen = effects.terms, data.loss, ~np.isnan(data.y)
    weights = data.prior_weights * loss.information(centre)
    residuals = data.prior_weights * loss.slope(data.target, centre) / loss.optimism
    for axis in (1, 0) if min(data.shape) > 1 else ():
        own = [_by_line(term.values, seen, axis, _WITHIN) for term in terms.covariates]
        own += [_by_line(term.values, seen, axis, 0.0) for term in terms.factors]
        places = [i for i, values in enumerate(own[: len(terms.covariates)]) if values is not None]
        if not places:
            continue
        is_own = np.isin(np.arange(len(terms.owners)), places)
        for place, values in enumerate(own[len(terms.covariates) :]):
            is_own |= (terms.owners == place) & (values is not None)
        share = effects._replace(coefficients=effects.coefficients * is_own).image()
        used, totals = seen.any(axis), weights.sum(axis)
        levels = (residuals + weights * share).sum(axis)[used] / totals[used]
        levels += fit._surface.mean(axis)[used]
        design = np.column_stack([np.asarray(own[place])[used] for place in places])
        means, variances = _regression(
            levels, variance / totals[used], design / terms.spreads[places]
        )
        distances = effects.coefficients[places] * terms.spreads[places] - means
        found = np.sqrt(variances + distances**2) / terms.spreads[places]
        errors |= dict(zip(places, found.tolist(), strict=True))
    return errors


def line_factor_warnings(data: Data) -> list[Warning]:
    """Warn of a factor that is constant along whole lines, if those have no effect of their own."""
    seen, notes = ~np.isnan(data.y), list[Warning]()
    for axis, position in ((1, "rows"), (0, "cols")) if data.terms and min(data.shape) > 1 else ():
        assert data.terms is not None
        counts = {
            factor.name: len(np.unique(factor.values[seen]))
            for factor in data.terms.factors
            if _by_line(factor.values, seen, axis, 0.0) is not None
        }
        if counts and max(counts.values()) < seen.any(axis).sum():
            notes.append(
                ModelWarning(
                    f"the factor {next(iter(counts))!r} is the same along whole {position}, so its "
                    f'intervals are too short if those differ anyway: add the factor "{position}"'
                )
            )
    return notes


def _by_line(values: Floats, seen: np.ndarray, axis: int, within: float) -> Floats | None:
    """Each line's mean, if at most this share of the variance lies within the lines."""
    means = (values * seen).sum(axis, keepdims=True) / np.maximum(seen.sum(axis, keepdims=True), 1)
    is_alike = np.mean((values - means)[seen] ** 2) <= within * values[seen].var()
    return np.asarray(means.ravel()) if is_alike else None


def _regression(levels: Floats, noise: Floats, design: Floats) -> tuple[Floats, Floats]:
    """The coefficients' posterior means and variances. Differences make the covariance banded."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    count, width = design.shape
    if count - 1 - width < _FEWEST_DF:
        return np.zeros(width), np.full(width, np.inf)
    steps, least = np.diff(np.column_stack([design, levels]), axis=0), _LEAST * np.median(noise)
    most = _MOST * max(levels.var(), float(np.median(noise)))
    grid = np.geomspace(least, most, int(min(np.log(most / least) / np.log(_STEP), 40)) + 2)
    evidence, means, variances = [], [], []
    for independent, walk in product(grid, grid / count):
        own = noise + independent
        factor = cholesky_banded(np.array([-own[:-1], own[:-1] + own[1:] + walk]))
        products = steps.T @ cho_solve_banded((factor, False), steps)
        covariance = np.linalg.pinv(products[:-1, :-1])
        means.append(covariance @ products[:-1, -1])
        variances.append(covariance.diagonal())
        left = products[-1, -1] - means[-1] @ products[:-1, -1]
        evidence.append((np.linalg.slogdet(covariance)[1] - left) / 2 - np.log(factor[1]).sum())
    shares = np.exp(np.array(evidence) - max(evidence))
    mean = np.average(means, axis=0, weights=shares)
    return mean, np.average(variances + (means - mean) ** 2, axis=0, weights=shares)
