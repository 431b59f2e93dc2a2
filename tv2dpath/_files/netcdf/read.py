"""Reading one variable of a NetCDF file, with those that go with it."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._maths.compiled import Ints
from ..content import Picture, Table
from ..formats import needs
from ..options import ReadOptions
from ..tables.cells import any_number
from ..tables.review import review
from . import SUFFIX
from .conventions import coordinate, labels_of, names_of, values_of


def is_netcdf(start: bytes, path: Path) -> bool:
    """Whether a file is NetCDF. Version 4 is HDF5, recognised by its suffix or _NCProperties."""
    named = path.suffix.lower() in (SUFFIX, ".nc4", ".cdf") or b"_NCProperties" in start
    return start[:4] in (b"CDF\1", b"CDF\2", b"CDF\5") or (start.startswith(b"\x89HDF") and named)


def read_netcdf(path: Path, start: bytes, options: ReadOptions) -> Picture | Table:
    needs("xarray", "netcdf")
    if start.startswith(b"CDF\5"):
        raise ValueError("NetCDF's 64-bit data format is not supported: convert it to NetCDF-4")
    engine = "scipy" if start.startswith(b"CDF") else needs("h5netcdf", "netcdf").__name__
    group, _, wanted = (options.variable or "").rpartition("/")
    groups = [] if engine == "scipy" else _groups(path)
    if (group := group.strip("/")) and group not in groups:
        raise ValueError(f"it has no group {group!r}{_in_groups(groups)}")
    with ExitStack() as files:
        whole = _with_ancestors(lambda g: files.enter_context(_opened(path, engine, g)), group)
        notes: list[str] = []
        name = _variable(
            whole,
            wanted,
            tuple(n.rpartition("/")[2] for n in (*options.beside, *options.naming)),
            groups,
        )
        data = _chosen_part(whole, name, options)
        orders = _orders(data[name])
        notes += [f"{dimension} was out of order, and is put in order" for dimension in orders]
        data = data.isel(orders)
        options.check_size(*data[name].shape)
        values, origin = values_of(data[name], options, notes), _with_what_it_names(data, name)
        beside = {n: values_of(_like(data, n, name), options, notes) for n in options.beside}
        others = {n: names_of(_like(data, n, name)) for n in options.naming}
    dimensions = origin[name].dims
    indexes = [coordinate(origin[name], dimension) for dimension in dimensions]
    labels = [labels_of(index) for index in indexes]
    content: Picture | Table
    if is_series := values.ndim == 1:  # it is held as one column, under the variable's name
        values, dimensions, labels, indexes = (
            values[:, None],
            (*dimensions, ""),
            [*labels, [name]],
            [*indexes, None],
        )
        beside, others = ({n: x[:, None] for n, x in each.items()} for each in (beside, others))
    if values.ndim == 3:
        notes.append(f"each {dimensions[0]} of {name} is read as a page")
        content = Picture(values[..., None])
    else:
        content = Table(values, [(label,) for label in labels[0]], labels[1], (str(dimensions[0]),))
    content.notes, content.beside, content.others, content.orders = notes, beside, others, orders
    content.is_series = is_series
    content.calendars = tuple(getattr(index, "calendar", None) for index in indexes[-2:])
    content.coordinates = {
        dimension: side if dimension in origin.coords else None
        for dimension, side in zip(dimensions, labels, strict=True)
    }
    content.part = {
        key: labels_of(coordinate(origin.expand_dims(key), key))[0]
        for key, single in origin.coords.items()
        if single.ndim == 0 and key != origin[name].encoding.get("grid_mapping")
    }
    review(content, options)
    for dimension, before in zip(dimensions, labels, strict=True):
        if (after := content.coordinates[dimension]) and after != before:
            origin = _relabelled(origin, dimension, before, after)
    content.origin = origin
    return content


def _opened(path: Path, engine: str, group: str) -> Any:
    """Open a group as a Dataset, without unpacking, masking or decoding its numbers."""
    undecoded = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
    opened = partial(
        needs("xarray", "netcdf").open_dataset,
        path,
        engine=engine,
        group=group or None,
        **undecoded,
    )
    try:
        return opened(decode_coords="all")
    except ValueError:  # a malformed grid mapping or cell measure does not affect the values
        return opened()


def _with_ancestors(opened: Callable[[str], Any], group: str) -> Any:
    """Open a group, with the coordinates and attributes that it inherits (CF 2.7)."""
    data = opened(group)
    if not group:
        return data
    parent = _with_ancestors(opened, group.rpartition("/")[0])
    shared = (d for d in data.dims if d not in data.coords and data.sizes[d] == parent.sizes.get(d))
    inherited = {d: parent[d].variable.copy() for d in shared if d in parent.coords}
    for variable in inherited.values():
        variable.encoding.pop("bounds", None)
    return data.assign_coords(inherited).assign_attrs(parent.attrs | data.attrs)


def _groups(path: Path) -> list[str]:
    h5py, names = needs("h5py", "netcdf"), list[str]()
    with h5py.File(path) as file:
        file.visit(names.append)
        return [name for name in names if isinstance(file[name], h5py.Group)]


def _in_groups(groups: list[str]) -> str:
    return f". It has the groups {', '.join(groups)}: use --variable GROUP/NAME" if groups else ""


def _variable(data: Any, wanted: str, beside: tuple[str, ...], groups: list[str]) -> str:
    names = [
        str(name)
        for name, variable in data.items()
        if variable.ndim >= 1 and variable.dtype.kind in "biuf" and name not in beside
    ]
    if wanted not in names:  # a series is taken only by name, or if there is no table
        names = [n for n in names if data[n].ndim > 1] or ([] if groups else names)
    if not wanted:  # a variable of times is not the data to fit
        names = [n for n in names if " since " not in str(data[n].attrs.get("units"))] or names
    if wanted in names or (not wanted and len(names) == 1):
        return wanted or names[0]
    if not names:
        lacking = "it holds no variable of numbers with two dimensions or more"
        raise ValueError(lacking + _in_groups(groups))
    listed = f"it has the variables {', '.join(names)}: pick one with --variable"
    raise ValueError(listed + _in_groups(groups))


def _chosen_part(data: Any, name: str, options: ReadOptions) -> Any:
    """The part that `where` and `page` select, squeezed to no fewer than two dimensions."""
    for dimension, wanted in options.where:
        if dimension not in data[name].dims:
            known = ", ".join(data[name].dims)
            raise ValueError(f"{name} has no dimension {dimension!r} for --where: it has {known}")
        labels = labels_of(coordinate(data[name], dimension))
        places = [i for i, label in enumerate(labels) if label in (wanted, any_number(wanted))]
        if not places:
            known = ", ".join(map(str, labels[:10])) + (", ..." if len(labels) > 10 else "")
            raise ValueError(f"no {dimension} is {wanted!r}: it has {known}")
        data = data.isel({dimension: places[:1]})
    single = [dimension for dimension, length in data[name].sizes.items() if length == 1]
    data = data.squeeze(single[: max(data[name].ndim - 2, 0)])
    if len(dimensions := data[name].dims) > 3:
        raise ValueError(
            f"{name} has the dimensions {', '.join(dimensions)}, and three are the most: fix one, "
            f"as with --where {dimensions[0]}={labels_of(coordinate(data[name], dimensions[0]))[0]}"
        )
    if len(dimensions) == 3 and options.page is not None:
        data = data.isel({dimensions[0]: options.pages(data.sizes[dimensions[0]])[0]})
    return data


def _orders(array: Any) -> dict[Any, Ints]:
    """The permutation that sorts each coordinate that is not monotone.

    A coordinate other than time counts as monotone if it wraps around once, as longitude may.
    """
    orders = {}
    for dimension in array.dims[-2:]:
        index = array.get_index(dimension)
        if index.dtype.kind not in "iuf" or index.hasnans:
            continue
        places = index.to_numpy(float)
        is_time = " since " in str(array[dimension].attrs.get("units"))
        steps = np.diff(places) if is_time else np.diff(places, append=places[:1])
        if min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) > (0 if is_time else 1):
            orders[dimension] = np.argsort(places, kind="stable")
    return orders


def _like(data: Any, other: str, name: str) -> Any:
    """The variable `other`, broadcast to the dimensions of the variable `name`."""
    array, inner = data[name], other.rpartition("/")[2]
    own = data[inner].squeeze() if inner in data.variables else None
    if own is None or not set(own.dims) <= set(array.dims):
        raise ValueError(f"{other!r} is not a file, or a variable with the dimensions of {name}")
    return own.broadcast_like(array).transpose(*array.dims).assign_attrs(own.attrs)


def _with_what_it_names(data: Any, name: str) -> Any:
    """A Dataset of the variable, its coordinates, and their bounds."""
    kept = {name, *data[name].coords}
    kept |= {data[n].encoding.get(key) for n in kept for key in ("bounds", "climatology")}
    return data.drop_vars(data.variables.keys() - kept).load()


def _relabelled(origin: Any, dimension: Any, before: list[Any], after: list[Any]) -> Any:
    """The Dataset, reindexed to the labels that `review` reordered or inserted."""
    import pandas as pd

    attributes = dict(origin[dimension].attrs)
    index, values = coordinate(origin, dimension), after
    if calendar := getattr(index, "calendar", None):
        moment = partial(needs("cftime", "netcdf").datetime, calendar=calendar)
        values = [moment(*map(int, re.findall(r"\d+", label))) for label in after]
    elif index.dtype.kind == "M":
        values = list(pd.to_datetime(after, format="ISO8601"))
    are_dates = values is not after
    units = {
        key: attributes.pop(key) for key in ("units", "calendar") if are_dates and key in attributes
    }
    # An inserted line has no bounds.
    origin = origin.drop_vars(origin[dimension].encoding.get("bounds", ()))
    origin = origin.assign_coords({dimension: before}).reindex({dimension: after})
    origin = origin.assign_coords({dimension: values})
    for variable in origin.variables.values():  # integers cannot hold a missing cell
        if dimension in variable.dims:
            variable.encoding.pop("dtype", None)
    origin[dimension].attrs, origin[dimension].encoding = attributes, units
    return origin
