"""Aligning another table with y: weights, an exposure, a term or a mask, from any source."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from .._maths import checks
from .._maths.compiled import Ints
from .._model.noise import ModelWarning
from .containers import as_pandas, is_data_array
from .labels import Labels

_SINGLE = 2.0**-22  # twice the precision of float32


class Axis(NamedTuple):
    """The length, name and labels of one axis of a table."""

    length: int
    name: Any = None
    labels: Any = None
    """A pandas Index, or None."""
    may_be_positions: bool = False
    """Whether the labels are 0, 1, 2 and so on, which a frame has when it is given none."""
    stored: Ints | None = None
    """The original position of each line, if a file's lines were sorted."""
    further: Mapping[Any, Any] = {}
    """A DataArray's other coordinates along this axis, by name."""


class Layout(NamedTuple):
    """What is known of the axes of a table or a stack."""

    axes: tuple[Axis, ...]
    part: Mapping[Any, Any] = {}
    """Scalar coordinates, by name, that say which slice of a larger array this is."""
    by_name: bool = False
    """Whether the names alone tell the axes apart, as a DataArray's do."""
    in_order: bool = False
    """Whether its lines must be in y's order already."""

    @classmethod
    def of(cls, table: Any) -> "Layout | None":
        """The layout of a DataArray, a frame, a Series or their labels. None for a plain array."""
        if is_data_array(table):
            part = {name: c.to_numpy() for name, c in table.coords.items() if c.ndim == 0}
            return cls(tuple(_dimension(table, name) for name in table.dims), part, True)
        table = as_pandas(table)
        if checks.is_frame(table) or checks.is_a(table, "pandas", "Series"):
            return cls(tuple(map(_side, table.axes)))
        return cls(tuple(map(_side, table))) if isinstance(table, Labels) else None


def _dimension(array: Any, name: Any) -> Axis:
    further = {
        key: c.to_index().rename(key) for key, c in array.coords.items() if c.dims == (name,)
    }
    return Axis(array.sizes[name], name, further.pop(name, None), further=further)


def _side(index: Any) -> Axis:
    counts = all(str(label) == str(place) for place, label in enumerate(index))
    return Axis(len(index), index.name, index, counts)


def aligned(table: Any, y: Layout | Labels | None, name: str, layout: Layout | None = None) -> Any:
    """The table in the order of y's axes and labels, with length 1 along an axis that it lacks.

    Axes pair up by their labels and names. Lines pair up by their labels, and by position where
    either has none. `layout` is for a plain array that was read from a file.
    """
    if table is None:
        return None
    table = table if is_data_array(table) else as_pandas(table, name)
    ours = y if isinstance(y, Layout) else Layout.of(y)
    if ours is not None and checks.is_frame(table):
        table = _indexed_like(table, ours)
    theirs = layout or Layout.of(table)
    if ours is None or theirs is None or not 0 < len(theirs.axes) <= len(ours.axes):
        return table
    _warn_of_another_part(ours, theirs, name)
    values, targets = _values(table), _paired(ours, theirs, name)
    for place, (target, axis) in enumerate(zip(targets, theirs.axes, strict=True)):
        own = ours.axes[target]
        if theirs.by_name and axis.name != own.name:
            why = "no dimension has a name of y's"
            _warn_if_unlike(own.labels, axis.labels, f"{name} goes by position, since {why}")
            continue
        side = str(own.name) if theirs.by_name else _words(target - len(ours.axes))
        if (places := _lines(own, axis, name, side, theirs.by_name)) is not None:
            if theirs.in_order and (np.diff(places) < 0).any():
                raise ValueError(f"{name} has y's {side} labels in another order: sort it like y")
            values = values.take(places, place)
    lacking = tuple(axis for axis in range(len(ours.axes)) if axis not in targets)
    return np.expand_dims(values.transpose(np.argsort(targets)), lacking)


def _indexed_like(frame: Any, y: Layout) -> Any:
    """The frame indexed like y, if it has y's labels as a column or as reordered index levels."""
    rows, cols = y.axes[-2:]
    if rows.name in frame.columns and (cols.labels is None or rows.name not in cols.labels):
        return frame.set_index(rows.name)
    for axis, own in enumerate((rows, cols)):
        levels, theirs = list(getattr(own.labels, "names", ())), frame.axes[axis].names
        if len(set(levels)) == len(theirs) > 1 and set(levels) == set(theirs):
            frame = frame.reorder_levels(levels, axis=axis)
    return frame


