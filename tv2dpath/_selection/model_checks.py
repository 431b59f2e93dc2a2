"""Checks of what the model assumes, each with the option that helps when it fails.

Except for the checks of sigma, they look at the data's local differences. The residuals would not
do, since a fit that has followed the fault hides it. Each limit is the larger of a size that
matters in practice and one that is rare by chance.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input.data import Data
from .._input.remedies import Remedies, trying
from .._maths.compiled import Floats, Mask
from .._maths.masks import windows
from .._maths.noise import lagged_sizes, line_sizes, robust_variance
from .._model import correlation
from .._model.noise import ModelWarning, Noise
from .._model.options import FAMILIES, Options, loss_class
from .._results.fits import Fit
from . import sigma_checks
from .constraint_check import against_free_fit
from .diagonals import diagonal_pattern
from .sigma_checks import Finding
from .tiles import tile_cells

_SAMPLE = 150 * 150  # cells, for the checks that need no more
# The fewest differences that a check needs: of neighbours, and over three cells.
_FEW, _FEW_LAGGED = 40, 100
# Each pair is a size that matters, and a multiple of 1 / sqrt(count) that independent Gaussian
# noise exceeds about once in 200 images.
_CORRELATION, _RATIO = (0.22, 6.0), (1.4, 4.6)
_CAP = 2.5  # differences are capped at this multiple of their median size, since more is an edge
_KNOT = 3.5  # a difference above this multiple of the median size is a clear knot
_MOST_GROUPS, _GROUP_SIZE = 8, 100
# In sigmas: how far an outlier stands out, and by how much its weakest corner may fall short.
_OUTLIER, _CORNERS_SHORT = 7.0, 1.5
_MOST_SUSPECTS = 2000
# The fit may leave the plausible range by the smaller of these shares of sigma and of the data's
# range.
_BEYOND = 0.1, 0.01


class Check(NamedTuple):
    """The result of one check of the model's assumptions."""

    name: str
    statistic: float
    """NaN if the data are too few to tell."""
    limit: float
    advice: str
    """If it fails, what is wrong and what helps."""

    @property
    def failed(self) -> bool:
        return bool(self.statistic > self.limit)


def run_checks(fit: Fit, noise: Noise, options: Options = Options()) -> tuple[Check, ...]:
    """Run the checks that apply to this fit's loss, noise model and constraints."""
    own = (n for n in fit._data.loss.checks if n != "correlated noise" or not noise.correlations)
    checks, remedies = [], Remedies(fit._data, options)
    constraint = ["monotone"] if any(fit.monotone) else []
    for name in (*own, *constraint, "uncertain sigma", "residuals", "diagonal pattern"):
        statistic, limit, advice = _CHECKS[name](fit, noise, remedies)
        checks.append(Check(name, statistic, limit, advice() if statistic > limit else ""))
    return tuple(checks)


def _less_terms(fit: Fit) -> Data:
    """The data less the offset and the terms, which is what the surface has to explain."""
    data, terms = fit._data, fit._point.terms
    data = data.without_offset()
    if not data.structure.is_even:  # differences over uneven steps would take a trend for noise
        return replace(data, y=fit._residuals, terms=None)
    return replace(data, y=data.y - terms.image(), terms=None) if terms else data


def _differences(data: Data) -> tuple[Floats, Floats | None, Floats, float]:
    """A sample's noisy values and weights, its absolute mixed differences, and their median.

    A single line has second differences instead, as a column.
    """
    is_line = min(data.shape) == 1
    is_whole = is_line or data.y.size <= _SAMPLE
    cells = np.s_[:, :] if is_whole else tile_cells(data.shape, _SAMPLE)
    y = data.y[cells] if data.noiseless is None else np.where(data.noiseless, np.nan, data.y)[cells]
    weights = None if data.weights is None else data.weights[cells]
    sizes = line_sizes(y, weights, 1)[:, None] if is_line else lagged_sizes(y, weights, 1, 1)
    seen = sizes[~np.isnan(sizes)]
    return y, weights, sizes, float(np.median(seen)) if len(seen) >= _FEW else 0.0


def model_warnings(checks: Iterable[Check]) -> list[Warning]:
    """One warning for all failed checks. If several images fail a check, it reports the worst."""
    failed = [check for check in checks if check.failed]
    names = dict.fromkeys(check.name for check in failed)
    worst = (
        max((c for c in failed if c.name == name), key=lambda c: c.statistic) for name in names
    )
    return [ModelWarning(" ".join(check.advice for check in worst))] if failed else []


