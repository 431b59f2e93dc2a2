"""The synthesis form: the estimator as a lasso on an explicit design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .basis import Coefficients, correlate, step_deviations, synthesise
from .checks import image_shape, positive
from .compiled import Floats, Ints, Shape

if TYPE_CHECKING:
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator

MAX_BYTES = 2**31


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A sparse lasso design for the interactions.

    Attributes
    ----------
    matrix
        CSC array with a row per cell, in C order. Its columns are one per knot, then an
        indicator of each row and of each column of the image.
    penalty_factors
        Per column; 0 for the indicators.
    knots
        ``(row, col)`` of each knot column, as in `Fit.knots`. They come in C order, so the
        first coefficients reshape to `Fit.coef`.

    Examples
    --------
    >>> design_matrix((4, 6)).matrix.shape
    (24, 25)
    """

    matrix: "sparse.csc_array"
    penalty_factors: Floats
    knots: Ints

    def __repr__(self) -> str:
        return f"Design(shape={self.matrix.shape}, nonzeros={self.matrix.nnz})"


def design_matrix(
    shape: Shape, *, standardize: bool = False, max_bytes: float = MAX_BYTES
) -> Design:
    """The sparse design whose lasso gives the fit with unpenalised main effects.

    Minimising ``|y - X b|^2 / (2 n) + lam * sum(penalty_factors * |b|)`` gives
    ``fit(y, lam).image`` as ``X b``. Up to row and column effects, an atom is plus or minus the
    indicator of any of the four rectangles that meet at its knot. Taking the smallest leaves one
    entry in 16 nonzero. A design above `max_bytes` is refused before it is built.

    Parameters
    ----------
    shape
        The image's rows and columns.
    standardize
        As in `fit`.
    max_bytes
        The most memory that the matrix may take.

    Returns
    -------
    Design
        The matrix, its penalty factors and the knots' places.

    Examples
    --------
    >>> design_matrix((4, 6))
    Design(shape=(24, 25), nonzeros=84)
    """
    from scipy import sparse

    n1, n2 = image_shape(shape)
    nonzeros = (n1 * n1 // 4) * (n2 * n2 // 4) + 2 * n1 * n2
    index = np.int32 if nonzeros < 2**31 else np.int64
    _check_size((n1, n2), "sparse", nonzeros * (8 + np.dtype(index).itemsize), max_bytes)

    cells, data = np.empty(nonzeros, dtype=index), np.ones(nonzeros)
    down, across = _shorter_sides(n1), _shorter_sides(n2)
    lengths = [len(rows) * len(cols) for rows, _ in down for cols, _ in across]
    ends = np.cumsum([0, *lengths, *[n2] * n1, *[n1] * n2]).astype(index)
    column = 0
    for rows, row_sign in down:
        for cols, col_sign in across:
            entries = slice(ends[column], ends[column + 1])
            cells[entries] = (rows[:, None] * n2 + cols).ravel()
            data[entries] = row_sign * col_sign
            column += 1
    grid = np.arange(n1 * n2).reshape(n1, n2)
    cells[ends[column] :] = np.concatenate([grid.ravel(), grid.T.ravel()])
    matrix = sparse.csc_array((data, cells, ends), shape=(n1 * n2, len(ends) - 1))

    factors = np.outer(step_deviations(n1)[1:], step_deviations(n2)[1:]).ravel()
    factors = np.concatenate([factors if standardize else np.ones(column), np.zeros(n1 + n2)])
    knots = np.argwhere(np.ones((n1 - 1, n2 - 1), dtype=bool)) + 1
    return Design(matrix, factors, knots)


def dictionary(shape: Shape) -> "LinearOperator":
    """The exactly centred atoms of the interactions, as an operator that takes O(n) to apply.

    It maps ``fit.coef.toarray().ravel()`` to ``fit.interactions.ravel()``.

    Parameters
    ----------
    shape
        The image's rows and columns.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        With a row per cell and a column per possible knot.

    Examples
    --------
    >>> dictionary((4, 6)).shape
    (24, 15)
    """
    from scipy.sparse.linalg import LinearOperator

    n1, n2 = image_shape(shape)

    def combine(coef: Any) -> Floats:
        dense = np.zeros((n1, n2))
        dense[1:, 1:] = np.reshape(coef, (n1 - 1, n2 - 1))
        return synthesise(Coefficients.from_dense(dense), (n1, n2)).ravel()

    def project(image: Any) -> Floats:
        return correlate(np.reshape(image, (n1, n2)))[1:, 1:].ravel()

    size = (n1 * n2, (n1 - 1) * (n2 - 1))
    return LinearOperator(size, matvec=combine, rmatvec=project, dtype=np.float64)


def dense_design(shape: Shape) -> Floats:
    """Every centred atom but the constant, a column each, in the order of `basis`."""
    n1, n2 = shape
    _check_size(shape, "dense", 8 * (n1 * n2) ** 2, MAX_BYTES)
    steps = []
    for length in shape:
        plain = np.triu(np.ones((length, length)))
        plain[1:] -= plain[1:].mean(axis=1, keepdims=True)
        steps.append(plain)
    return np.asarray(np.kron(*steps)[1:].T, dtype=np.float64)


def _shorter_sides(length: int) -> list[tuple[Ints, int]]:
    """For each step, the positions on its shorter side and the sign of their indicator."""
    return [
        (np.arange(a), -1) if a < length - a else (np.arange(a, length), 1)
        for a in range(1, length)
    ]


def _check_size(shape: Shape, kind: str, size: int, max_bytes: float) -> None:
    if size > positive(max_bytes, "max_bytes"):
        raise ValueError(
            f"the {kind} design for {shape[0]} x {shape[1]} needs {size / 2**30:,.4g} GiB, above "
            f"the limit of {max_bytes / 2**30:.3g} GiB: use the native solver or "
            "dictionary(shape), which need no matrix, or raise max_bytes in design_matrix"
        )
