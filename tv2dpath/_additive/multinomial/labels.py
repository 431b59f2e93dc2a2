"""Atoms that each belong to one label."""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Ints
from ..basis import Basis
from ..solver import RowSolution
from ..steps import Atoms


class LabelNumbering(NamedTuple):
    """The numbering that assigns each atom to a label.

    An atom of label l, from 0, has the number of its first step raised by (l + 1) * `stride`.

    Atom 0 is a constant that all labels share. The first label is the reference: it has no free
    atom, and so no intercept. A model with a single predictor has a `size` of 1, and plain atoms.
    """

    size: int
    stride: int

    @classmethod
    def of(cls, basis: Basis, size: int) -> "LabelNumbering":
        return cls(size, len(basis.steps.owner) + len(basis.ramps.slot))

    def marked(self, atoms: Atoms, label: int) -> Atoms:
        return atoms._replace(first=atoms.first + (label + 1) * self.stride * (self.size > 1))

    def bare(self, atoms: Atoms) -> Atoms:
        return atoms._replace(first=atoms.first % self.stride)

    def numbers(self, atoms: Atoms) -> Ints:
        """Each atom's label. The shared constant has -1."""
        return atoms.first // self.stride - (self.size > 1)

    def own(self, atoms: Atoms, label: int) -> tuple[Ints, Atoms]:
        """The positions of a label's knots, and an intercept plus those knots, unlabelled."""
        (places,) = ((self.numbers(atoms) == label) & (atoms.first % self.stride > 0)).nonzero()
        return places, Atoms.intercept().then(self.bare(atoms.only(places)))

    def intercept(self, atoms: Atoms, label: int) -> Ints:
        """The position of the label's intercept, or an empty array if it has none."""
        return np.flatnonzero(atoms.first == (label + 1) * self.stride * (self.size > 1))

    def split(self, fit: RowSolution) -> list[RowSolution]:
        """Each label's part, without the shared constant."""
        parts = []
        for label in range(self.size):
            places, atoms = self.own(fit.atoms, label)
            values = np.append(
                fit.values[self.intercept(fit.atoms, label)].sum(), fit.values[places]
            )
            parts.append(fit._replace(atoms=atoms, values=values))
        return parts
