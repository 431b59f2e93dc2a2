"""A knot penalty below which a fit with edges is sure to have knots.

The fit without knots is optimal if its correlations can be shared out between the three kinds of
difference, each within its penalty. A row's vertical differences have to sum to the correlation of
its jump, so they can take only so much from any one knot; and so it is for a column. Whatever is
left needs the knot penalty. If a single knot decides, as it mostly does, the bound is `lambda_max`.
"""

import numpy as np

from ..._maths.basis import Coefficients, correlate, synthesise
from ..._maths.compiled import Floats
from ..._model.penalty import Penalty
from ..problem import Problem


def knots_below(problem: Problem, penalty: Penalty, additive: Coefficients) -> float:
    """A lower bound on `lambda_max`, given `additive`, the fit without knots.

    With further penalties or terms the bound is 0.
    """
    if (
        problem.terms
        or problem.structure.needs
        or any(penalty.smooth)
        or penalty.rows + penalty.cols > 0
    ):
        return 0.0
    correlations = correlate(problem.gradient(synthesise(additive, problem.shape)))
    left = (
        np.abs(correlations[1:, 1:])
        - _most_taken(correlations, penalty.edges_down)
        - _most_taken(correlations.T, penalty.edges_across).T
    )
    return float((left / np.outer(problem.row_factors[1:], problem.col_factors[1:])).max(initial=0))


def _most_taken(correlations: Floats, bound: float) -> Floats:
    """The most of each knot's correlation that the first differences in its row can absorb.

    That is reached when their dual values are at their bound on one side of the knot.
    """
    length = correlations.shape[1]
    before = np.arange(1, length)
    mean = np.sign(correlations[1:, 1:]) * np.clip(correlations[1:, :1] / length, -bound, bound)
    return np.minimum((length - before) * (bound - mean), before * (bound + mean))
