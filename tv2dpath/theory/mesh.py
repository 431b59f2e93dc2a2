"""Mesh grids: the knot sets behind the slow rate."""

import math

import numpy as np

from .._maths import checks
from .._maths.compiled import Ints, Shape
from .rules import cell_count


def mesh_grid(shape: Shape, t1: int, t2: int | None = None) -> Ints:
    """The ``t1 t2 (t1 + t2 - 1)`` knots of a mesh grid. Each side must be a multiple of t^2 + 1.

    Parameters
    ----------
    shape
        The image's rows and columns.
    t1
        The mesh's size down the columns.
    t2
        The mesh's size along the rows. By default it is `t1`.

    Returns
    -------
    ndarray
        A row ``(row, col)`` per knot.

    Examples
    --------
    >>> len(mesh_grid((20, 20), 2, 2))
    12
    """
    lines = []
    for side, t in zip(checks.image_shape(shape), _orders(t1, t2), strict=True):
        if side % (t * t + 1):
            raise ValueError(f"a side of {side} is not a multiple of t^2 + 1 = {t * t + 1}")
        fine = side // (t * t + 1) * np.arange(1, t * t + 1)
        lines.append((fine, fine[math.ceil(t / 2) - 1 :: t]))
    mesh = np.zeros(shape, dtype=bool)
    (fine_rows, node_rows), (fine_cols, node_cols) = lines
    mesh[np.ix_(fine_rows, node_cols)] = mesh[np.ix_(node_rows, fine_cols)] = True
    return np.argwhere(mesh)


def mesh_antiprojection_bound(t1: int, t2: int | None = None) -> float:
    """The bound on every entry of `antiprojections` for a mesh grid.

    Parameters
    ----------
    t1
        The mesh's size down the columns.
    t2
        The mesh's size along the rows. By default it is `t1`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(mesh_antiprojection_bound(2, 2), 3)
    0.75
    """
    t1, t2 = _orders(t1, t2)
    corner = math.ceil(t1 / 2) * math.ceil(t2 / 2) / (t1 * t2) ** 2
    return math.sqrt(1 / t1**2 + 1 / t2**2 + corner)


def mesh_gamma(size: float) -> float:
    """``3 / (2 t)`` for a mesh of ``size = 2 t^3`` knots. The paper misprints it as 3t/2.

    Parameters
    ----------
    size
        The count of knots in the mesh.

    Returns
    -------
    float

    Examples
    --------
    >>> round(mesh_gamma(16), 3)
    0.75
    """
    return float(1.5 * (2 / checks.positive(size, "size")) ** (1 / 3))


def mesh_size(n: int | Shape, sigma: float = 1.0, *, total_variation: float | None = None) -> int:
    """``ceil(2^(5/4) 3^(3/4) (n L)^(3/8))``, times ``(TV / sigma)^(3/4)`` inside if TV is given.

    The paper's statement lacks the factor n^(3/8).

    Parameters
    ----------
    n
        The count of cells, or a shape.
    sigma
        The noise's standard deviation.
    total_variation
        TV, the total variation of the true image.

    Returns
    -------
    int

    Examples
    --------
    >>> mesh_size((200, 200))
    716
    """
    n = cell_count(n)
    size = 2**1.25 * 3**0.75 * (n * math.log(2 * n)) ** 0.375
    if total_variation is not None:
        variation = checks.positive(total_variation, "total_variation")
        size *= (variation / checks.positive(sigma, "sigma")) ** 0.75
    return math.ceil(size)


def _orders(t1: int, t2: int | None) -> tuple[int, int]:
    return checks.whole(t1, "t1"), checks.whole(t1 if t2 is None else t2, "t2")
