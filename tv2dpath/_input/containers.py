"""Labelled data from xarray, polars, Arrow and Dask, none of which is ever imported here."""

from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats

_RANGES = "actual_range", "valid_range", "valid_min", "valid_max", "ancillary_variables"
_REFERENCES = "grid_mapping", "cell_measures"  # attributes that xarray keeps in the encoding


def is_data_array(value: Any) -> bool:
    return checks.is_a(value, "xarray", "DataArray")


def is_dask(value: Any) -> bool:
    """Whether the value is a Dask DataFrame or Series."""
    return any(checks.is_a(value, "dask.dataframe", kind) for kind in ("DataFrame", "Series"))


def as_pandas(table: Any, name: str = "y") -> Any:
    """A DataFrame with the labels of another library's table. Anything else is left as it is."""
    if checks.is_a(table, "xarray", "Dataset"):
        raise TypeError(f"{name} is a Dataset: pass one of its variables, {list(table.data_vars)}")
    if is_data_array(table) and table.ndim == 2:
        import pandas as pd

        rows, cols = map(table.get_index, table.dims)
        return pd.DataFrame(table.to_numpy(), rows, cols)
    if checks.is_a(table, "polars", "DataFrame"):
        import pandas as pd

        columns = {column.name: column.to_numpy() for column in table}
        for name, kind in table.schema.items():
            if checks.is_a(kind, "polars", "Enum"):
                columns[name] = pd.Categorical(
                    columns[name], kind.categories.to_list(), ordered=True
                )
            elif zone := getattr(kind, "time_zone", None):
                columns[name] = pd.DatetimeIndex(columns[name], tz="UTC").tz_convert(zone)
        return pd.DataFrame(columns)
    if checks.is_a(table, "pyarrow", "Table") or checks.is_a(table, "pyarrow", "RecordBatch"):
        return table.to_pandas()
    return table.compute() if is_dask(table) else table


def is_series(value: Any) -> bool:
    """Whether the value is one-dimensional."""
    if isinstance(value, list | tuple):
        return len(value) > 0 and np.ndim(value[0]) == 0
    kinds = ("polars", "Series"), ("pyarrow", "Array"), ("pyarrow", "ChunkedArray")
    has_one = getattr(value, "ndim", 0) == 1 or isinstance(value, range)
    return has_one or any(checks.is_a(value, *kind) for kind in kinds)


def as_column(value: Any, keeps_name: bool = False) -> Any:
    """Anything 1-D as a table of one column, with its labels. All else is left as it is."""
    if not is_series(value):
        return value
    if is_data_array(value):
        value = value.to_series()
    elif is_dask(value):
        value = value.compute()
    if checks.is_a(value, "pandas", "Series"):
        return value.to_frame() if keeps_name else value.to_frame(0)
    if isinstance(value, list | tuple):
        return np.array(value, dtype=object)[:, None]
    return np.asanyarray(value)[:, None]


def with_values(array: Any, values: Floats) -> Any:
    """A copy of a DataArray with new values, without the old ones' range, errors and packing."""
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
    if checks.is_a(y, "polars", "Series"):
        return type(y)(y.name, image).fill_nan(None)
    if checks.is_a(y, "pandas", "Series"):
        return type(y)(image, y.index, name=y.name)
    if checks.is_frame(y):
        import pandas as pd

        return pd.DataFrame(image, y.index, y.columns)
    return image
