"""The fit with no knots: a mean and two penalised main effects."""

import numpy as np

from .._maths.anova import match_margins
from .._maths.basis import Coefficients
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from .fused_lasso import smooth
from .gap import residual_gap
from .problem import Problem, Solution

_MOST_SWEEPS = 2000
_SETTLED = 1e-14  # a change this small is rounding error, for data of order one


def separate_effects(
    row_effects: Floats, col_effects: Floats, penalty: Penalty
) -> tuple[list[Floats], Solution]:
    """With complete data and equal weights, each main effect is a 1-D problem of its own.

    Returns the jumps of each, and a solution with their total deviance, objective and gap.
    """
    jumps = []
    rss = objective = gap = 0.0
    for effects, cells, bound in (
        (row_effects, len(col_effects), penalty.rows),
        (col_effects, len(row_effects), penalty.cols),
    ):
        fitted = smooth(effects, np.full(len(effects), float(cells)), bound)
        jumps.append(fitted[1:] - fitted[:-1])
        if bound > 0:
            residuals = effects - fitted
            correlations = -cells * np.cumsum(residuals - residuals.mean())[:-1]
            squares = cells * (residuals**2).sum()
            cost = bound * np.abs(jumps[-1]).sum()
            excess = np.abs(correlations).max(initial=0.0) / bound
            gap += residual_gap(squares, cost, (jumps[-1] * correlations).sum(), excess)
            rss += squares
            objective += squares / 2 + cost
    return jumps, Solution(Coefficients.none(), rss, objective, gap)


def joint_effects(problem: Problem, penalty: Penalty) -> Coefficients:
    """The least-squares fit without knots, for any weights, by backfitting.

    The two 1-D solves alternate, starting from the unpenalised fit, until they converge.
    """
    if (weights := problem.weights) is None:
        return Coefficients.none()
    row_sums, col_sums = problem.weighted_y.sum(axis=1), problem.weighted_y.sum(axis=0)
    row_weight, col_weight = weights.sum(axis=1), weights.sum(axis=0)
    down, across = match_margins(weights, row_sums, col_sums)
    for _ in range(_MOST_SWEEPS):
        before = across
        partial = row_sums - np.einsum("jk,k->j", weights, across)
        down = smooth(partial / np.where(row_weight > 0, row_weight, 1.0), row_weight, penalty.rows)
        partial = col_sums - np.einsum("jk,j->k", weights, down)
        across = smooth(
            partial / np.where(col_weight > 0, col_weight, 1.0), col_weight, penalty.cols
        )
        if np.abs(across - before).max() < _SETTLED:
            break
    return Coefficients.from_effects(down, across)
