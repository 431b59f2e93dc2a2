"""A column of X as bins: of numbers or dates, of an ordered category, or of a nominal one."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._maths.compiled import Floats
from .bins import Axis

MOST_BINS = 2**16 - 2  # with one for missing values and one for the unseen, they fit two bytes
AUTO_BINS, AUTO_PAIR_BINS, MOST_PAIR_BINS = 256, 64, 1024


class Feature(NamedTuple):
    """After its bins comes one for missing values, if it had any, and then one for the unseen."""

    name: str
    axis: Axis | None
    """For numbers, dates and durations."""
    levels: Any
    """For a category, as an Index."""
    is_ordered: bool
    has_missing: bool
    pair_bins: int
    """The most that a pair uses."""

    @classmethod
    def of(
        cls, name: str, column: Any, weights: Floats, bins: int | Sequence[Any] | None
    ) -> "Feature":
        """`column` is a Series. With no `bins`, pairs get fewer than the feature alone."""
        missing = column.isna().to_numpy()
        seen, facts = column[~missing], (bool(missing.any()), AUTO_PAIR_BINS)
        if bins is not None:
            facts = facts[0], min(bins if isinstance(bins, int) else len(bins) + 1, MOST_PAIR_BINS)
        if len(seen) and not is_category(seen, name):
            if (
                seen.dtype.kind in "iu"
                and _is_long(seen)
                and seen.nunique() > seen.astype(float).nunique()
            ):
                raise ValueError(
                    f"the feature {name!r} has whole numbers too long to tell apart: make it a "
                    "category, or subtract a constant"
                )
            axis = Axis.of(name, seen, weights[~missing], AUTO_BINS if bins is None else bins)
            return cls(name, axis, None, True, *facts)
        if len(seen) and not isinstance(bins, int | None):
            raise ValueError(f"the feature {name!r} is a category, and so takes no cuts")
        category = seen.astype("category").cat
        is_ordered = bool(category.ordered) or category.categories.inferred_type == "boolean"
        levels = (
            category.categories
            if is_ordered
            else category.remove_unused_categories().cat.categories
        )
        if len(levels) > MOST_BINS:
            raise ValueError(
                f"the feature {name!r} has {len(levels):,} levels, and {MOST_BINS:,} are the most: "
                "leave it out if it only names the rows, or else merge its levels"
            )
        if bins is None and not is_ordered:  # a level has no neighbour to stand for it
            facts = facts[0], AUTO_BINS
        return cls(name, None, levels, is_ordered, *facts)

    @property
    def n_values(self) -> int:
        """The bins, less that of missing values."""
        return len(self.levels if self.axis is None else self.axis.centres)

    @property
    def n_bins(self) -> int:
        return self.n_values + self.has_missing

    @property
    def n_ordered(self) -> int:
        """Two levels need only one step between them."""
        return self.n_values if self.is_ordered or self.n_values <= 2 else 0

    def describe(self) -> str:
        kind = self.axis.scale.kind if self.axis else "ordered" if self.is_ordered else "nominal"
        parts = f"{self.n_values:,} {'bin' if self.axis else 'level'}{'s' * (self.n_values != 1)}"
        return f"{kind}, {parts}{', some missing' * self.has_missing}"

    def codes(self, column: Any) -> Any:
        """Each row's bin. Without one of their own, missing values count as unseen."""
        missing = column.isna().to_numpy()
        codes = np.full(len(column), self.n_values, np.uint16)
        if not missing.all():
            seen = column[~missing] if missing.any() else column
            codes[~missing] = self._places(seen) if self.axis is None else self.axis.bins_of(seen)
        return codes

    def _places(self, column: Any) -> Any:
        which, found = pd.factorize(column)
        found = pd.Index(np.asarray(found)).infer_objects()
        if isinstance(self.levels, pd.IntervalIndex) and not self.levels.is_overlapping:
            places = self.levels.get_indexer(found)  # a number finds the band that holds it
        else:
            places = self.levels.astype(object).get_indexer(found.astype(object))
        if len(self.levels) and places.max() < 0 and _is_text(found) != _is_text(self.levels):
            raise ValueError(
                f"the feature {self.name!r} has levels such as {self.levels.tolist()[0]!r}, "
                f"but it now holds {found.tolist()[0]!r}"
            )
        return np.where(places < 0, self.n_bins, places)[which]


def masses_of(weights: Floats) -> Floats:
    """For quantiles. Each row counts for itself too, or many light rows would share one bin."""
    return weights / weights.mean() + 1


def _is_long(integers: Any) -> bool:
    return max(int(integers.max()), -int(integers.min())) > 2**53


def _is_text(levels: Any) -> bool:
    return any(isinstance(level, str) for level in levels)


def is_category(column: Any, name: str) -> bool:
    """Otherwise it holds numbers, dates or durations. A column of several kinds is refused."""
    held = pd.api.types.infer_dtype(column)
    if held in ("categorical", "string", "boolean", "interval"):
        return True
    if not held.startswith("mixed") or held == "mixed-integer-float":
        return False
    values = column.dropna().tolist()
    if words := [value for value in values if isinstance(value, str)]:
        if others := [value for value in values if not isinstance(value, str)]:
            raise ValueError(
                f"the feature {name!r} mixes text, such as {words[0]!r}, with {others[0]!r}: "
                "make missing values NaN, or make it a category"
            )
        return True
    if others := [value for value in values if not isinstance(value, numbers.Real | np.bool_)]:
        raise TypeError(
            f"the feature {name!r} holds {others[0]!r}: each value of the argument must be a "
            "string, a date or a number, and of one kind"
        )
    return False
