"""The duality gap: the certificate of accuracy for the fits of every engine.

An image theta is a dual point if it vanishes in the holes and its correlations U with the atoms
obey ``|U| <= P``. For a fit with coefficients B and residuals r, the objective then exceeds its
minimum by at most

    sum((w r - theta)^2 / w) / 2  +  sum(P |B| - B U).

Both terms are non-negative, so nothing large cancels.
"""

from typing import Any

import numpy as np

from .._maths.anova import decompose, match_margins
from .._maths.basis import Coefficients, correlate
from .._maths.compiled import Floats, kernel
from .._model.penalty import Penalty
from .problem import Problem, Solution


def residual_gap(rss: Any, cost: Any, alignment: Any, excess: Any) -> Any:
    """The gap for ``theta = w r / excess``, given ``sum(P |B|)`` and ``sum(B U)`` unscaled."""
    shrink = 1 / np.maximum(excess, 1.0)
    return (1 - shrink) ** 2 * rss / 2 + np.maximum(cost - shrink * alignment, 0.0)


def certify(
    problem: Problem, penalty: Penalty, coefficients: Coefficients, dual: Floats | None = None
) -> Solution:
    """The deviance, objective and duality gap of any coefficients, under least squares.

    `dual`, by default ``w r``, is made feasible first.
    """
    residuals = problem.residuals(coefficients)
    gradient = problem.weigh(residuals)
    rss = float(np.einsum("jk,jk->", gradient, residuals))
    bounds = problem.penalties(coefficients.flat, penalty)
    cost = float((bounds * abs(coefficients.values)).sum())
    theta = admissible(problem, penalty, gradient if dual is None else dual)
    correlations = correlate(theta)
    excess = excess_of(problem, penalty, correlations)
    mismatch = _mismatch(gradient, theta, 1 / excess, problem.weigh(np.ones(problem.shape)))
    gap = mismatch / 2 + slack(problem, penalty, coefficients, correlations, excess)
    dual = None if problem.weights is None else theta / excess
    return Solution(coefficients, rss, rss / 2 + cost, gap, dual)


def slack(
    problem: Problem, penalty: Penalty, fit: Coefficients, correlations: Floats, excess: float = 1.0
) -> float:
    """``sum(P |B| - B U)``, for ``U = correlations / excess``."""
    bounds = problem.penalties(fit.flat, penalty)
    # An unpenalised atom's correlation is zero but for rounding, and counts against the fit.
    products, free = fit.values * correlations.ravel()[fit.flat], bounds == 0
    alignment = float(products[~free].sum() - np.abs(products[free]).sum())
    return max(float((bounds * abs(fit.values)).sum()) - alignment / excess, 0.0)


def excess_of(problem: Problem, penalty: Penalty, correlations: Floats) -> float:
    """The largest ratio of a penalised atom's correlation to its penalty, or 1."""
    peaks = (
        largest_correlation(problem, correlations),
        np.abs(correlations[1:, 0]).max(initial=0.0),
        np.abs(correlations[0, 1:]).max(initial=0.0),
    )
    pairs = zip(peaks, penalty.bounds, strict=True)
    return max([1.0, *(peak / bound for peak, bound in pairs if bound)])


def largest_correlation(problem: Problem, correlations: Floats) -> float:
    """The least knot penalty that these correlations obey, at the knots that have one."""
    if problem.structure.needs:
        factors = problem.knot_factors
        return float(
            (np.abs(correlations[1:, 1:])[factors > 0] / factors[factors > 0]).max(initial=0)
        )
    return _largest_correlation(correlations, problem.row_factors, 1 / problem.col_factors)


def admissible(problem: Problem, penalty: Penalty, dual: Floats) -> Floats:
    """A nearby image that vanishes in the holes and is orthogonal to the unpenalised atoms."""
    weights = problem.weights
    if weights is None:
        return decompose(dual).interactions
    if penalty.knots == 0:
        return _additive_dual(weights, penalty, dual)
    theta = np.where(weights > 0, dual, 0.0)
    shortfalls = []
    for axis, bound in ((1, penalty.rows), (0, penalty.cols)):
        # Aim at the sums that `dual` had, clipped so that the jumps' correlations are feasible.
        running = np.clip(np.cumsum(dual.sum(axis=axis))[:-1], -bound, bound)
        shortfalls.append(np.diff(running, prepend=0.0, append=0.0) - theta.sum(axis=axis))
    down, across = match_margins(weights, *shortfalls)
    theta += weights * (down[:, None] + across)
    # Some patterns of holes cannot meet those sums. The zero ones must hold regardless.
    if penalty.rows > 0 or penalty.cols > 0:
        over = 1 if penalty.rows == 0 else 0 if penalty.cols == 0 else None
        weight = weights.sum(axis=over, keepdims=True)
        theta -= weights * (theta.sum(axis=over, keepdims=True) / np.where(weight > 0, weight, 1.0))
    return theta


def _additive_dual(weights: Floats, penalty: Penalty, dual: Floats) -> Floats:
    """A dual point for unpenalised knots.

    With free knots, theta is ``c[row] - c[column]``, and a hole ties its row to its column.
    """
    from scipy.sparse import coo_array, csgraph

    n1, n2 = dual.shape
    rows, cols = np.nonzero(weights == 0)
    ends = [(rows, n1 + cols)]
    if penalty.rows == 0:
        ends.append((np.arange(n1), np.zeros(n1, dtype=int)))
    if penalty.cols == 0:
        ends.append((n1 + np.arange(n2), np.full(n2, n1)))
    tail, head = np.concatenate(ends, axis=1)
    ties = coo_array((np.ones(len(tail)), (tail, head)), shape=(n1 + n2, n1 + n2))
    group = csgraph.connected_components(ties, directed=False)[1]
    parts = decompose(dual)
    effects = np.concatenate([parts.row_effects, -parts.col_effects])
    levels = np.bincount(group, effects) / np.bincount(group)
    total = np.bincount(group, np.concatenate([np.full(n1, n2), np.full(n2, -n1)]))
    if total.any():
        levels -= total * (levels * total).sum() / (total**2).sum()
    return levels[group[:n1], None] - levels[group[n1:]]


@kernel
def _largest_correlation(correlations: Floats, row_factors: Floats, col_inverse: Floats) -> float:
    n1, n2 = correlations.shape
    peaks = np.zeros(n2)
    for a in range(1, n1):
        inverse = 1 / row_factors[a]
        for b in range(n2):
            size = abs(correlations[a, b]) * inverse
            peaks[b] = size if size > peaks[b] else peaks[b]
    largest = 0.0
    for b in range(1, n2):
        largest = max(largest, peaks[b] * col_inverse[b])
    return largest


@kernel
def _mismatch(gradient: Floats, theta: Floats, shrink: float, weights: Floats) -> float:
    total = 0.0
    for j in range(gradient.shape[0]):
        for k in range(gradient.shape[1]):
            total += (gradient[j, k] - shrink * theta[j, k]) ** 2 / (weights[j, k] + 1e-300)
    return total
