"""The active atoms, with the working set's Cholesky factor of their Gram matrix."""

from typing import Any

import numpy as np
from scipy.linalg import cholesky as factorise
from scipy.linalg.lapack import dtrtrs

from .._maths.compiled import Floats, Ints, kernel, reduction_kernel
from .._solvers.working_set import cholesky
from .._solvers.working_set.cholesky import Active
from .gram import Gram
from .ramp_gram import MixedGram
from .steps import Atoms
from .ties import TiedGram

# The ridge, relative to the total weight. An atom can be linearly dependent on the others. A tiny
# pivot then gives a long step along the null direction, which ends where another atom leaves.
_RIDGE = 1e-11


class ActiveSet:
    """The atoms that are in the fit, with their coefficients and Cholesky factor.

    The intercept is the first atom, and never leaves.
    """

    def __init__(
        self, gram: Gram | MixedGram | TiedGram, atoms: Atoms, values: Floats, ridge: Any = 0.0
    ) -> None:
        """Start from these atoms. `ridge` is added to their diagonal, but not to later atoms'."""
        self._gram, self._ridge = gram, _RIDGE * gram.total
        self._active, self.size = Active.allocate(2 * len(values) + 64), 0
        products = gram.products(atoms, len(values)) + (self._ridge + ridge) * np.eye(len(values))
        self._append(atoms, values, factorise(products, check_finite=False))

    @property
    def atoms(self) -> Atoms:
        return Atoms(*self._active[:3]).only(np.arange(self.size))

    @property
    def values(self) -> Floats:
        return self._active.values[: self.size].copy()

    @property
    def upper(self) -> Floats:
        """R, where the Gram matrix is ``R'R``."""
        return np.triu(self._active.upper[: self.size, : self.size])

    def move_intercept(self, shift: float) -> None:
        self._active.values[0] += shift

    def whitened(self, columns: Floats, transposed: bool = True) -> Floats:
        """``R'^-1 columns``, or else ``R^-1 columns``."""
        lower = self._active.upper[: self.size].T  # with the spare room, so that it is not copied
        solved, _ = dtrtrs(lower, columns, lower=True, trans=not transposed, lda=len(lower))
        return np.asarray(solved)

    def step(self, slopes: Floats, entrants: Atoms, their_slopes: Floats) -> None:
        """Add the `entrants` that help, and minimise the quadratic model without changing a sign.

        `slopes` is the objective's negative gradient for the active atoms, and `their_slopes` is
        the same for the entrants.
        """
        size, count = self.size, len(their_slopes)
        forward = self._active.forward[:size]
        forward[:] = slopes
        _solve_forward(self._active.upper, size, forward)
        if count:
            products = self._gram.products(self.atoms.then(entrants), count)
            above = self.whitened(products[:, :size].T)
            rest = products[:, size:] - above.T @ above + self._ridge * np.eye(count)
            rest, left = np.ascontiguousarray(rest), their_slopes - forward @ above
            kept = _eliminate(rest, left, entrants.signs, self._ridge)
            columns = np.vstack([above[:, kept], rest[kept][:, kept]])
            self._append(entrants.only(kept), np.zeros(len(kept)), columns)
            self._active.forward[size : self.size] = left[kept]
        self.size = _descend(self._active, self.size)

    def _append(self, atoms: Atoms, values: Floats, columns: Floats) -> None:
        old, size = self.size, self.size + len(values)
        if size > len(self._active.values):
            before, self._active = self._active, Active.allocate(3 * size // 2)
            for source, target in zip(before[:-1], self._active[:-1], strict=True):
                target[:old] = source[:old]
            self._active.upper[:old, :old] = before.upper[:old, :old]
        for target, source in zip(self._active[:4], (*atoms, values), strict=True):
            target[old:size] = source
        self._active.upper[:size, old:size], self.size = columns, size


@kernel
def _solve_forward(upper: Floats, size: int, x: Floats) -> None:
    cholesky.solve_forward(upper, size, x)


@reduction_kernel
def _descend(active: Active, size: int) -> int:
    return cholesky.descend(active, size, size + 1)[0]


@kernel
def _eliminate(products: Floats, slopes: Floats, signs: Floats, least_pivot: float) -> Ints:
    """Compute the Cholesky factor in place, and return the indices of the atoms that are kept.

    An atom is skipped if, given the atoms before it, its gradient no longer has the atom's sign.
    """
    count = len(slopes)
    kept, found = np.zeros(count, np.int64), 0
    for i in range(count):
        if slopes[i] * signs[i] <= 0:
            continue
        products[i, i] = root = np.sqrt(max(products[i, i], least_pivot))
        slopes[i] /= root
        row = products[i, i + 1 :]
        for k in range(len(row)):
            row[k] /= root
        for j in range(len(row)):
            slopes[i + 1 + j] -= row[j] * slopes[i]
            target, source, share = products[i + 1 + j, i + 1 + j :], row[j:], row[j]
            for k in range(len(source)):
                target[k] -= share * source[k]
        kept[found], found = i, found + 1
    return kept[:found]
