"""The exact 1-D total variation solve, in linear time."""

import numpy as np

from .._maths.compiled import EPS, Floats, kernel


def smooth(series: Floats, weights: Floats, penalty: float) -> Floats:
    """Minimise ``sum(weights (series - x)^2) / 2 + penalty * TV(x)``.

    An entry of weight 0 repeats the observed one before it (at the start, the first).
    """
    seen = weights > 0
    values, weight = series[seen], weights[seen]
    rounding = 64 * EPS * np.abs(values).max()
    if penalty > 0 and penalty >= flattening_penalty(values, weight):
        values = np.full(len(values), _mean(values, weight))
    elif penalty > 0:
        fused_lasso(values.copy(), weight, np.full(len(values), penalty), values)
    # A tie in the data leaves a jump that is only rounding error.
    is_jump = np.abs(values[1:] - values[:-1]) > rounding
    if np.count_nonzero(is_jump) == len(series) - 1:
        return values
    starts = np.arange(len(values))
    starts[1:] *= is_jump
    return values[np.maximum.accumulate(starts)[np.maximum(seen.cumsum() - 1, 0)]]


def piecewise_means(series: Floats, weights: Floats, jumps: Floats) -> Floats:
    """The least-squares refit: the series' weighted means between the nonzero jumps."""
    pieces = np.concatenate([[0], np.cumsum(jumps != 0)])
    means = np.bincount(pieces, weights * series) / np.bincount(pieces, weights)
    return np.asarray(means[pieces], dtype=np.float64)


def flattening_penalty(series: Floats, weights: Floats) -> float:
    """The least penalty at which the fit is constant."""
    return float(np.abs((weights * (series - _mean(series, weights))).cumsum()).max())


def _mean(series: Floats, weights: Floats) -> float:
    """`np.average` without its checks, which are most of its time on a short series."""
    return float((series * weights).sum() / weights.sum())


@kernel
def fused_lasso(series: Floats, weights: Floats, penalties: Floats, out: Floats) -> None:
    """Solve the 1-D fused lasso into `out`, by dynamic programming.

    The weights must be positive. ``penalties[k]`` is on ``x[k] - x[k - 1]``.

    The derivative of the best cost so far, in the latest value, is increasing and piecewise
    linear. A penalty clips it at both ends, so its breakpoints live in a double-ended queue.
    """
    m = len(series)
    place, slope_step, offset_step = np.zeros(2 * m), np.zeros(2 * m), np.zeros(2 * m)
    ceiling = np.zeros(m)
    first, last = m, m - 1
    previous = 0.0
    for k in range(m):
        bound = penalties[k + 1] if k + 1 < m else 0.0
        slope, offset = weights[k], -previous - weights[k] * series[k]
        while first <= last and slope * place[first] + offset < -bound:
            slope += slope_step[first]
            offset += offset_step[first]
            first += 1
        out[k] = (-bound - offset) / slope
        if k + 1 == m:
            break
        right_slope, right_offset = weights[k], previous - weights[k] * series[k]
        while first <= last and right_slope * place[last] + right_offset > bound:
            right_slope -= slope_step[last]
            right_offset -= offset_step[last]
            last -= 1
        ceiling[k] = (bound - right_offset) / right_slope
        first -= 1
        last += 1
        place[first], slope_step[first], offset_step[first] = out[k], slope, offset + bound
        place[last], slope_step[last] = ceiling[k], -right_slope
        offset_step[last] = bound - right_offset
        previous = bound
    for k in range(m - 2, -1, -1):
        out[k] = min(max(out[k + 1], out[k]), ceiling[k])
