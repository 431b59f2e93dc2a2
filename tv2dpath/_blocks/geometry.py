"""Rectangles as vectors: their weighted inner products, with the base projected out.

The *base* is a constant, or free row and column effects. A set of rectangles is an array with a row
(row_start, row_stop, col_start, col_stop) for each.
"""

from functools import cached_property

import numpy as np

from .._maths.compiled import Floats, Ints, Shape, kernel

_SINGULAR = 1e-11  # an eigenvalue of the effects' normal equations, scaled to a unit diagonal


def summed(image: Floats) -> Floats:
    """The summed-area table, with a leading row and column of zeros."""
    table = np.zeros(np.add(image.shape, 1))
    _accumulate(np.ascontiguousarray(image), table)
    return table


@kernel
def _accumulate(image: Floats, table: Floats) -> None:
    for j in range(image.shape[0]):
        running = 0.0
        for k in range(image.shape[1]):
            running += image[j, k]
            table[j + 1, k + 1] = table[j, k + 1] + running


def sums(table: Floats, rectangles: Ints) -> Floats:
    return overlaps(table, rectangles, np.array([[0, len(table), 0, len(table.T)]]))[:, 0]


def overlaps(table: Floats, some: Ints, others: Ints) -> Floats:
    """The sum over the cells that each of `some` shares with each of `others`."""
    out = np.zeros((len(some), len(others)))
    _overlaps(table, np.ascontiguousarray(some), np.ascontiguousarray(others), out)
    return out


@kernel
def _overlaps(table: Floats, some: Ints, others: Ints, out: Floats) -> None:
    for i in range(len(some)):
        for j in range(len(others)):
            a, b = max(some[i, 0], others[j, 0]), min(some[i, 1], others[j, 1])
            c, d = max(some[i, 2], others[j, 2]), min(some[i, 3], others[j, 3])
            if a < b and c < d:
                out[i, j] = (table[b, d] - table[a, d]) - (table[b, c] - table[a, c])


def painted(shape: Shape, rectangles: Ints, values: Floats) -> Floats:
    image = np.zeros(shape)
    for (top, bottom, left, right), value in zip(rectangles.tolist(), values, strict=True):
        image[top:bottom, left:right] += value
    return image


class Geometry:
    """Weighted inner products of rectangles and the response, with the base projected out."""

    def __init__(self, response: Floats, weights: Floats, effects: bool) -> None:
        self.shape, self.weights, self.effects = (len(response), len(response.T)), weights, effects
        self.mass = summed(weights)
        self._equal = float(weights[0, 0]) if np.ptp(weights) == 0 else None
        self.response = response - self.base(response)
        self._table = summed(weights * self.response)

    def base(self, image: Floats) -> Floats:
        """The weighted least-squares fit of the base to an image."""
        pull = self.weights * image
        if not self.effects:
            return np.full((1, 1), pull.sum() / self.mass[-1, -1])
        if self._equal:
            return image.mean(axis=1, keepdims=True) + (image.mean(axis=0) - image.mean())
        long, (inverse, shares, root) = self._long, self._normal
        totals = pull.sum(axis=1 - long)
        short = root @ (root.T @ (pull.sum(axis=long) - totals @ shares))
        along = totals * inverse - shares @ short
        return along[:, None] + short if long == 0 else short[:, None] + along

    def smallest(self, rectangles: Ints) -> Ints:
        """Each rectangle, or its complement along an axis if that is smaller and fits the same."""
        found = rectangles.copy()
        for axis, length in enumerate(self.shape):
            (start, stop), other = (
                found.T[2 * axis : 2 * axis + 2],
                found.T[2 - 2 * axis : 4 - 2 * axis],
            )
            free = self.effects | (other[1] - other[0] == self.shape[1 - axis])
            flip = free & ((start == 0) | (stop == length)) & (2 * (stop - start) > length)
            rest = np.where(start == 0, [stop, np.full_like(stop, length)], [0 * start, start])
            found[flip, 2 * axis : 2 * axis + 2] = rest.T[flip]
        return found

    def correlations(self, rectangles: Ints) -> Floats:
        """The inner product of each rectangle with the response."""
        return sums(self._table, rectangles)

    def products(self, some: Ints, others: Ints) -> tuple[Floats, Floats]:
        """The inner products of each of `some` with each of `others`, and with itself."""
        if self.effects and self._equal:  # then each is a product over the two axes
            a, b, products, squares = (
                some.T[:, :, None],
                others.T[:, None],
                self._equal,
                self._equal,
            )
            for start, length in zip((0, 2), self.shape, strict=True):
                shared = np.minimum(a[start + 1], b[start + 1]) - np.maximum(a[start], b[start])
                ours, theirs = a[start + 1] - a[start], b[start + 1] - b[start]
                products = products * (np.maximum(shared, 0) - ours * theirs / length)
                squares = squares * (ours * (1 - ours / length))[:, 0]
            return np.asarray(products), np.asarray(squares)
        ours, theirs = self._in_base(some), self._in_base(others)
        squares = sums(self.mass, some) - np.einsum("ij,ij->i", ours, ours)
        return overlaps(self.mass, some, others) - ours @ theirs.T, squares

    def _in_base(self, rectangles: Ints) -> Floats:
        """The rectangles' coordinates in an orthonormal basis of the base."""
        if not self.effects:
            return sums(self.mass, rectangles)[:, None] / np.sqrt(self.mass[-1, -1])
        margins = []
        for table, (start, stop, first, last) in (
            (self.mass.T, rectangles.T),
            (self.mass, rectangles.T[[2, 3, 0, 1]]),
        ):
            lines = np.arange(table.shape[1] - 1)
            inside = (start[:, None] <= lines) & (lines < stop[:, None])
            margins.append(np.diff(table[last] - table[first]) * inside)
        (inverse, shares, root), along = self._normal, margins[self._long]
        return np.hstack(
            [along * np.sqrt(inverse), (margins[1 - self._long] - along @ shares) @ root]
        )

    @property
    def _long(self) -> int:
        return int(self.shape[1] > self.shape[0])

    @cached_property
    def _normal(self) -> tuple[Floats, Floats, Floats]:
        """The effects' normal equations, with the longer side eliminated.

        Returns the inverse weights of that side's lines, each cell's share of its line's weight,
        and a square root of the pseudo-inverse of the Schur complement.
        """
        weights = self.weights.T if self._long else self.weights
        along, across = weights.sum(axis=1), weights.sum(axis=0)
        inverse, scale = (
            np.divide(1.0, m, out=np.zeros_like(m), where=m > 0) for m in (along, across)
        )
        shares, scale = weights * inverse[:, None], np.sqrt(scale)
        values, vectors = np.linalg.eigh(
            scale * (np.diag(across) - weights.T @ shares) * scale[:, None]
        )
        kept = values > _SINGULAR
        return inverse, shares, scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
