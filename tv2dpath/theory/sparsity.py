"""Antiprojections, noise weights and the effective sparsity: exact values, and their bounds.

The bounds rest on `tessellation(shape, knots)`.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Ints, Shape
from .tessellations import checked_knots, tessellation

_MOST_EXACT_CELLS = 48 * 48
_MOST_SIGNED_KNOTS = 10  # the most knots for which every pattern of signs is tried


def antiprojections(shape: Shape, knots: Any) -> Floats:
    """For every centred atom, its distance from the span of the knots' atoms, over sqrt(n).

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.

    Returns
    -------
    ndarray
        An entry for each possible knot, of shape (n1 - 1, n2 - 1).

    Examples
    --------
    >>> round(float(antiprojections((12, 9), [(3, 4), (9, 4)]).max()), 3)
    0.211
    """
    from scipy import linalg

    n1, n2 = shape = checks.image_shape(shape)
    rows, cols = checked_knots(shape, knots).T

    def gram(a: Any, b: Any, length: int) -> Any:
        return np.minimum(a, b) * (length - np.maximum(a, b)) / length**2

    down, across = np.arange(1, n1), np.arange(1, n2)
    squares = np.outer(gram(down, down, n1), gram(across, across, n2))
    if len(rows):
        inner = gram(rows[:, None], rows, n1) * gram(cols[:, None], cols, n2)
        factor, sideways = linalg.cholesky(inner, lower=True), gram(cols[:, None], across, n2)
        for a in down:
            products = gram(rows, a, n1)[:, None] * sideways
            squares[a - 1] -= (linalg.solve_triangular(factor, products, lower=True) ** 2).sum(0)
        squares[rows - 1, cols - 1] = 0.0
    return np.sqrt(np.maximum(squares, 0.0))


def antiprojection_bounds(shape: Shape, knots: Any) -> Floats:
    """``sqrt(|j - row| / n1 + |k - col| / n2)`` on the rectangle of each knot.

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.

    Returns
    -------
    ndarray
        An entry for each possible knot, of shape (n1 - 1, n2 - 1).

    Examples
    --------
    >>> antiprojection_bounds((12, 9), [(3, 4), (9, 4)]).shape
    (11, 8)
    """
    bounds = np.full(np.subtract(checks.image_shape(shape), 1), np.inf)
    for window, down, across in _rectangles(shape, knots):
        bound = np.sqrt(abs(down[:, None]) / shape[0] + abs(across) / shape[1])
        bounds[window] = np.minimum(bounds[window], bound)
    return bounds


def gamma(shape: Shape, knots: Any) -> float:
    """The factor ``2 sqrt(d1 / n1 + d2 / n2)`` by which `universal` may be scaled.

    d1 and d2 are the longest distances from a knot to an edge of its rectangle.

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(gamma((12, 9), [(3, 4), (9, 4)]), 3)
    1.667
    """
    reach = _distances(shape, knots)
    return 2 * math.sqrt(reach[:, :2].max() / shape[0] + reach[:, 2:].max() / shape[1])


def interpolating_matrix(shape: Shape, knots: Any, signs: Any = None) -> Floats:
    """The matrix that equals each knot's sign there, and falls to 0 on its rectangle's edges.

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.
    signs
        +1 or -1 for each knot.

    Returns
    -------
    ndarray
        An entry for each possible knot, of shape (n1 - 1, n2 - 1).

    Examples
    --------
    >>> float(interpolating_matrix((12, 9), [(3, 4), (9, 4)], [1, -1])[8, 3])
    -1.0
    """
    matrix = np.zeros(np.subtract(checks.image_shape(shape), 1))
    pieces = list(_rectangles(shape, knots))
    for sign, (window, down, across) in zip(_signs(signs, len(pieces)), pieces, strict=True):
        x, y = (np.maximum(offset / offset[0], offset / offset[-1]) for offset in (down, across))
        tents = np.outer(1 - np.sqrt(x), 1 - y) + np.outer(1 - x, 1 - np.sqrt(y))
        matrix[window] = sign * tents / 2
    return matrix


def noise_weights(shape: Shape, knots: Any) -> Floats:
    """Weights that rise from 0 at the knots to 1 on the edges of their rectangles.

    Multiplied by `gamma`, they bound `antiprojections`.

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.

    Returns
    -------
    ndarray
        An entry for each possible knot, of shape (n1 - 1, n2 - 1).

    Examples
    --------
    >>> float(noise_weights((12, 9), [(3, 4), (9, 4)])[2, 3])
    0.0
    """
    return 1 - interpolating_matrix(shape, knots)


def effective_sparsity(shape: Shape, knots: Any, signs: Any = None) -> float:
    """The exact effective sparsity Gamma, for small grids only.

    It uses `noise_weights` and the given signs, or by default the worst signs.

    By duality, Gamma^2 is the least ``n |D1' w D2|^2`` over all interpolating matrices w, which
    is a least-squares problem with bounds.

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.
    signs
        +1 or -1 for each knot.

    Returns
    -------
    float

    Examples
    --------
    >>> round(effective_sparsity((12, 9), [(3, 4), (9, 4)]), 1)
    10.9
    """
    from scipy.optimize import lsq_linear

    n1, n2 = shape = checks.image_shape(shape)
    rows, cols = checked_knots(shape, knots).T
    if n1 * n2 > _MOST_EXACT_CELLS or (signs is None and len(rows) > _MOST_SIGNED_KNOTS):
        raise ValueError(
            f"the exact effective sparsity takes at most {_MOST_EXACT_CELLS} cells, and signs for "
            f"more than {_MOST_SIGNED_KNOTS} knots: use effective_sparsity_bound"
        )
    room = interpolating_matrix(shape, knots).ravel()
    pinned = (rows - 1) * (n2 - 1) + cols - 1
    room[pinned] = 0.0
    free = room > 0
    adjoint = np.kron(np.diff(np.eye(n1), axis=0), np.diff(np.eye(n2), axis=0)).T
    patterns: Any = [_signs(signs, len(rows))]
    if signs is None:  # flipping all signs leaves Gamma the same, so fix the first
        patterns = ((1, *rest) for rest in itertools.product((1, -1), repeat=len(rows) - 1))
    worst = 0.0
    for pattern in patterns:
        residual = adjoint[:, pinned] @ pattern
        if free.any():
            limits = (-room[free], room[free])
            residual = lsq_linear(adjoint[:, free], -residual, limits, method="bvls", tol=1e-12).fun
        worst = max(worst, float(residual @ residual))
    return math.sqrt(n1 * n2 * worst)


def effective_sparsity_bound(shape: Shape, knots: Any) -> float:
    """The paper's bound on Gamma (not its square), for any signs.

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(effective_sparsity_bound((12, 9), [(3, 4), (9, 4)]), 1)
    18.7
    """
    inverse, (n1, n2) = 1 / _distances(shape, knots), shape
    areas = (inverse[:, :2].sum(axis=1) * inverse[:, 2:].sum(axis=1)).sum()
    return math.sqrt((2 + math.log(n1 * n2)) / 2 * n1 * n2 * areas)


def _distances(shape: Shape, knots: Any) -> Ints:
    """The distances from each knot to the top, bottom, left and right of its rectangle."""
    boxes = tessellation(shape, knots)
    return np.abs(boxes - np.repeat(checked_knots(shape, knots), 2, axis=1))


def _rectangles(shape: Shape, knots: Any) -> Iterator[tuple[tuple[slice, slice], Any, Any]]:
    """Each rectangle's slices of the knot grid, and its row and column offsets from its knot."""
    boxes = tessellation(shape, knots)
    for (top, bottom, left, right), (row, col) in zip(
        boxes, checked_knots(shape, knots), strict=True
    ):
        window = slice(top - 1, bottom), slice(left - 1, right)
        yield window, np.arange(top, bottom + 1) - row, np.arange(left, right + 1) - col


def _signs(signs: Any, count: int) -> Floats:
    values = np.ones(count) if signs is None else checks.real_array(signs, "signs")
    if values.shape != (count,) or (abs(values) != 1).any():
        raise ValueError(f"signs must hold +1 or -1 for each of the {count} knots")
    return values
