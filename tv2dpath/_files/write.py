"""Writing fitted values with the layout and metadata of the file that they came from."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._maths.compiled import Floats
from . import netcdf
from .atomic import FileName, atomic_write
from .content import Picture, Table
from .formats import needs
from .images import write as write_images
from .netcdf.write import write_netcdf
from .sidecars import write_sidecars
from .tables import esri, parquet
from .tables import write as write_tables

SUFFIXES = (*write_images.SUFFIXES, *write_tables.SUFFIXES, esri.SUFFIX, netcdf.SUFFIX, ".npy")
_NEEDED = {parquet.SUFFIX: ("pyarrow",), netcdf.SUFFIX: ("xarray", "h5netcdf")}


def checked_suffix(file: FileName, allowed: tuple[str, ...]) -> str:
    if (suffix := Path(file).suffix.lower()) not in allowed:
        raise ValueError(f"cannot tell the format of {file}: end it in one of {', '.join(allowed)}")
    for module in _NEEDED.get(suffix, ()):
        needs(module, "parquet" if suffix == parquet.SUFFIX else "netcdf")
    return suffix


def check_format(content: Picture | Table, file: FileName, keep_holes: bool) -> None:
    """Refuse, before any fitting, a format that cannot hold this content."""
    suffix = checked_suffix(file, SUFFIXES)
    if suffix in write_images.SUFFIXES:
        write_images.stored_type(_as_picture(content), suffix)
        if keep_holes and suffix not in write_images.TIFF and np.isnan(content.planes()).any():
            raise ValueError(f"a {suffix} file cannot mark missing cells: write .tif or .npy")
    elif suffix not in (".npy", netcdf.SUFFIX):
        write_tables.check_fits(_as_table(content), suffix)


def write_like(
    content: Picture | Table,
    planes: list[Floats],
    file: FileName,
    further: Mapping[str, Floats] = {},
) -> list[str]:
    """Write the planes like `content`, and return notes on what the format lost.

    A long table gets `further` as extra columns.
    """
    suffix, picture = checked_suffix(file, SUFFIXES), _as_picture(content)
    notes, lost = [], write_images.lost(picture, suffix)
    with atomic_write(file) as stream:
        if suffix == parquet.SUFFIX and not _as_table(content).long_names:
            table = replace(_as_table(content), values=planes[0])
            parquet.write_parquet(stream, table.to_frame(), table.originals)
        elif suffix == netcdf.SUFFIX:
            write_netcdf(stream, content, planes)
        elif suffix in write_tables.SUFFIXES:
            rows = write_tables.table_rows(table := _as_table(content), planes[0], further)
            write_tables.write_rows(stream, suffix, rows, table.originals)
        elif suffix == esri.SUFFIX:
            notes = esri.write_grid(stream, _as_table(content), planes[0])
        elif suffix == ".npy":
            np.save(stream, picture.squeezed(picture.with_planes(planes)))
        else:
            notes = write_images.write_image(stream, suffix, picture, picture.with_planes(planes))
    if suffix in (write_images.SUFFIXES if isinstance(content, Picture) else [esri.SUFFIX]):
        notes += write_sidecars(content, file)
    else:
        lost += content.sidecars
    if content.origin is not None and suffix != netcdf.SUFFIX:
        lost.append("NetCDF's attributes")
    if isinstance(content, Table):
        lost += ["georeferencing"] * (content.grid is not None and suffix != esri.SUFFIX)
        if (content.rows or content.cols) and suffix not in (*write_tables.SUFFIXES, netcdf.SUFFIX):
            notes.append(f"a {suffix} file holds no labels")
    return notes + [f"not kept in a {suffix} file: {', '.join(lost)}"] * bool(lost)


def _as_picture(content: Picture | Table) -> Picture:
    return Picture(content.values[None, :, :, None]) if isinstance(content, Table) else content


def _as_table(content: Picture | Table) -> Table:
    if isinstance(content, Table):
        return content
    if content.pixels.shape[0] * content.pixels.shape[3] > 1:
        raise ValueError("a table cannot hold several channels or pages: write .tif or .npy")
    return Table(content.planes()[0])
