"""Labelled data from xarray and polars, neither of which is ever imported here."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._model.noise import ModelWarning

_SINGLE = 2.0**-22  # twice the precision of float32
_RANGES = "actual_range", "valid_range", "valid_min", "valid_max"
_REFERENCES = "grid_mapping", "cell_measures"  # attributes that xarray keeps in the encoding


def is_data_array(value: Any) -> bool:
    return checks.is_a(value, "xarray", "DataArray")


def as_pandas(table: Any, name: str = "y") -> Any:
    """A DataFrame with the labels of another library's table. Anything else is left as it is."""
    if checks.is_a(table, "xarray", "Dataset"):
        raise TypeError(f"{name} is a Dataset: pass one of its variables, {list(table.data_vars)}")
    if is_data_array(table) and table.ndim == 2:
        import pandas as pd

        # Only a dimension with no coordinate is left as a range, which says that it has none.
        rows, cols = (
            pd.Index(index.to_numpy(), name=index.name)
            if isinstance(index := table.get_index(dimension), pd.RangeIndex)
            and dimension in table.indexes
            else index
            for dimension in table.dims
        )
        return pd.DataFrame(table.to_numpy(), rows, cols)
    if checks.is_a(table, "polars", "DataFrame"):
        import pandas as pd

        columns = {column.name: column.to_numpy() for column in table}
        for name, kind in table.schema.items():
            if checks.is_a(kind, "polars", "Enum"):
                columns[name] = pd.Categorical(
                    columns[name], kind.categories.to_list(), ordered=True
                )
        return pd.DataFrame(columns)
    return table


def places_in(theirs: Any, ours: Any) -> Ints:
    """Where each of our labels stands among theirs, which are distinct; -1 if it does not.

    Numbers match if they agree to float32's precision, and a year matches as a number or as text.
    """
    places = theirs.get_indexer(ours) if theirs.nlevels == ours.nlevels else np.full(len(ours), -1)
    if places.min(initial=0) >= 0:
        return np.asarray(places)
    if {ours.dtype.kind, theirs.dtype.kind} <= set(
        "iuf"
    ) and "f" in ours.dtype.kind + theirs.dtype.kind:
        order = np.argsort(values := theirs.to_numpy(float))
        ranks = theirs[order].astype(float).get_indexer(ours.astype(float), method="nearest")
        reach = min(_SINGLE * np.abs(values).max(), np.diff(values[order]).min(initial=np.inf) / 10)
        return np.where(
            np.abs(values[order[ranks]] - ours.to_numpy(float)) <= reach, order[ranks], -1
        )
    known = {str(label): place for place, label in enumerate(theirs)}
    return np.array([known.get(str(label), -1) for label in ours])


def is_numbered(index: Any) -> bool:
    """Whether an axis is only numbered, as one without coordinates is."""
    import pandas as pd

    return isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)


def have_swapped_names(ours: Sequence[Any], theirs: Sequence[Any]) -> bool:
    """For the two axes of two tables, such as origins and destinations."""
    names = [side.name for side in ours]
    return None not in names and names != names[::-1] == [side.name for side in theirs]


def warn_of_another_part(table: Any, y: Any, name: str) -> None:
    """A coordinate with one label says which part of something larger a DataArray is."""
    for key, single in table.coords.items():
        if single.ndim == 0 and key in y.coords and not (y[key] == single.to_numpy()).all():
            ours = ", ".join(map(str, np.unique(y[key])[:3]))
            text = f"{name} is for the {key} {single.to_numpy()}, but y is for {ours}"
            warnings.warn(ModelWarning(text), stacklevel=2)


def by_position(table: Any, sides: Sequence[Any], name: str) -> Any:
    """A DataArray that shares no dimension's name with y, whose last axes have these labels."""
    for dimension, ours in zip(table.dims[::-1], sides[::-1], strict=False):
        theirs = table.indexes.get(dimension)
        if theirs is None or is_numbered(ours) or len(theirs) != len(ours) or ours.equals(theirs):
            continue
        places = places_in(theirs, ours) if theirs.is_unique else np.full(len(ours), -1)
        if (places != np.arange(len(ours))).any():
            fault = "has y's labels in another order" if places.min() >= 0 else "has other labels"
            text = f"{name} goes by position, since no dimension has a name of y's, but its "
            warnings.warn(ModelWarning(f"{text}{dimension!r} {fault}: rename it"), stacklevel=2)
    return table.to_numpy()


def matched(table: Any, y: Any, name: str) -> Any:
    """A DataArray on the dimensions and coordinates of y, whatever their order in it."""
    if not (is_data_array(table) and is_data_array(y)):
        return table
    if strangers := [dimension for dimension in table.dims if dimension not in y.dims]:
        raise ValueError(f"{name} has the dimension {strangers[0]!r}, and y has only {y.dims}")
    warn_of_another_part(table, y, name)
    for dimension in table.dims:
        ours, theirs = y.get_index(dimension), table.get_index(dimension)
        if dimension not in y.indexes or dimension not in table.indexes or ours.equals(theirs):
            if len(ours) != len(theirs):
                sizes = f"{len(theirs)} long in {name}, but {len(ours)} in y"
                raise ValueError(f"the dimension {dimension!r} is {sizes}")
        elif not theirs.is_unique:
            raise ValueError(f"{name} repeats a {dimension}, so it cannot be matched with y")
        elif (places := places_in(theirs, ours)).min() < 0:
            lacking = f"{dimension} {ours[places.argmin()]}"
            raise ValueError(f"{name} lacks y's {lacking}: use .reindex_like(y)")
        else:
            table = table.isel({dimension: places})
    cells = table.variable.set_dims(dict(y.sizes)).transpose(*y.dims)
    return y.copy(data=np.array(cells))


def with_values(array: Any, values: Floats) -> Any:
    """A DataArray less what held only of its old values: their range, and a file's packing."""
    result = array.copy(data=values)
    result.attrs = {key: value for key, value in array.attrs.items() if key not in _RANGES}
    result.encoding = {key: array.encoding[key] for key in _REFERENCES if key in array.encoding}
    return result


def like(y: Any, image: Floats) -> Any:
    """The image in y's kind of container, with its labels and attributes."""
    if is_data_array(y):
        return with_values(y, image)
    if checks.is_a(y, "polars", "DataFrame"):
        return type(y)(image, schema=y.columns, orient="row").fill_nan(None)
    if checks.is_frame(y):
        import pandas as pd

        return pd.DataFrame(image, y.index, y.columns)
    return image
