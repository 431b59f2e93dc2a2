"""A Dask frame of features. Its workers bin each partition, and only the bins come back.

There are three passes: for the rows' keys and their other columns, for a summary of each feature,
and for the bins. The frame is computed anew in each, unless its owner has persisted it.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.containers import is_dask
from .._maths.compiled import Floats, Ints
from .basis import Binned
from .copies import Likeness, keys_of
from .features import Feature, are_special, is_category, masses_of
from .inputs import Wish, bytes_of_bins, feature_of
from .recipe import Recipe
from .rows import as_frame, came_as, with_unique_names

# Distinct values that summarise a feature: the total over all partitions, and the least for each.
_SUMMARY_VALUES, _FEWEST_VALUES = 2**17, 2**11


class Partitions(NamedTuple):
    """A Dask frame of features, with the interface of `inputs.Frame`."""

    frame: Any
    parts: list[Any]
    """The frame's partitions, as delayed objects."""
    keys: Any
    ends: Ints
    """Partition k has the rows from ``ends[k]`` to ``ends[k + 1]``."""

    @classmethod
    def beside(cls, X: Any, *others: Any) -> tuple[Any, ...]:
        """X as `Partitions`, followed by the `others`, with Dask objects converted to pandas.

        Rows are matched by position.

        Columns that are partitioned like X are computed with it, so that they keep the same order.
        """
        with_unique_names(X._meta)
        whole, labels, found = X, {}, list(others)
        for place, other in enumerate(others):
            if is_dask(other) and other.npartitions != X.npartitions:
                found[place] = other.compute()
            elif is_dask(other):
                names = [other.name] if other.ndim == 1 else list(other)
                labels[place] = {f"tv2dpath {place} {name}": name for name in names}
                join = partial(_joined, labels=list(labels[place]))
                whole = whole.map_partitions(join, other, meta=join(whole._meta, other._meta))
        parts = whole.to_delayed()
        keys, rest = zip(*_computed(_first_look, [(part, list(X)) for part in parts]), strict=True)
        rest = pd.concat(rest, ignore_index=True)
        for place, own in labels.items():
            frame = rest[list(own)].set_axis(list(own.values()), axis=1)
            found[place] = frame.iloc[:, 0] if others[place].ndim == 1 else frame
        return cls(X, parts, np.concatenate(keys), np.cumsum([0, *map(len, keys)])), *found

    @property
    def columns(self) -> Any:
        return self.frame.columns

    @property
    def names(self) -> list[Any]:
        return list(self.frame.columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.keys), len(self.names)

    def row_bytes(self, recipe: Recipe) -> float:
        return 2 * bytes_of_bins(self.names, recipe)  # each partition's bins, and a joined copy

    def likeness(self) -> Likeness:
        def columns() -> Iterator[Any]:
            for name in self.names:
                yield as_frame(self.frame[[name]].compute().reset_index(drop=True))[name]

        return Likeness(lambda: self.keys, columns)

    def binned(
        self, rows: Ints | None, weights: Floats, wishes: Sequence[Wish]
    ) -> tuple[tuple[Feature, ...], Binned]:
        picks: Any = slice(None) if rows is None else rows
        masses = np.zeros(len(self.keys), np.float32)
        masses[picks] = masses_of(weights)
        most = max(_SUMMARY_VALUES // len(self.parts), _FEWEST_VALUES)
        shares = (own if np.ptp(own) else own[0] for own in self._split(masses))
        summaries = self._each(_summaries, [(own, wishes, most) for own in shares])
        features = tuple(
            _merged(str(name), [own[place] for own in summaries], wishes[place])
            for place, name in enumerate(self.names)
        )
        parts = self._each(_bins, [(features,)] * len(summaries))
        found = Binned.empty(len(features), len(parts[0].values), len(weights))
        for field, out in enumerate(found[:2]):
            for place, row in enumerate(out):
                row[:] = np.concatenate([part[field][place] for part in parts])[picks]
        return features, found

    def _split(self, values: Any) -> list[Any]:
        """The values split by partition, skipping empty partitions."""
        return [own for own in np.split(values, self.ends[1:-1]) if len(own)]

    def _each(self, function: Callable[..., Any], arguments: list[tuple[Any, ...]]) -> list[Any]:
        """``function(partition, *arguments)``, for each partition that has rows."""
        parts = (part for part, count in zip(self.parts, np.diff(self.ends), strict=True) if count)
        known = zip(parts, map(_checksum, self._split(self.keys)), arguments, strict=True)
        tasks = [
            (part, _Call(function, self.names, checksum, own)) for part, checksum, own in known
        ]
        return _computed(_called, tasks)


def check_same_rows(part: Any, other: Any) -> None:
    if not part.index.equals(other.index):
        raise ValueError(
            "a Dask column that goes with X has other rows than X in a partition, or has them in "
            "another order: take X and that column from one frame"
        )


def _joined(part: Any, other: Any, labels: list[str]) -> Any:
    check_same_rows(part, other)
    columns = [other] if other.ndim == 1 else [column for _, column in other.items()]
    return part.assign(**{label: own.array for label, own in zip(labels, columns, strict=True)})


class _Call:
    """A function and its arguments, wrapped so that Dask does not take tuples and lists apart."""

    def __init__(
        self, function: Callable[..., Any], names: list[Any], checksum: int, arguments: Any
    ) -> None:
        self.function, self.names, self.checksum, self.arguments = (
            function,
            names,
            checksum,
            arguments,
        )


def _called(part: Any, call: _Call) -> Any:
    if _checksum(keys_of(as_frame(part[call.names]))) != call.checksum:
        raise ValueError(
            "the Dask frame has other rows, or another order, each time that it is computed, as "
            "after a shuffle: call its persist() first"
        )
    return call.function(part[call.names], *call.arguments)


def _computed(function: Callable[..., Any], tasks: list[tuple[Any, ...]]) -> list[Any]:
    import dask

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # it holds the rows' weights
        return list(dask.compute(*(dask.delayed(function)(*task) for task in tasks)))


def _checksum(keys: Any) -> int:
    """A checksum of the rows' keys that depends on their order."""
    return int((keys * (2 * np.arange(len(keys), dtype=np.uint64) + 1)).sum())


def _first_look(part: Any, names: list[Any]) -> tuple[Any, Any]:
    return keys_of(as_frame(part[names])), part.drop(columns=names)


class _Summary(NamedTuple):
    """The distinct values of one feature in one partition, with their weights."""

    values: Any
    """A Series of the distinct values. If there are very many, only quantiles and both ends."""
    masses: Floats
    came_as: str


def _summaries(part: Any, masses: Any, wishes: Sequence[Wish], most: int) -> list[_Summary]:
    masses = np.broadcast_to(masses, len(part))
    used, found = masses > 0, []
    for (name, column), wish in zip(as_frame(part).items(), wishes, strict=True):
        which, distinct = pd.factorize(column[used], sort=True, use_na_sentinel=False)
        values, totals = pd.Series(distinct), np.bincount(which, masses[used]).astype(float)
        if len(values) > most and not is_category(values, str(name)):
            is_kept = values.isna().to_numpy(copy=True)
            is_kept |= are_special(values, wish.special, str(name)) if wish.special else False
            usual = np.flatnonzero(~is_kept)
            sums = totals[usual].cumsum()
            marks = sums.searchsorted(np.linspace(0, sums[-1], most))
            is_kept[usual[marks := np.unique(marks)]] = True
            totals[usual[marks]] = np.diff(sums[marks], prepend=0)
            values, totals = values[is_kept], totals[is_kept]
        found.append(_Summary(values, totals, came_as(part[name])))
    return found


def _merged(name: str, summaries: list[_Summary], wish: Wish) -> Feature:
    filled = [own.values for own in summaries if own.values.notna().any()] or [summaries[0].values]
    kind = filled[0].dtype
    if getattr(kind, "ordered", False) and any(own.dtype != kind for own in filled):
        raise ValueError(f"the feature {name!r} has other ordered levels in each partition")
    # A partition that has no value may have any type, which must not change that of the others.
    empty = filled[0].iloc[:0]
    parts = [
        own.values if own.values.notna().any() else empty.reindex(own.values.index)
        for own in summaries
    ]
    joined = pd.concat(parts, ignore_index=True)
    if isinstance(kind, pd.CategoricalDtype):  # partitions with different levels lose that type
        joined = joined.astype("category")
    column = as_frame(joined.to_frame(name))[name]
    feature = feature_of(name, column, np.concatenate([own.masses for own in summaries]), wish)
    return feature._replace(came_as=max(own.came_as for own in summaries))


def _bins(part: Any, features: Sequence[Feature]) -> Binned:
    return Binned.of(features, [column for _, column in as_frame(part).items()])