def _values(table: Any) -> Any:
    """The table's values as an array, with None for pandas' NA."""
    if is_data_array(table) or not hasattr(table, "axes"):
        return np.asarray(table)
    values = table.to_numpy()
    return np.where(table.isna(), np.array(None), values) if values.dtype == object else values


def _words(axis: int) -> str:
    return ("page", "row", "column")[axis]


def _paired(ours: Layout, theirs: Layout, name: str) -> tuple[int, ...]:
    """The axis of y that matches each axis of the other table.

    If neither labels nor names decide, the trailing axes are paired in order.
    """
    names, count = [axis.name for axis in ours.axes], len(theirs.axes)
    in_order = tuple(range(len(names) - count, len(names)))
    if theirs.by_name:
        strangers = [axis.name for axis in theirs.axes if axis.name not in names]
        if not strangers:
            return tuple(names.index(axis.name) for axis in theirs.axes)
        if len(strangers) < count and None not in names:
            known = f"y has only {tuple(names)}"
            raise ValueError(f"{name} has the dimension {strangers[0]!r}, and {known}")

    def evidence(targets: tuple[int, ...]) -> tuple[int, int]:
        pairs = [(ours.axes[i], axis) for i, axis in zip(targets, theirs.axes, strict=True)]
        named = sum(_has_name_of(*pair) for pair in pairs)
        return 0 if theirs.by_name else sum(_has_labels_of(*pair) for pair in pairs), named

    support = {targets: evidence(targets) for targets in permutations(range(len(names)), count)}
    best = [targets for targets in support if support[targets] == max(support.values())]
    if count == 1 and len(best) > 1:
        raise ValueError(
            f"nothing tells whether {name} runs along y's rows or its columns: give it the "
            "labels and the name of one of them, or pass a 2-D array"
        )
    chosen = in_order if in_order in best else best[0]
    if len(best) > 1 and support[chosen][0] == count:
        for target, axis in zip(chosen, theirs.axes, strict=True):
            if None not in (names[target], axis.name) and not _has_name_of(ours.axes[target], axis):
                text = f"{name}'s labels fit either way round, and its {axis.name!r} is taken for"
                advice = f"y's {names[target]!r}: give its axes y's names"
                warnings.warn(ModelWarning(f"{text} {advice}"), stacklevel=2)
                break
    return chosen


def _has_name_of(ours: Axis, theirs: Axis) -> bool:
    return ours.name is not None and str(ours.name).casefold() == str(theirs.name).casefold()


def _has_labels_of(ours: Axis, theirs: Axis) -> bool:
    if ours.labels is None or theirs.labels is None or theirs.may_be_positions:
        return False
    return ours.labels.equals(theirs.labels) or places_in(theirs.labels, ours.labels).min() >= 0


def shares_labels(ours: Layout, theirs: Layout) -> bool:
    """Whether two tables have the same labels, in any order and whichever way they lie."""
    ways = theirs.axes[-2:], theirs.axes[-2:][::-1]
    return any(all(map(_has_labels_of, ours.axes[-2:], way)) for way in ways)


def _lines(ours: Axis, theirs: Axis, name: str, side: str, by_name: bool) -> Ints | None:
    """The indices that put the other table's lines in y's order, or None if none are needed."""
    if ours.labels is None or theirs.labels is None:
        return _by_position(ours, theirs, name, side, by_name)
    if ours.labels.equals(theirs.labels):
        return None
    if theirs.length == 1 and not by_name:  # one line stands for all
        return None
    places = places_in(theirs.labels, ours.labels)
    if (places == np.arange(ours.length)).all() and ours.length == theirs.length:
        return None
    # Numbers from 0 are labels if the axes' names say so and some are shared, as ages would be.
    are_labels = _has_name_of(ours, theirs) and places.max() >= 0
    if (ours.may_be_positions or theirs.may_be_positions) and not are_labels:
        if ours.length != theirs.length:
            return _by_position(ours, theirs, name, side, by_name)
        if places.min() >= 0:
            raise ValueError(f"{name} has y's labels in another order: use .reindex_like(y)")
        if theirs.may_be_positions or places.max() < 0:
            return None
    if not theirs.labels.is_unique:
        raise ValueError(f"{name} repeats a {side} label, so it cannot be matched with y")
    if places.min() >= 0:
        return places
    wanted = ours.labels[place := places.argmin()]
    if ours.length == theirs.length and not by_name:
        raise ValueError(f"{name} has the {side} label {theirs.labels[place]} where y has {wanted}")
    known = ", ".join(map(str, theirs.labels[:3])) + (", ..." if theirs.length > 3 else "")
    raise ValueError(f"{name} lacks y's {side} {wanted}: its {side} labels are {known}")


