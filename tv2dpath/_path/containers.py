"""Labelled data from xarray and polars, neither of which is ever imported here."""

from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats


def is_data_array(value: Any) -> bool:
    return checks.is_a(value, "xarray", "DataArray")


def as_pandas(table: Any, name: str = "y") -> Any:
    """A DataFrame with the labels of another library's table. Anything else is left as it is."""
    if checks.is_a(table, "xarray", "Dataset"):
        raise TypeError(f"{name} is a Dataset: pass one of its variables, {list(table.data_vars)}")
    if is_data_array(table) and table.ndim == 2:
        import pandas as pd

        rows, cols = (table.get_index(dimension) for dimension in table.dims)
        return pd.DataFrame(table.to_numpy(), rows, cols)
    if checks.is_a(table, "polars", "DataFrame"):
        import pandas as pd

        return pd.DataFrame({column.name: column.to_numpy() for column in table})
    return table


def matched(table: Any, y: Any, name: str) -> Any:
    """A DataArray on the dimensions and coordinates of y, whatever their order in it."""
    if not (is_data_array(table) and is_data_array(y)):
        return table
    if strangers := [dimension for dimension in table.dims if dimension not in y.dims]:
        raise ValueError(f"{name} has the dimension {strangers[0]!r}, and y has only {y.dims}")
    for dimension in table.dims:
        ours, theirs = y.get_index(dimension), table.get_index(dimension)
        if dimension not in y.indexes or dimension not in table.indexes or ours.equals(theirs):
            if len(ours) != len(theirs):
                sizes = f"{len(theirs)} long in {name}, but {len(ours)} in y"
                raise ValueError(f"the dimension {dimension!r} is {sizes}")
        elif len(lacking := ours.difference(theirs)):
            raise ValueError(f"{name} lacks y's {dimension} {lacking[0]}: use .reindex_like(y)")
        elif not theirs.is_unique:
            raise ValueError(f"{name} repeats a {dimension}, so it cannot be matched with y")
        else:
            table = table.isel({dimension: theirs.get_indexer(ours)})
    cells = table.variable.set_dims(dict(y.sizes)).transpose(*y.dims)
    return y.copy(data=np.array(cells))


def like(y: Any, image: Floats) -> Any:
    """The image in y's kind of container, with its labels and attributes."""
    if is_data_array(y):
        result = y.copy(data=image)
        result.encoding = {}  # a file's packing into integers would round the fit
        return result
    if checks.is_a(y, "polars", "DataFrame"):
        return type(y)(image, schema=y.columns, orient="row").fill_nan(None)
    if checks.is_frame(y):
        import pandas as pd

        return pd.DataFrame(image, y.index, y.columns)
    return image
