"""The functions of the features that a model is a sum of, and rows as those functions see them."""

from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .features import Feature
from .steps import Atoms, Steps


class Binned(NamedTuple):
    codes: Any
    """The constant's bins, and each feature's (down), at each row."""
    offset: Floats | None = None
    labels: Any = None
    """The index of the frame that the rows came in."""

    @property
    def n_rows(self) -> int:
        return int(self.codes.shape[1])

    def only(self, rows: Any) -> "Binned":
        """`rows` is a slice, or their places."""
        codes = self.codes[:, rows] if isinstance(rows, slice) else self.codes.take(rows, axis=1)
        return Binned(codes, None if self.offset is None else self.offset[rows])


class Basis(NamedTuple):
    features: tuple[Feature, ...]
    steps: Steps

    def owners(self, atoms: Atoms) -> Ints:
        """For each atom (down), its two features from 1. A main effect's second is 0."""
        return np.column_stack([self.steps.owner[atoms.first], self.steps.owner[atoms.second]])

    def holds(self, atoms: Atoms) -> bool:
        """Whether all are among its own. The kernels trust their numbers."""
        sides = np.array(atoms[:2])
        is_inside = sides.min() >= 0 and sides.max() < len(self.steps.owner)
        return bool(is_inside and np.isfinite(self.steps.factors(atoms)).all())

    def plain(self, atoms: Atoms, values: Floats) -> tuple[Atoms, Floats]:
        """The same function, with each atom in the term where a reader would look for it."""
        return self.steps.plain(atoms, values)

    def columns(self, atoms: Atoms, rows: Binned) -> Floats:
        """The atoms (down) at a few rows."""
        return self.steps.columns(atoms, rows.codes)
