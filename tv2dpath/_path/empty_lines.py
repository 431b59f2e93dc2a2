"""Which fit to return where a whole row or column is missing."""

import numpy as np

from .._maths.basis import Coefficients
from .._maths.compiled import Floats
from .._model.penalty import Penalty


def interpolate_empty_lines(
    fit: Coefficients, weights: Floats, penalty: Penalty, standardize: bool
) -> Coefficients:
    """Impute empty rows and columns linearly between their neighbours, where that stays optimal.

    No observed cell changes, and by the triangle inequality no total variation grows. A line's
    knots stay as they are if their penalty depends on their place: through `standardize`, or
    through a penalty on the means across the line. Then only its level is interpolated.
    """
    dense = fit.dense((weights.shape[0], weights.shape[1]))
    for lines, weight, across in (
        (dense, weights, penalty.cols),
        (dense.T, weights.T, penalty.rows),
    ):
        seen, length = np.flatnonzero(weight.any(axis=1)), len(lines)
        lines = lines[:, :1] if standardize or across > 0 else lines
        share = (length - np.arange(length))[:, None] / length
        # Row 0 of the coefficients holds means over all lines, which follow the change.
        for run in np.flatnonzero(np.diff(seen) > 1):
            steps = slice(seen[run] + 1, seen[run + 1] + 1)
            even = lines[steps].mean(axis=0)
            lines[0] += ((even - lines[steps]) * share[steps]).sum(axis=0)
            lines[steps] = even
        for steps, offset in ((slice(1, seen[0] + 1), 1), (slice(seen[-1] + 1, None), 0)):
            lines[0] -= (lines[steps] * (share[steps] - offset)).sum(axis=0)
            lines[steps] = 0.0
    return Coefficients.from_dense(dense)
