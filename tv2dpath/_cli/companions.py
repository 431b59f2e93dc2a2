"""Reading a second file, and laying it out like the input."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._files.content import Picture, Table
from .._files.netcdf.conventions import coordinate, labels_of
from .._files.options import ReadOptions
from .._files.read import read_content
from .._path.containers import have_swapped_names, matched, places_in

_Content = Picture | Table


def read_companion(
    file: str, content: _Content, options: ReadOptions, plane_of: Callable[[_Content], Any]
) -> Any:
    """By the names of its dimensions, or else by its labels, or without those by position."""
    sides = _sides(content)
    other = _read(file, sides, options)
    if other.coordinates and other.coordinates.keys() <= content.coordinates.keys():
        array = _as_data_array(other)
        for name in array.dims:
            if content.coordinates[name] is None or other.coordinates[name] is None:
                places = _as_in_the_files(
                    array.sizes[name], content.orders.get(name), other.orders.get(name)
                )
                array = array.isel({name: places})
        try:
            return matched(array, _as_data_array(content), file).to_numpy()
        except ValueError as error:  # its advice is for Python
            raise ValueError(str(error).removesuffix(": use .reindex_like(y)")) from None
    values, others, orders = plane_of(other), _sides(other), _orders(other)
    if _is_transposed(sides, others):
        values, others, orders = values.T, others[::-1], orders[::-1]
    for axis, (ours, theirs) in enumerate(zip(sides, others, strict=True)):
        side = ("row", "column")[axis]
        if ours is None or theirs is None:
            places = _as_in_the_files(values.shape[axis], _orders(content)[axis], orders[axis])
            if any(f"the {side}s were sorted as text" in note for note in content.notes):
                content.notes.append(f"{file} has no {side} labels, so it must be in the new order")
        elif ours.equals(theirs):
            continue
        elif not theirs.is_unique or (places := places_in(theirs, ours)).min() < 0:
            raise ValueError(f"{file} does not have the input's {side} labels")
        values = np.take(values, places, axis)
    return values


def _as_in_the_files(length: int, ours: Any, theirs: Any) -> Any:
    """The places by which lines pair up as they were stored, whichever file has been sorted."""
    places = np.arange(length) if theirs is None else np.argsort(theirs)
    return places[ours] if ours is not None and len(ours) == length else places


def _orders(content: _Content) -> list[Any]:
    return [None, None, *map(content.orders.get, content.coordinates)][-2:]


def _is_transposed(sides: list[Any], others: list[Any]) -> bool:
    if not _share_labels(sides, others[::-1]):
        return False
    return not _share_labels(sides, others) or have_swapped_names(sides, others)


def _read(file: str, sides: list[Any], options: ReadOptions) -> _Content:
    """The input's options need not fit a second file, nor need its labels stand out.

    So ever fewer options are tried, and at last a layout that shows the input's labels.
    """
    own_names = replace(options, variable=None, long=None)
    plain = ReadOptions(missing=options.missing, max_cells=options.max_cells)
    labelled = replace(plain, wide=True, header=True, labels=("1",))
    found, failure = None, None
    for reading in dict.fromkeys((options, own_names, replace(own_names, where=()), plain)):
        try:
            found = read_content(file, reading)
            break
        except ValueError as error:
            failure = error
    if all(side is not None for side in sides) and (found is None or _lacks_labels(found)):
        with suppress(ValueError):
            others = _sides(guess := read_content(file, labelled))
            if _share_labels(sides, others) or _share_labels(sides, others[::-1]):
                return guess
    if found is None:
        assert failure is not None
        raise failure
    return found


def _lacks_labels(content: _Content) -> bool:
    return isinstance(content, Table) and not (content.rows and content.cols)


def _share_labels(sides: list[Any], others: list[Any]) -> bool:
    if any(side is None for side in (*sides, *others)):
        return False
    pairs = zip(sides, others, strict=True)
    return all(theirs.is_unique and places_in(theirs, ours).min() >= 0 for ours, theirs in pairs)


def _sides(content: _Content) -> list[Any]:
    """The labels of a plane's rows and of its columns, as pandas indexes or None."""
    import pandas as pd

    if isinstance(content, Table):
        pairs = zip(content.to_frame().axes, (content.rows, content.cols), strict=True)
        return [side if labels else None for side, labels in pairs]
    sides = [None, None, *content.coordinates.values()][-2:]
    return [None if side is None else pd.Index(side) for side in sides]


def _as_data_array(content: _Content) -> Any:
    """Of what came from a NetCDF file."""
    import xarray

    labels, planes = content.coordinates, np.array(content.planes())
    known = {dimension: side for dimension, side in labels.items() if side is not None}
    for name, single in content.origin.coords.items():
        if single.ndim == 0 and name != content.origin[next(iter(content.origin))].encoding.get(
            "grid_mapping"
        ):
            known[name] = labels_of(coordinate(content.origin.expand_dims(name), name))[0]
    return xarray.DataArray(planes if len(labels) == 3 else planes[0], known, list(labels))
