"""The centred step basis, in which every penalty is a weighted l1 norm.

An image is ``f = T1 B T2'``. Column 0 of T is constant and column a is the centred step
``1{j >= a} - (m - a) / m``. The coefficients B have the shape of the image:

    B[0, 0]   the mean                       B[0, b]   jumps of the column means
    B[a, 0]   jumps of the row means         B[a, b]   mixed differences (knots)

Between B and f lie the *row differences* ``z = B T2'``: row 0 holds the column means, and row a
holds ``f[a] - f[a - 1]``.
"""

from typing import NamedTuple

import numpy as np

from .compiled import EPS, Floats, Ints, Shape, kernel
from .lanes import zeros_with_room


class Coefficients(NamedTuple):
    """The nonzero entries of B, by increasing flat index."""

    flat: Ints
    values: Floats

    @classmethod
    def from_dense(cls, dense: Floats) -> "Coefficients":
        flat = np.flatnonzero(dense)
        return cls(flat, dense.ravel()[flat])

    @classmethod
    def from_entries(cls, flat: Ints, values: Floats) -> "Coefficients":
        """Sort distinct entries and drop the zeros."""
        order = flat.argsort()
        order = order[values[order] != 0]
        return cls(flat[order], values[order])

    @classmethod
    def from_margins(cls, mean: float, row_jumps: Floats, col_jumps: Floats) -> "Coefficients":
        """The coefficients of an additive image."""
        n1, n2 = len(row_jumps) + 1, len(col_jumps) + 1
        flat = np.concatenate([np.arange(n2), np.arange(n2, n1 * n2, n2)])
        values = np.concatenate([[mean], col_jumps, row_jumps])
        return cls(flat[values != 0], values[values != 0])

    @classmethod
    def from_effects(cls, down: Floats, across: Floats) -> "Coefficients":
        """The coefficients of ``down[:, None] + across``."""
        return cls.from_margins(down.mean() + across.mean(), np.diff(down), np.diff(across))

    @classmethod
    def none(cls) -> "Coefficients":
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0))

    @classmethod
    def one(cls) -> "Coefficients":
        """The coefficients of an image of ones."""
        return cls(np.zeros(1, dtype=np.int64), np.ones(1))

    @classmethod
    def combined(cls, terms: "list[tuple[float, Coefficients]]") -> "Coefficients":
        """The linear combination of these (multiplier, coefficients) pairs."""
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        flat, where = np.unique(np.concatenate([c.flat for _, c in terms]), return_inverse=True)
        values = np.bincount(where, np.concatenate([factor * c.values for factor, c in terms]))
        return cls(flat[values != 0], values[values != 0].astype(np.float64))

    def scaled(self, factor: float) -> "Coefficients":
        return Coefficients(self.flat, factor * self.values)

    def dense(self, shape: Shape) -> Floats:
        out = np.zeros(shape)
        out.ravel()[self.flat] = self.values
        return out

    def knots(self, shape: Shape) -> "Coefficients":
        """The mixed differences alone."""
        inner = (self.flat >= shape[1]) & (self.flat % shape[1] != 0)
        return Coefficients(self.flat[inner], self.values[inner])

    def margins(self, shape: Shape) -> tuple[float, Floats, Floats]:
        """The mean, the jumps of the row means and the jumps of the column means."""
        rows, cols = np.divmod(self.flat, shape[1])
        down, across = np.zeros(shape[0]), np.zeros(shape[1])
        down[rows[cols == 0]] = self.values[cols == 0]
        across[cols[rows == 0]] = self.values[rows == 0]
        return float(down[0]), down[1:], across[1:]

    def joined(self, other: "Coefficients") -> "Coefficients":
        """The union with coefficients at other indices."""
        flat = np.concatenate([self.flat, other.flat])
        return Coefficients.from_entries(flat, np.concatenate([self.values, other.values]))

    def transposed(self, shape: Shape) -> "Coefficients":
        rows, cols = np.divmod(self.flat, shape[1])
        return Coefficients.from_entries(cols * shape[0] + rows, self.values)


