"""Writing the same image as a sum of fewer rectangles.

Greedy steps cut overlapping rectangles into pieces. An image is fixed by its knots, so the sum of
least total height with those knots is a small linear programme, and tends to have the fewest terms.
"""

import numpy as np

from .._maths.compiled import Floats, Ints, Shape
from .._maths.rank import MIXED_SIGNS

_CORNERS = np.array([0, 0, 1, 1]), np.array([2, 3, 2, 3])
_MOST_CANDIDATES = 6000
_JITTER = 0.03  # relative noise in the costs, so that ties are broken differently each time
_NEGLIGIBLE = 1e-7  # a height below this share of the largest counts as zero


def regrouped(
    shape: Shape,
    effects: bool,
    rectangles: Ints,
    values: Floats,
    random: np.random.Generator,
    slack: float,
) -> Ints:
    """Rectangles that sum to the same image, by decreasing height.

    A knot may be left unmatched, at `slack` times a rectangle's cost.
    """
    from scipy import optimize, sparse

    if not values.any():
        return rectangles
    lines = [
        np.union1d(rectangles[:, 2 * axis : 2 * axis + 2], [0, shape[axis]]) for axis in (0, 1)
    ]
    own = np.hstack(
        [np.searchsorted(lines[axis], rectangles[:, 2 * axis : 2 * axis + 2]) for axis in (0, 1)]
    )
    size = len(lines[0]), len(lines[1])
    # The base takes up any knot on the border, or with a constant only the whole image's four.
    present, free = np.zeros((2, *size), dtype=bool)
    free[[0, -1]] = free[:, [0, -1]] = effects
    present[own[:, _CORNERS[0]], own[:, _CORNERS[1]]] = present[np.ix_([0, -1], [0, -1])] = True
    found = _spanned(present | free, ~free)
    if len(found) > _MOST_CANDIDATES:
        found = random.choice(found, _MOST_CANDIDATES, replace=False)
    whole = [0, size[0] - 1, 0, size[1] - 1]
    every = np.vstack([own, whole, found])
    knots = (every[:, _CORNERS[0]] * size[1] + every[:, _CORNERS[1]]).ravel()
    columns = np.repeat(np.arange(len(every)), 4)
    matrix = sparse.csr_array(
        (np.tile(MIXED_SIGNS, len(every)), (knots, columns)), (present.size, len(every))
    )
    matrix = matrix[np.flatnonzero(~free)]
    matrix = matrix[np.flatnonzero(np.diff(matrix.indptr))]
    cost = np.exp(_JITTER * random.standard_normal(len(every)))
    cost[len(own)] = 0.0
    target = matrix[:, : len(own)] @ (values / np.abs(values).max())
    terms = sparse.hstack([matrix, sparse.eye_array(len(target))])
    costs = np.tile(np.append(cost, np.full(len(target), slack)), 2)
    result = optimize.linprog(
        costs, A_eq=sparse.hstack([terms, -terms]), b_eq=target, options={"presolve": False}
    )
    if not result.success:
        return rectangles
    heights = result.x.reshape(2, -1).sum(axis=0)[: len(every)] * (cost > 0)
    chosen = every[np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > _NEGLIGIBLE)]]
    return np.hstack([lines[0][chosen[:, :2]], lines[1][chosen[:, 2:]]])


def _spanned(allowed: np.ndarray, counted: np.ndarray) -> Ints:
    """The rectangles with three corners allowed or all four, and at least one that counts."""
    found = [np.zeros((0, 4), dtype=np.int64)]
    for top, bottom in np.argwhere(np.triu(allowed @ allowed.T.astype(int) > 0, 1)).tolist():
        some, both = np.flatnonzero(allowed[top] | allowed[bottom]), allowed[top] & allowed[bottom]
        left, right = some[np.argwhere(np.triu(both[some, None] | both[some], 1)).T]
        found.append(np.column_stack(np.broadcast_arrays(top, bottom, left, right)))
    every = np.vstack(found)
    return every[counted[every[:, _CORNERS[0]], every[:, _CORNERS[1]]].any(axis=1)]
