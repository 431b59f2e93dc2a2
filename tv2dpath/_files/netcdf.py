"""NetCDF files, through xarray. A variable of two dimensions is a table, and of three a stack."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._maths.compiled import Floats
from .content import Picture, Table
from .formats import needs
from .options import ReadOptions
from .source import temporary_folder
from .tables.workbook import cell_text

SUFFIX = ".nc"
_STALE = ("actual_range", "valid_range", "valid_min", "valid_max")  # they are for the stored values


def is_netcdf(start: bytes, path: Path) -> bool:
    """Version 4 is HDF5, and only its name or its mark tells it from other such files."""
    named = path.suffix.lower() in (SUFFIX, ".nc4", ".cdf") or b"_NCProperties" in start
    return start[:4] in (b"CDF\1", b"CDF\2", b"CDF\5") or (start.startswith(b"\x89HDF") and named)


def read_netcdf(path: Path, start: bytes, options: ReadOptions) -> Picture | Table:
    xarray = needs("xarray", "netcdf")
    if start.startswith(b"CDF\5"):
        raise ValueError("NetCDF's 64-bit data format is not supported: convert it to NetCDF-4")
    engine = "scipy" if start.startswith(b"CDF") else needs("h5netcdf", "netcdf").__name__
    with xarray.open_dataset(
        path, engine=engine, decode_coords="all", decode_timedelta=False
    ) as data:
        beside = (*options.beside, *options.naming)
        array = data[name := _variable(data, options.variable, beside)]
        array = array.squeeze([d for d in array.dims[:-2] if array.sizes[d] == 1])
        if array.ndim > 3:
            raise ValueError(
                f"{name} has the dimensions {', '.join(array.dims)}, and three are the most"
            )
        if array.ndim == 3 and options.page is not None:
            array = array[options.pages(len(array))[0]]
        options.check_size(*array.shape)
        origin = array.load().to_dataset().assign_attrs(data.attrs)
        if array.ndim == 3:
            note = f"each {array.dims[0]} of {name} is read as a page"
            return Picture(array.to_numpy().astype(float)[..., None], notes=[note], origin=origin)
        others = {}
        for other in beside:
            if other not in data or not set(data[other].squeeze().dims) <= set(array.dims):
                raise ValueError(
                    f"{other!r} is not a file, or a variable with the dimensions of {name}"
                )
            others[other] = (
                data[other].squeeze().broadcast_like(array).transpose(*array.dims).to_numpy()
            )
    rows, cols = (_labels(array, dimension) for dimension in array.dims)
    table = Table(
        array.to_numpy().astype(float), [(label,) for label in rows], cols, (str(array.dims[0]),)
    )
    table.beside = {other: others[other].astype(float) for other in options.beside}
    table.others = {other: others[other].astype(str).astype(object) for other in options.naming}
    table.origin = origin
    return table


def write_netcdf(stream: BinaryIO, content: Picture | Table, planes: list[Floats]) -> None:
    """In the coordinates and with the attributes of the input, if that was NetCDF too."""
    xarray, engine = needs("xarray", "netcdf"), needs("h5netcdf", "netcdf").__name__
    if content.origin is not None:
        ((name, old),) = content.origin.items()
        array = old.copy(data=np.reshape(planes, old.shape))
        array.attrs = {key: value for key, value in old.attrs.items() if key not in _STALE}
        array.encoding = {key: old.encoding[key] for key in old.encoding.keys() & {"grid_mapping"}}
        data = content.origin.assign({name: array})
    elif isinstance(content, Table):
        frame = content.to_frame()
        sides = {
            side.name or usual: [" ".join(map(str, x)) if isinstance(x, tuple) else x for x in side]
            for side, usual in zip(frame.axes, ("row", "col"), strict=True)
        }
        name = content.long_names[1] if content.long_names else ""
        data = xarray.DataArray(planes[0], sides, list(sides), name or "fit").to_dataset()
    else:
        array = xarray.DataArray(
            content.with_planes(planes), dims=("page", "row", "col", "channel")
        )
        data = array.squeeze([d for d in ("page", "channel") if array.sizes[d] == 1]).to_dataset(
            name="fit"
        )
    with temporary_folder() as folder:
        data.to_netcdf(folder / "copy.nc", engine=engine)
        stream.write((folder / "copy.nc").read_bytes())


def _variable(data: Any, wanted: str | None, beside: tuple[str, ...]) -> str:
    names = [
        str(n)
        for n, v in data.items()
        if v.ndim >= 2 and v.dtype.kind in "biuf" and n not in beside
    ]
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise ValueError("it holds no variable of numbers with two dimensions or more")
    raise ValueError(f"it has the variables {', '.join(names)}: pick one with --variable")


def _labels(array: Any, dimension: Any) -> list[Any]:
    labels = array.get_index(dimension).tolist()
    return [label if isinstance(label, int | float) else cell_text(label) for label in labels]
