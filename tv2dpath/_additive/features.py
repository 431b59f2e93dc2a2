"""A column of X as bins: of numbers or dates, of an ordered category, or of a nominal one."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._maths.compiled import Floats
from .bins import FeatureBins
from .scales import Scale, as_times

MOST_BINS = 2**16 - 2  # with one for missing values and one for the unseen, they fit two bytes
AUTO_BINS, AUTO_PAIR_BINS, MOST_PAIR_BINS = 256, 64, 1024


class Feature(NamedTuple):
    """One column of X, and how its values map to bins.

    The bins of its values come first. Then come one for missing values if the training data had
    any, one for each special code, and one for unseen values.
    """

    name: str
    axis: FeatureBins | None
    """The bins of numbers, dates or durations. None for a category."""
    levels: Any
    """A category's levels, as an Index."""
    is_ordered: bool
    has_missing: bool
    pair_bins: int
    """The most bins that it has within a pair, or 0 if it is in no pair."""
    special: Any = ()
    """The special codes that occur in the training data."""
    unmet: Any = ()
    """The special codes that do not occur in the training data. They count as unseen."""
    came_as: str = ""
    """The column's original form, if it was converted on input, since a database will still hold
    that form: "times" of day, "singles" for single precision, or "padded" text."""
    shape: str = "steps"
    """The shape of its main effect. For a category, "line" penalises the levels as in glmnet."""
    points: Any = None
    """If it has ramps: its least value, the cuts of its hinges, and its greatest value."""
    is_free: bool = False
    """Whether its main effect is unpenalised."""
    is_merged: bool = False
    """Whether levels with the same effect are merged into one band, as in a short model."""

    @classmethod
    def with_codes(
        cls, name: str, column: Any, weights: Floats, bins: Any, codes: Sequence[Any], rounded: bool
    ) -> "Feature":
        """As `of`, with these special codes set apart from its values."""
        feature = (
            cls._with_special(name, column, weights, bins, codes, rounded)
            if codes
            else cls.of(name, column, weights, bins, rounded)
        )
        if (count := feature.n_values + len(feature.special)) > MOST_BINS:
            raise ValueError(
                f"the feature {name!r} has {count:,} levels, and {MOST_BINS:,} are the most: "
                "leave it out if it only names the rows, or else merge its levels"
            )
        return feature

    @classmethod
    def _with_special(
        cls, name: str, column: Any, weights: Floats, bins: Any, codes: Sequence[Any], rounded: bool
    ) -> "Feature":
        listed = _like(column, codes, name)
        places = _places_among(listed, column)
        rest, is_met = column[places < 0], np.isin(np.arange(len(listed)), places)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            rest = rest.cat.remove_categories(levels[_places_among(listed, levels) >= 0])
        feature = cls.of(name, rest, weights[places < 0], bins, rounded)
        return feature._replace(special=listed[is_met], unmet=listed[~is_met])

    @classmethod
    def of(
        cls,
        name: str,
        column: Any,
        weights: Floats,
        bins: int | Sequence[Any] | None,
        rounded: bool = False,
    ) -> "Feature":
        """Bin a column, given as a Series. By default, numbers get fewer bins within pairs."""
        missing = column.isna().to_numpy()
        facts = bool(missing.any()), AUTO_PAIR_BINS
        seen, weights = (column[~missing], weights[~missing]) if facts[0] else (column, weights)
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
            bins = AUTO_BINS if bins is None else bins
            axis = FeatureBins.of(name, seen, weights, bins, rounded)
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
        if bins is None and not is_ordered:  # unordered levels cannot share a coarser bin
            facts = facts[0], AUTO_BINS
        return cls(name, None, levels, is_ordered, *facts)

    @property
    def n_values(self) -> int:
        """The number of bins, not counting those of missing values and special codes."""
        return len(self.levels if self.axis is None else self.axis.centres)

    @property
    def n_bins(self) -> int:
        return self.n_values + self.has_missing + len(self.special)

    @property
    def has_own_steps(self) -> bool:
        """Whether its main effect can have steps between its values."""
        return self.axis is None or self.shape in ("steps", "auto")

    @property
    def n_ordered(self) -> int:
        """The number of ordered bins. Two levels count as ordered, since one step parts them."""
        return self.n_values if self.is_ordered or self.n_values <= 2 else 0

    def describe(self) -> str:
        kind = self.axis.scale.kind if self.axis else "ordered" if self.is_ordered else "nominal"
        parts = f"{self.n_values:,} {'bin' if self.axis else 'level'}{'s' * (self.n_values != 1)}"
        parts = (
            parts if self.has_own_steps else {"line": "a line", "bends": "with bends"}[self.shape]
        )
        special = f", {len(self.special)} special" * bool(len(self.special))
        return f"{kind}, {parts}{', some missing' * self.has_missing}{special}"

    def codes(self, column: Any) -> Any:
        """Each row's bin. Missing values count as unseen if they have no bin of their own."""
        apart = column.isna().to_numpy()
        codes = np.full(len(column), self.n_values if self.has_missing else self.n_bins, np.uint16)
        for listed, first in (
            (self.special, self.n_values + self.has_missing),
            (self.unmet, self.n_bins),
        ):
            if len(listed):
                places = _places_among(listed, column)
                codes[places >= 0] = np.minimum(first + places[places >= 0], self.n_bins)
                apart = apart | (places >= 0)
        if not apart.all():
            seen, rows = (column[~apart], ~apart) if apart.any() else (column, slice(None))
            codes[rows] = self.places(seen) if self.axis is None else self.axis.bins_of(seen)
        return codes

    def binned(self, column: Any) -> tuple[Any, Floats | None]:
        """Each row's bin, and if the feature has ramps each row's value."""
        codes = self.codes(column)
        if self.axis is None or self.points is None:
            return codes, None
        values = np.full(len(codes), np.nan)
        if (has_value := codes < self.n_values).any():
            values[has_value] = self.axis.scale.numbers(column[has_value], self.name)
        return codes, values

    def places(self, column: Any) -> Any:
        """The bins of a category's values."""
        which, found = pd.factorize(column, use_na_sentinel=False)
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


