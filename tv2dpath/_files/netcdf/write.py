"""Writing fitted values as NetCDF."""

from typing import Any, BinaryIO

import numpy as np

from ..._input.containers import with_values
from ..._maths.compiled import Floats
from ..content import Picture, Table
from ..formats import needs
from ..source import temporary_folder

# These say how the input's numbers were stored, and the fit is stored as plain float64.
_STORAGE = "_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"


def write_netcdf(stream: BinaryIO, content: Picture | Table, planes: list[Floats]) -> None:
    """Write the planes as NetCDF, keeping the coordinates and attributes of a NetCDF input."""
    xarray, engine = needs("xarray", "netcdf"), needs("h5netcdf", "netcdf").__name__
    if content.origin is not None:
        ((name, old),) = content.origin.items()
        array = with_values(old, np.reshape(planes, old.shape))
        array.attrs = {key: value for key, value in array.attrs.items() if key not in _STORAGE}
        data = content.origin.assign({name: array})
    elif isinstance(content, Table):
        frame = content.to_frame()
        wanted = [side.name for side in frame.axes] + [content.long_names and content.long_names[1]]
        *dimensions, name = _legal(wanted, ("row", "col", "fit"))
        sides = {
            dimension: [" ".join(map(str, x)) if isinstance(x, tuple) else x for x in side]
            for dimension, side in zip(dimensions, frame.axes, strict=True)
        }
        data = xarray.DataArray(planes[0], sides, dimensions, name).to_dataset()
    else:
        dimensions = ["page", "row", "col", "channel"]
        array = xarray.DataArray(content.with_planes(planes), dims=dimensions, name="fit")
        data = array.squeeze([d for d in ("page", "channel") if array.sizes[d] == 1]).to_dataset()
    data = data.copy()
    for coordinate in data.coords:  # xarray would give it a fill value, which CF forbids
        if "_FillValue" not in data[coordinate].attrs:
            data[coordinate].encoding["_FillValue"] = None
    with temporary_folder() as folder:
        data.to_netcdf(folder / "copy.nc", engine=engine)
        stream.write((folder / "copy.nc").read_bytes())


def _legal(wanted: list[Any], usual: tuple[str, ...]) -> list[str]:
    """Distinct names without a slash, which would start a group."""
    names: list[str] = []
    for name, fallback in zip(wanted, usual, strict=True):
        name = str(name or fallback).replace("/", "_")
        while name in names:
            name += "_"
        names.append(name)
    return names
