"""The functions of the features that a model is a sum of, and rows as those functions see them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._maths.compiled import Floats, Ints, Mask
from .features import Feature
from .ramp_design import ramps_at
from .ramps import Ramps
from .steps import Atoms, Steps


class Binned(NamedTuple):
    codes: Any
    """The constant's bins, and each feature's (down), at each row."""
    values: Any
    """Those of the features that have ramps (down), as an array or a sparse matrix."""
    offset: Floats | None = None
    labels: Any = None
    """The index of the frame that the rows came in."""
    times: Floats | None = None
    """For survival: the entry, the exit and the number of the stratum (down), at each row."""

    @classmethod
    def of(cls, features: Sequence[Feature], columns: Sequence[Any]) -> "Binned":
        n_values = sum(feature.points is not None for feature in features)
        rows = cls.empty(len(features), n_values, len(columns[0]))
        slots = iter(rows.values)
        for feature, column, codes in zip(features, columns, rows.codes[1:], strict=True):
            codes[:], values = feature.binned(column)
            if values is not None:
                next(slots)[:] = values
        return rows

    @classmethod
    def empty(cls, n_features: int, n_values: int, n_rows: int) -> "Binned":
        return cls(np.zeros((n_features + 1, n_rows), np.uint16), np.empty((n_values, n_rows)))

    @classmethod
    def of_lines(cls, values: Any) -> "Binned":
        """For features that have one bin each. Their codes take no memory."""
        return cls(np.broadcast_to(np.uint16(0), (values.shape[0] + 1, values.shape[1])), values)

    @property
    def n_rows(self) -> int:
        return int(self.codes.shape[1])

    @property
    def has_bins(self) -> bool:
        return any(self.codes.strides)

    @property
    def size(self) -> int:
        """The cells that it keeps."""
        return int(self.codes.size if self.has_bins else self.values.size)

    def slot(self, place: int) -> Floats:
        """One feature's values."""
        if sparse.issparse(self.values):
            return np.asarray(self.values[[place]].toarray()[0])
        return np.asarray(self.values[place])

    def only(self, rows: Any) -> "Binned":
        """`rows` is a slice, or their places."""

        def picked(array: Any) -> Any:
            if sparse.issparse(array):
                return array[:, rows]
            return array[:, rows].copy() if isinstance(rows, slice) else array.take(rows, axis=1)

        values = picked(self.values)
        found = Binned(picked(self.codes), values) if self.has_bins else Binned.of_lines(values)
        offset = None if self.offset is None else self.offset[rows]
        return found._replace(
            offset=offset, times=None if self.times is None else picked(self.times)
        )

    def view(self, rows: slice) -> "Binned":
        """The bins and the values of these rows. Dense ones are not copied."""
        is_whole = rows.stop - rows.start == self.n_rows
        return self if is_whole else Binned(self.codes[:, rows], self.values[:, rows])

    def __reduce__(self) -> Any:
        """Or a pickle would fill in the codes that take no memory."""
        return _restored, (self.codes if self.has_bins else None, *self[1:])


def _restored(codes: Any, values: Any, *rest: Any) -> Binned:
    return Binned(Binned.of_lines(values).codes if codes is None else codes, values, *rest)


class Basis(NamedTuple):
    """An atom is a product of two steps, or a ramp. Ramps are numbered after the steps."""

    features: tuple[Feature, ...]
    directions: tuple[int, ...]
    """For each feature, 1 or -1 if it is monotone, and otherwise 0."""
    steps: Steps
    ramps: Ramps

    @classmethod
    def laid_out(cls, features: tuple[Feature, ...], directions: Sequence[int]) -> "Basis":
        """All that does not depend on the rows."""
        parts = (kind.laid_out(features, directions) for kind in (Steps, Ramps))
        return cls(features, tuple(directions), *parts)  # type: ignore[arg-type]

    def measured(self, rows: Binned, weights: Floats, standardize: bool) -> "Basis":
        """With the means and the penalty factors that these rows give."""
        steps, ramps = self.steps, self.ramps
        if rows.has_bins:
            steps = Steps.of(self.features, rows.codes, weights, self.directions, standardize)
        if len(ramps.slot):
            ramps = ramps.measured(ramps_at(ramps, rows.values).moments(weights), standardize)
        return self._replace(steps=steps, ramps=ramps)

    def ramps_among(self, atoms: Atoms) -> tuple[Ints, Ints]:
        """Their places among the atoms, and among the ramps."""
        (places,) = (atoms.first >= len(self.steps.owner)).nonzero()
        return places, atoms.first[places] - len(self.steps.owner)

    def owners(self, atoms: Atoms) -> Ints:
        """For each atom (down), its two features from 1. A main effect's second is 0."""
        owner = np.append(self.steps.owner, self.ramps.owner)
        return np.column_stack([owner[atoms.first], owner[atoms.second]])

    def are_mergeable(self, atoms: Atoms) -> Mask:
        """Whether each is a level, in the own term of a category whose levels may share a band."""
        counts = [f.n_values * (f.is_merged and not f.n_ordered) for f in self.features]
        steps = self._steps_of(atoms).first
        owners = self.steps.owner[steps]
        is_level = steps - self.steps.starts[owners] < np.array([0, *counts, 0])[owners]
        return np.asarray(is_level & (atoms.second == 0))

    def factors(self, atoms: Atoms) -> Floats:
        """On their penalties, before their terms' own."""
        if not len(self.ramps.slot):
            return self.steps.factors(atoms)
        (places, ramps) = self.ramps_among(atoms)
        factors = self.steps.factors(self._steps_of(atoms))
        factors[places] = self.ramps.penalty_factor[ramps]
        return factors

    def holds(self, atoms: Atoms) -> bool:
        """Whether all are among its own. The kernels trust their numbers."""
        count = len(self.steps.owner)
        ends = np.where(atoms.second > 0, count, count + len(self.ramps.slot))
        is_inside = (atoms.first >= 0) & (atoms.first < ends) & (atoms.second >= 0)
        return bool(
            (is_inside & (atoms.second < count)).all() and np.isfinite(self.factors(atoms)).all()
        )

    def plain(self, atoms: Atoms, values: Floats) -> tuple[Atoms, Floats]:
        """The same function, with each atom in the term where a reader would look for it."""
        return self.steps.plain(atoms, values)

    def columns(self, atoms: Atoms, rows: Binned) -> Floats:
        """The atoms (down) at a few rows."""
        (places, ramps) = self.ramps_among(atoms)
        columns = self.steps.columns(self._steps_of(atoms), rows.codes)
        if len(places):
            columns[places] = ramps_at(self.ramps, rows.values).columns(ramps)
        return columns

    def _steps_of(self, atoms: Atoms) -> Atoms:
        """With the intercept in the place of each ramp."""
        return atoms._replace(first=atoms.first * (atoms.first < len(self.steps.owner)))
