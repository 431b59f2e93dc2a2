"""The split of an image into its mean, main effects and interactions."""

from typing import Any, NamedTuple

import numpy as np

from .checks import complete_matrix
from .compiled import Floats


class Anova(NamedTuple):
    """Four mutually orthogonal parts, of shapes (), (n1,), (n2,) and (n1, n2).

    Examples
    --------
    >>> anova([[1, 2], [3, 8]])
    Anova(shape=(2, 2), mean=3.5)
    """

    mean: float
    row_effects: Floats
    col_effects: Floats
    interactions: Floats

    def __repr__(self) -> str:
        return f"Anova(shape={self.interactions.shape}, mean={self.mean:.6g})"


def anova(y: Any) -> Anova:
    """Split a complete matrix into its mean, row effects, column effects and interactions.

    ``y == mean + row_effects[:, None] + col_effects + interactions``. Both effects, and every
    row and column of the interactions, sum to zero. For data with holes, read the same four
    parts from a `fit`.

    Parameters
    ----------
    y
        A matrix with no missing cell.

    Returns
    -------
    Anova
        The four parts.

    Examples
    --------
    >>> anova([[1, 2], [3, 8]]).row_effects
    array([-2.,  2.])
    """
    if np.ndim(y) != 1:
        return decompose(complete_matrix(y, "y"))
    parts = decompose(complete_matrix(np.asanyarray(y)[:, None], "y"))
    return parts._replace(interactions=parts.interactions[:, 0])


def decompose(image: Floats) -> Anova:
    (n1, n2), mean = image.shape, float(image.sum()) / image.size
    interactions = image - mean
    row_effects = interactions.sum(axis=1) / n2
    interactions -= row_effects[:, None]
    col_effects = interactions.sum(axis=0) / n1
    interactions -= col_effects
    return Anova(mean, row_effects, col_effects, interactions)


def match_margins(weights: Floats, row_sums: Floats, col_sums: Floats) -> tuple[Floats, Floats]:
    """Effects a, b such that ``weights * (a[:, None] + b)`` has the given row and column sums.

    These are the normal equations of the weighted additive fit. They are solved by conjugate
    gradients; where the holes make them inconsistent, the closest iterate is returned.
    """
    n1 = len(row_sums)
    diagonal = np.concatenate([weights.sum(axis=1), weights.sum(axis=0)])
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    residual = np.concatenate([row_sums, col_sums])
    effects = best = np.zeros_like(residual)
    direction = inverse * residual
    size = least = first = (residual * direction).sum()
    for _ in range(3 * len(residual) + 20):
        if size <= 1e-26 * first or size > 1e8 * least:
            break
        # einsum avoids BLAS, whose sums can depend on its thread count.
        down = np.einsum("jk,k->j", weights, direction[n1:])
        across = np.einsum("jk,j->k", weights, direction[:n1])
        product = diagonal * direction + np.concatenate([down, across])
        curvature = (direction * product).sum()
        if curvature <= 0:
            break
        effects = effects + size / curvature * direction
        residual = residual - size / curvature * product
        previous, size = size, (inverse * residual**2).sum()
        direction = inverse * residual + size / previous * direction
        if size < least:
            best, least = effects, size
    return best[:n1], best[n1:]