def _like(column: Any, codes: Sequence[Any], name: str) -> Any:
    """Special codes as an Index of the column's type. Dates and durations may be given as text."""
    if pd.isna(list(codes)).any():
        raise ValueError(f"special lists a missing value for {name!r}: those have their own effect")
    if is_category(column, name):
        levels = column.astype("category").cat.categories
        if len(levels) and any(isinstance(code, str) != _is_text(levels) for code in codes):
            raise ValueError(
                f"special lists {codes!r}, but {name!r} has levels such as {levels.tolist()[0]!r}"
            )
        return pd.Index(list(codes), tupleize_cols=False).unique()
    scale = Scale.of(column)
    try:
        listed = scale.typed(codes)
        if scale.kind != "numbers" and any(isinstance(code, numbers.Real) for code in codes):
            raise TypeError
    except (ValueError, TypeError):
        raise ValueError(f"special lists {codes!r}, but {name!r} holds {scale.kind}") from None
    return listed.unique()


def _places_among(listed: Any, column: Any) -> Any:
    """Each value's place among the listed ones, or -1."""
    which, found = pd.factorize(column)
    found = as_times(found) if listed.dtype.kind in "mM" else np.asarray(found)
    if found is None:  # the column is of another kind, which its bins will refuse
        return np.full(len(column), -1)
    return np.append(listed.get_indexer(found), -1)[which]


def are_special(column: Any, codes: Sequence[Any], name: str) -> Any:
    return _places_among(_like(column, codes, name), column) >= 0


def masses_of(weights: Floats) -> Floats:
    """The rows' weights for computing quantiles.

    Each row also gets a weight of 1, since otherwise many light rows would share one bin.
    """
    return weights / weights.mean() + 1


def _is_long(integers: Any) -> bool:
    return max(int(integers.max()), -int(integers.min())) > 2**53


def _is_text(levels: Any) -> bool:
    return any(isinstance(level, str) for level in levels)


def is_category(column: Any, name: str) -> bool:
    """Whether a column is categorical, and not numbers, dates or durations. Mixed kinds raise."""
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