def _by_position(ours: Axis, theirs: Axis, name: str, side: str, by_name: bool) -> Ints | None:
    """Indices that pair lines by their original positions, even if a file was sorted since."""
    if ours.length != theirs.length:
        if by_name:
            sizes = f"{theirs.length} long in {name}, but {ours.length} in y"
            raise ValueError(f"the dimension {side!r} is {sizes}")
        return None
    for key in ours.further.keys() & theirs.further.keys():
        why = f"{side} has no labels"
        _warn_if_unlike(
            ours.further[key], theirs.further[key], f"{name} goes by position, since {why}"
        )
    places = np.arange(ours.length) if theirs.stored is None else np.argsort(theirs.stored)
    is_sorted = ours.stored is not None and len(ours.stored) == ours.length
    return places[ours.stored] if is_sorted else places


def _warn_if_unlike(ours: Any, theirs: Any, start: str) -> None:
    if ours is None or theirs is None or len(ours) != len(theirs) or ours.equals(theirs):
        return
    places = places_in(theirs, ours)
    if (places != np.arange(len(ours))).any() and (
        places.min() >= 0 or not _side(ours).may_be_positions
    ):
        fault = "has y's labels in another order" if places.min() >= 0 else "has other labels"
        warnings.warn(ModelWarning(f"{start}, but its {theirs.name!r} {fault}"), stacklevel=2)


def _warn_of_another_part(ours: Layout, theirs: Layout, name: str) -> None:
    known = {axis.name: axis.labels for axis in ours.axes if axis.labels is not None}
    known |= ours.part
    for key in theirs.part.keys() & known.keys():
        if not np.all(np.asarray(known[key]) == theirs.part[key]):
            labels = ", ".join(map(str, np.unique(known[key])[:3]))
            text = f"{name} is for the {key} {theirs.part[key]}, but y is for {labels}"
            warnings.warn(ModelWarning(text), stacklevel=2)


def places_in(theirs: Any, ours: Any) -> Ints:
    """The index of each of `ours` in `theirs`; -1 if it is absent, or if `theirs` has repeats.

    Numbers match if they agree to float32's precision. A number or a date matches its text.
    """
    if not theirs.is_unique or theirs.nlevels != ours.nlevels:
        return np.full(len(ours), -1)
    if (places := np.asarray(theirs.get_indexer(ours))).min(initial=0) >= 0:
        return places
    theirs, ours = _typed(theirs), _typed(ours)
    kinds = {ours.dtype.kind, theirs.dtype.kind}
    if kinds <= set("iuf") and "f" in kinds:
        order = np.argsort(values := theirs.to_numpy(float))
        ranks = theirs[order].astype(float).get_indexer(ours.astype(float), method="nearest")
        reach = min(_SINGLE * np.abs(values).max(), np.diff(values[order]).min(initial=np.inf) / 10)
        is_near = np.abs(values[order[ranks]] - ours.to_numpy(float)) <= reach
        return np.where(is_near, order[ranks], -1)
    known = {str(label): place for place, label in enumerate(theirs)}
    return np.array([known.get(str(label), -1) for label in ours])


def _typed(index: Any) -> Any:
    """The index as numbers or ISO dates, if all its labels convert and stay distinct."""
    import pandas as pd

    if index.dtype.kind != "O" or index.nlevels > 1:
        return index
    texts = pd.Index([str(label) for label in index])
    for convert in (pd.to_numeric, partial(pd.to_datetime, format="ISO8601")):
        with suppress(ValueError):
            if (typed := convert(texts)).is_unique:
                return typed
    return index
