"""Which fit to return where a whole row or column is missing."""

import numpy as np

from .._maths.basis import Coefficients, centred_steps
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from .._model.structure import Structure


def interpolate_empty_lines(
    fit: Coefficients, weights: Floats, penalty: Penalty, by_place: bool, structure: Structure
) -> Coefficients:
    """Impute empty rows and columns linearly between their neighbours, where that stays optimal.

    No observed cell changes, and by the triangle inequality no total variation grows. A line's
    knots stay as they are if their penalty depends on position: through penalty factors, or
    through a penalty on the means across the line. Then only its level is interpolated, and in a
    monotone fit only beyond the observed lines, as far as the constraint allows. An axis that is
    monotone only in part, or both monotone and wrapped, is left as the solver found it.
    """
    dense = fit.dense((weights.shape[0], weights.shape[1]))
    sides = (dense, weights, penalty.cols), (dense.T, weights.T, penalty.rows)
    for (whole, weight, across), sign, wraps in zip(
        sides, structure.monotone, structure.wrap, strict=True
    ):
        if not isinstance(sign, int) or (sign and wraps):
            continue
        seen, length = np.flatnonzero(weight.any(axis=1)), len(whole)
        only_level = by_place or across > 0
        lines = whole[:, :1] if only_level else whole
        share = (length - np.arange(length))[:, None] / length
        # Row 0 of the coefficients holds means over all lines, which follow the change.
        for run in () if sign and only_level else np.flatnonzero(np.diff(seen) > 1):
            steps = slice(seen[run] + 1, seen[run + 1] + 1)
            even = lines[steps].mean(axis=0)
            lines[0] += ((even - lines[steps]) * share[steps]).sum(axis=0)
            lines[steps] = even
        # Across a seam, the empty lines lead evenly from the last observed one back to the first.
        back = -lines[seen[0] + 1 : seen[-1] + 1].sum(axis=0) / (length - seen[-1] + seen[0])
        for steps, offset in ((slice(1, seen[0] + 1), 1), (slice(seen[-1] + 1, None), 0)):
            least = np.zeros_like(lines[steps]) + wraps * back
            for place, knots in enumerate(whole[steps, 1:] if sign and only_level else ()):
                least[place] = -sign * (sign * centred_steps(knots)).min()
            lines[0] += ((least - lines[steps]) * (share[steps] - offset)).sum(axis=0)
            lines[steps] = least
    return Coefficients.from_dense(dense)
