"""A model's knots as sums of atoms. The levels of a merged band are tied to one coefficient."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .basis import Basis
from .gram import Gram
from .ramp_gram import MixedGram
from .steps import Atoms


class Ties(NamedTuple):
    """Atoms grouped into knots. The atoms of one knot share a coefficient."""

    atoms: Atoms
    knots: Ints
    """Each atom's knot. Knots are numbered in the order of their first atoms, from 0."""

    @classmethod
    def of(cls, basis: Basis, atoms: Atoms, values: Floats) -> "Ties":
        """Group the atoms. In a feature that merges levels, those with equal values form a knot."""
        leaders = np.arange(len(values))
        seen: dict[tuple[int, float], int] = {}
        for place in np.flatnonzero(basis.are_mergeable(atoms)).tolist():
            key = basis.steps.owner[atoms.first[place]], values[place]
            leaders[place] = seen.setdefault(key, place)
        return cls(atoms, np.unique(leaders, return_inverse=True)[1])

    @property
    def size(self) -> int:
        """The count of knots, with the intercept."""
        return int(self.knots.max()) + 1

    @property
    def leaders(self) -> Ints:
        """Each knot's first atom."""
        return np.unique(self.knots, return_index=True)[1]

    @property
    def numbered(self) -> Atoms:
        """The knots, in the form in which the solver and `TiedGram` take them."""
        numbers = np.arange(self.size)
        return Atoms(numbers, 0 * numbers, self.atoms.signs[self.leaders])

    def summed(self, array: Floats) -> Floats:
        """Sum an array with a row for each atom into one with a row for each knot."""
        if self.size == len(self.knots):
            return array
        sums = np.zeros((self.size, *array.shape[1:]))
        np.add.at(sums, self.knots, array)
        return sums


class TiedGram:
    """Inner products of knots, which are given by their numbers."""

    def __init__(self, gram: Gram | MixedGram, ties: Ties) -> None:
        self.total = gram.total
        self._products = ties.summed(ties.summed(gram.products(ties.atoms, len(ties.knots))).T)

    def products(self, knots: Atoms, count: int) -> Floats:
        """The inner products of the last `count` knots (down) with all knots."""
        return self._products[knots.first[-count:]][:, knots.first]


def knot_owners(basis: Basis, fits: Sequence[Any]) -> Ints:
    """The two features of each knot (down) in these solutions."""
    every = (Ties.of(basis, *basis.plain(fit.atoms, fit.values)) for fit in fits)
    return np.vstack([basis.owners(ties.atoms)[ties.leaders[1:]] for ties in every])