def _correlated(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """Check for correlated noise: differences over three cells vary more than over one.

    A knot enters three of the longer ones, so those that span a clear knot are left out.
    """
    y, weights, near, typical = _differences(_less_terms(fit))
    statistic, limit, calm = math.nan, _CORRELATION[0], near < _KNOT * typical
    for far in _calm_longer_differences(y, weights, calm):
        if len(far) >= _FEW_LAGGED and far.any():
            ratio = _capped_mean(near[calm]) / (_capped_mean(far) or far.mean())
            statistic = float(np.fmax(statistic, 1 - ratio**2))
            limit = max(limit, 1 - math.exp(-_CORRELATION[1] / math.sqrt(len(far))))

    def advice() -> str:
        way = remedies.way(noise="correlated")
        way = way or remedies.way(sigma=correlation.estimate(y, weights)[0])
        return (
            f"The noise looks correlated ({statistic:.2f} between neighbours), so too little is "
            f"smoothed{trying(way)}. Fine texture everywhere looks the same, and would then be "
            "smoothed away."
        )

    return statistic, limit, advice


def _calm_longer_differences(y: Floats, weights: Floats | None, calm: Mask) -> list[Floats]:
    """The differences over three cells, in each direction, that span only `calm` short ones."""
    if min(y.shape) == 1:
        return [line_sizes(y, weights, 3)[windows(calm, 5, 1)[:, 0]]] if calm.size >= 5 else []
    pairs = ((3, 1), (1, 3)) if min(calm.shape) >= 3 else ()
    return [lagged_sizes(y, weights, *lags)[windows(calm, *lags)] for lags in pairs]


def _capped_mean(sizes: Floats) -> float:
    return float(np.minimum(sizes, _CAP * np.median(sizes)).mean())


def _uneven(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """The largest ratio of noise levels between bands of values, of rows or of columns."""
    y, _, sizes, typical = _differences(_less_terms(fit))
    sizes = np.minimum(sizes, _CAP * typical or math.nan)
    seen, ratios = ~np.isnan(sizes), [math.nan]
    count = int(np.clip(seen.sum() // _GROUP_SIZE, 2, _MOST_GROUPS))
    each = int(seen.sum()) // count
    if 2 * each >= _FEW:
        if min(y.shape) == 1:
            levels = np.convolve(y.ravel(), np.ones(3), "valid")[seen.ravel()]
        else:
            levels = (y[1:, 1:] + y[1:, :-1] + y[:-1, 1:] + y[:-1, :-1])[seen]
        orders = sizes[seen][np.argsort(levels)], sizes[seen], sizes.T[seen.T]
        bands = np.array(
            [order[: count * each].reshape(count, each).mean(axis=1) for order in orders]
        )
        ratios = (bands.max(axis=1) / np.maximum(bands.min(axis=1), bands.max() / 1000)).tolist()
    statistic = max(ratios)
    limit = max(_RATIO[0], math.exp(_RATIO[1] / math.sqrt(max(each, 1))))

    def advice() -> str:
        ways = trying(*_families(remedies))
        return (
            f"The noise is {statistic:.1f} times as strong at some levels or places as at others"
            f"{ways + ', and otherwise' if ways else ':'} give inverse variances as weights."
        )

    return statistic, limit, advice


def _outliers(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """Check for outliers: cells that stand out from their neighbours and at each corner too.

    A corner of a block or a thin line does only one of those.
    """
    data, statistic = _less_terms(fit), math.nan
    sigma = noise.sigma if noise.correlations else data.noise_estimates.local.sigma
    if sigma > 0 and min(data.shape) > 2:
        sizes = lagged_sizes(data.y, data.weights, 1, 1)
        suspects = np.flatnonzero(sizes > sigma * (_OUTLIER - _CORNERS_SHORT) / 2)
        if len(suspects) > _MOST_SUSPECTS:
            suspects = suspects[np.argsort(sizes.ravel()[suspects])[-_MOST_SUSPECTS:]]
        rows, cols = np.divmod(suspects, sizes.shape[1])
        rows, cols = (rows[:, None] + [0, 0, 1, 1]).ravel(), (cols[:, None] + [0, 1, 0, 1]).ravel()
        corners = np.fmin.reduce(_around(sizes, rows, cols, (-1, 0)), axis=0)
        around = np.sort(np.delete(_around(data.y, rows, cols, (-1, 0, 1)), 4, axis=0), axis=0)
        count, each = np.count_nonzero(~np.isnan(around), axis=0), np.arange(len(rows))
        median = (around[(count - 1) // 2, each] + around[count // 2, each]) / 2
        apart = np.abs(data.y[rows, cols] - median)
        apart *= 1.0 if data.weights is None else np.sqrt(data.weights[rows, cols])
        both = np.minimum(apart / sigma, 2 * corners / sigma + _CORNERS_SHORT)
        statistic = float(both.max(initial=0.0))
    elif min(data.shape) == 1:
        statistic = _largest_spike(data)
    limit = _OUTLIER * (1 + 2 / math.sqrt(data.n_observed))  # for the error in sigma

    def advice() -> str:
        way = remedies.way(family="huber")
        return (
            f"Single cells stand out by up to {statistic:.0f} sigma: if they are errors, "
            f"{f'try {way}' if way else 'make them NaN'}."
        )

    return statistic, limit, advice


def _largest_spike(line: Data) -> float:
    """How far a value lies beyond both its observed neighbours, in sigmas."""
    seen = ~np.isnan(line.y)
    y, weights = line.y[seen], np.ones(seen.sum()) if line.weights is None else line.weights[seen]
    sizes = line_sizes(y, weights, 1)
    if len(sizes) < _FEW or not (variance := robust_variance(sizes)):
        return math.nan
    nearest = np.clip(y[1:-1], np.minimum(y[:-2], y[2:]), np.maximum(y[:-2], y[2:]))
    least_weight = np.minimum(weights[1:-1], np.minimum(weights[:-2], weights[2:]))
    return float((np.abs(y[1:-1] - nearest) * np.sqrt(least_weight / variance)).max())


def _around(image: Floats, rows: np.ndarray, cols: np.ndarray, steps: tuple[int, ...]) -> Floats:
    """The values at each pair of steps from these cells. NaN stands for those beyond the border."""
    down, across = rows + np.array(steps)[:, None, None], cols + np.array(steps)[:, None]
    inside = (down >= 0) & (down < image.shape[0]) & (across >= 0) & (across < image.shape[1])
    values = np.where(inside, image[down * inside, across * inside], np.nan)
    return values.reshape(len(steps) ** 2, len(rows))


def _range(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """Check that the fit stays non-negative, or at most 1 or 100, if the data do.

    No imputed value should lie a whole range beyond the data either.
    """
    data = fit._data
    low, high = float(np.nanmin(data.observed)), float(np.nanmax(data.observed))
    (floor, ceiling), amounts = data.plausible, low >= 0 and not data.loss.has_link
    if amounts:
        floor, ceiling = max(floor, 0.0), min([ceiling, *(top for top in (1, 100) if high <= top)])
    least, most = (fit._image.min(), fit._image.max()) if amounts or data.has_holes else (low, high)
    statistic = float(max(floor - least, most - ceiling, 0.0))
    limit = min(_BEYOND[0] * noise.deviation or math.inf, _BEYOND[1] * (high - low)) + 1e-9 * abs(
        high
    )

    def advice() -> str:
        text = f"The fit runs from {least:.3g} to {most:.3g}, for data from {low:.3g} to {high:.3g}"
        if amounts and data.plausible[0] <= least and most <= data.plausible[1]:
            shares = remedies.way(family="binomial")
            return f"{text}{trying(*_families(remedies), shares and f'{shares} for shares')}."
        way = remedies.way(penalty="edges")
        return (
            f"{text}: {way} keeps imputed values closer to their surroundings."
            if way
            else f"{text}."
        )

    return statistic, limit, advice


def _diagonals(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    data, terms = fit._data, fit._point.terms
    height = min(data.shape[0], max(math.isqrt(_SAMPLE), _SAMPLE // data.shape[1]))
    sides = height, min(data.shape[1], _SAMPLE // height)
    cells = np.ix_(
        *(np.arange(side) + (n - side) // 2 for side, n in zip(sides, data.shape, strict=True))
    )
    part = data.part(cells)
    f, weights = part.target, part.prior_weights if part.n_observed else 0 * part.target
    if data.loss.has_link and part.n_observed:
        f = data.loss.start(f, weights)
        weights = weights * data.loss.information(fit._linear[cells])
    f = part.less_offset(f)
    statistic, limit, position = diagonal_pattern(f - terms.image()[cells] if terms else f, weights)
    example = "birth cohorts" if position == "diagonals" else "calendar years in a triangle"

    def advice() -> str:
        way = trying(remedies.way_with_factor(position))
        return f"The data have a pattern along the {position}, such as {example}{way}."

    return statistic, limit, advice


def _families(remedies: Remedies) -> list[str]:
    """Advice on the families whose noise grows with the level, and that can fit these data."""
    ways = ((remedies.way(family=name), loss_class(name).suits) for name in FAMILIES)
    return [f"{way} for {suits}" for way, suits in ways if way and suits]


_CHECKS = {
    "correlated noise": _correlated,
    "uneven noise": _uneven,
    "outliers": _outliers,
    "monotone": against_free_fit,
    "overdispersion": sigma_checks.overdispersion,
    "uncertain sigma": sigma_checks.uncertain_sigma,
    "residuals": sigma_checks.residuals,
    "range": _range,
    "diagonal pattern": _diagonals,
}
