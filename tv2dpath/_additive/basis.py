"""The basis functions of a model, and the binned rows at which they are evaluated."""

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
    """Rows of X as bin numbers, with the raw values of the features that have ramps."""

    codes: Any
    """Bin numbers, of shape (1 + features, rows). The first entry is for the constant."""
    values: Any
    """Raw values, of shape (features with ramps, rows), as an array or a sparse matrix."""
    offset: Floats | None = None
    labels: Any = None
    """The index of the frame that the rows came in."""
    times: Floats | None = None
    """For survival: the entry time, the exit time and the stratum number, of shape (3, rows)."""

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
        """Rows whose features have one bin each, so that their codes take no memory."""
        return cls(np.broadcast_to(np.uint16(0), (values.shape[0] + 1, values.shape[1])), values)

    @property
    def n_rows(self) -> int:
        return int(self.codes.shape[1])

    @property
    def has_bins(self) -> bool:
        return any(self.codes.strides)

    @property
    def size(self) -> int:
        """The number of entries stored in `codes`, or in `values` if there are no bins."""
        return int(self.codes.size if self.has_bins else self.values.size)

    def slot(self, place: int) -> Floats:
        """One feature's values."""
        if sparse.issparse(self.values):
            return np.asarray(self.values[[place]].toarray()[0])
        return np.asarray(self.values[place])

    def only(self, rows: Any) -> "Binned":
        """A copy of some rows, given as a slice or as indices."""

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
        """Leave out broadcast codes, which pickle would otherwise expand to a full array."""
        return _restored, (self.codes if self.has_bins else None, *self[1:])


def _restored(codes: Any, values: Any, *rest: Any) -> Binned:
    return Binned(Binned.of_lines(values).codes if codes is None else codes, values, *rest)


class Basis(NamedTuple):
    """The steps and ramps of all features, from which atoms are made.

    An atom is a product of two steps, or a ramp. Ramps are numbered after the steps.
    """

    features: tuple[Feature, ...]
    directions: tuple[int, ...]
    """For each feature, 1 or -1 if it is monotone, and otherwise 0."""
    steps: Steps
    ramps: Ramps

    @classmethod
    def laid_out(cls, features: tuple[Feature, ...], directions: Sequence[int]) -> "Basis":
        """The part of the basis that does not depend on the rows. `measured` adds the rest."""
        parts = (kind.laid_out(features, directions) for kind in (Steps, Ramps))
        return cls(features, tuple(directions), *parts)  # type: ignore[arg-type]

    def measured(self, rows: Binned, weights: Floats, standardize: bool) -> "Basis":
        """A copy with the means and the penalty factors computed from these rows."""
        steps, ramps = self.steps, self.ramps
        if rows.has_bins:
            steps = Steps.of(self.features, rows.codes, weights, self.directions, standardize)
        if len(ramps.slot):
            ramps = ramps.measured(ramps_at(ramps, rows.values).moments(weights), standardize)
        return self._replace(steps=steps, ramps=ramps)

    def ramps_among(self, atoms: Atoms) -> tuple[Ints, Ints]:
        """For the atoms that are ramps: their indices in `atoms`, and their ramp numbers."""
        (places,) = (atoms.first >= len(self.steps.owner)).nonzero()
        return places, atoms.first[places] - len(self.steps.owner)

    def owners(self, atoms: Atoms) -> Ints:
        """Each atom's two features, numbered from 1, as a row. A main effect's second is 0."""
        owner = np.append(self.steps.owner, self.ramps.owner)
        return np.column_stack([owner[atoms.first], owner[atoms.second]])

    def are_mergeable(self, atoms: Atoms) -> Mask:
        """Whether each atom is a main-effect level of a category whose levels may share a band."""
        counts = [f.n_values * (f.is_merged and not f.n_ordered) for f in self.features]
        steps = self._steps_of(atoms).first
        owners = self.steps.owner[steps]
        is_level = steps - self.steps.starts[owners] < np.array([0, *counts, 0])[owners]
        return np.asarray(is_level & (atoms.second == 0))

    def factors(self, atoms: Atoms) -> Floats:
        """The atoms' penalty factors, before those of their terms are applied."""
        if not len(self.ramps.slot):
            return self.steps.factors(atoms)
        (places, ramps) = self.ramps_among(atoms)
        factors = self.steps.factors(self._steps_of(atoms))
        factors[places] = self.ramps.penalty_factor[ramps]
        return factors

    def holds(self, atoms: Atoms) -> bool:
        """Whether all the atoms belong to this basis. The kernels do not check their indices."""
        count = len(self.steps.owner)
        ends = np.where(atoms.second > 0, count, count + len(self.ramps.slot))
        is_inside = (atoms.first >= 0) & (atoms.first < ends) & (atoms.second >= 0)
        return bool(
            (is_inside & (atoms.second < count)).all() and np.isfinite(self.factors(atoms)).all()
        )

    def plain(self, atoms: Atoms, values: Floats) -> tuple[Atoms, Floats]:
        """The same function, with the pairs' monotonicity corrections moved to main effects."""
        return self.steps.plain(atoms, values)

    def columns(self, atoms: Atoms, rows: Binned) -> Floats:
        """The atoms' values at a few rows, of shape (atoms, rows)."""
        (places, ramps) = self.ramps_among(atoms)
        columns = self.steps.columns(self._steps_of(atoms), rows.codes)
        if len(places):
            columns[places] = ramps_at(self.ramps, rows.values).columns(ramps)
        return columns

    def _steps_of(self, atoms: Atoms) -> Atoms:
        """The atoms, with each ramp replaced by the intercept."""
        return atoms._replace(first=atoms.first * (atoms.first < len(self.steps.owner)))