def centred_steps(jumps: Floats) -> Floats:
    """The series of mean zero that has these jumps."""
    series = np.concatenate([[0.0], np.cumsum(jumps)])
    return series - series.mean()


def analyse(image: Floats) -> Floats:
    """The coefficients B of an image. Entries within its rounding error become zero."""
    rows = np.concatenate([image.mean(axis=0, keepdims=True), np.diff(image, axis=0)])
    dense = np.concatenate([rows.mean(axis=1, keepdims=True), np.diff(rows, axis=1)], axis=1)
    dense[np.abs(dense) <= 8 * EPS * np.abs(image).max()] = 0.0
    return dense


def synthesise(coefficients: Coefficients, shape: Shape) -> Floats:
    """The image ``T1 B T2'``."""
    image = np.zeros(shape)
    add_row_differences(coefficients.flat, coefficients.values, 1.0, image)
    integrate_columns(image)
    return image


@kernel
def add_row_differences(flat: Ints, values: Floats, factor: float, out: Floats) -> None:
    """Add ``factor * B T2'`` to `out`."""
    n2 = out.shape[1]
    jumps = np.zeros(n2)
    i = 0
    while i < len(flat):
        row = flat[i] // n2
        level = 0.0
        while i < len(flat) and flat[i] < (row + 1) * n2:
            col = flat[i] - row * n2
            jumps[col] = factor * values[i]
            if col > 0:
                level -= jumps[col] * (n2 - col) / n2
            i += 1
        for k in range(n2):
            level += jumps[k]
            jumps[k] = 0.0
            out[row, k] += level


@kernel
def integrate_columns(z: Floats) -> None:
    """Turn row differences into their image ``T1 z``, in place."""
    n1, n2 = z.shape
    for a in range(1, n1):
        share = (n1 - a) / n1
        for k in range(n2):
            z[0, k] -= share * z[a, k]
    for a in range(1, n1):
        for k in range(n2):
            z[a, k] += z[a - 1, k]


@kernel
def correlate_columns(x: Floats) -> None:
    """Replace x by ``T1' x``."""
    n1, n2 = x.shape
    for a in range(n1 - 2, -1, -1):
        for k in range(n2):
            x[a, k] += x[a + 1, k]
    for a in range(1, n1):
        share = (n1 - a) / n1
        for k in range(n2):
            x[a, k] -= share * x[0, k]


@kernel
def correlate_rows(x: Floats) -> None:
    """Replace x by ``x T2``."""
    n1, n2 = x.shape
    for a in range(n1):
        total = 0.0
        for k in range(n2):
            total += x[a, n2 - 1 - k]
            x[a, n2 - 1 - k] = total
        mean = total / n2
        for k in range(1, n2):
            x[a, k] -= mean * (n2 - k)


def correlate(image: Floats) -> Floats:
    """The inner products ``T1' image T2`` of an image with every atom."""
    out = zeros_with_room(image.shape)
    out[:] = image
    correlate_columns(out)
    correlate_rows(out)
    return out


def from_column_correlations(correlations: Floats) -> Floats:
    """The inverse of `correlate_columns`."""
    image = np.tile(correlations[0] / len(correlations), (len(correlations), 1))
    image[1:] += correlations[1:]
    image[:-1] -= correlations[1:]
    return image


def from_correlations(correlations: Floats) -> Floats:
    """The inverse of `correlate`."""
    rows = from_column_correlations(correlations)
    return np.ascontiguousarray(from_column_correlations(rows.T).T)


def step_deviations(length: int) -> Floats:
    """The standard deviation ``sqrt(p (1 - p))`` of each step of a side; 1 for the constant."""
    fraction = np.arange(length) / length
    deviations = np.sqrt(fraction * (1 - fraction))
    deviations[0] = 1.0
    return deviations


def mixed_differences(image: Floats) -> Floats:
    return np.diff(np.diff(image, axis=0), axis=1)
