"""ESRI ASCII grids: a few lines of keys and values, and then the numbers row by row."""

import io
import re
import warnings
from typing import BinaryIO

import numpy as np

from ..._maths.compiled import Floats
from ..content import Table
from ..options import ReadOptions
from .cells import any_number, without_marks

SUFFIX = ".asc"
_KEYS = "ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value"
_LINE = re.compile(rf"\s*({_KEYS})[ \t]+(\S+)", re.IGNORECASE)
# The relative tolerance for a no-data value near the float32 limit, whose written digits vary.
_SINGLE = 1e-6


def is_grid(start: bytes) -> bool:
    text = start.replace(b"\0", b"").decode("ascii", "ignore")
    return bool(
        _LINE.match(text) and re.search(r"(?i)ncols\s", text) and re.search(r"(?i)nrows\s", text)
    )


def check_size(start: bytes, options: ReadOptions) -> None:
    options.check_size(*_shape(_header(start.replace(b"\0", b"").decode("ascii", "ignore"))[0]))


def _header(text: str) -> tuple[dict[str, str], int]:
    """The header's keys and values, and the position in the text at which it ends."""
    header, end = {}, 0
    while line := _LINE.match(text, end):
        header[line[1]], end = line[2].replace(",", "."), line.end()
        if any_number(line[2]) is None and line[2].lower() not in ("nan", "-nan", "inf", "-inf"):
            raise ValueError(f"{line[1]} in this ESRI grid is {line[2]!r}, which is not a number")
    return header, end


def _shape(header: dict[str, str]) -> tuple[int, int]:
    sides = [
        next((v for k, v in header.items() if k.lower() == key), "") for key in ("nrows", "ncols")
    ]
    if not all(side.isdigit() for side in sides):
        raise ValueError("this ESRI grid's header needs whole numbers for nrows and ncols")
    return int(sides[0]), int(sides[1])


def read_grid(text: str, options: ReadOptions) -> Table:
    header, end = _header(text)
    facts, (rows, cols) = {key.lower(): value for key, value in header.items()}, _shape(header)
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns of a word
            values = np.fromstring(text[end:].replace(",", "."), sep=" ")
    except (ValueError, DeprecationWarning):
        word = next((w for w in text[end:].split() if any_number(w) is None), "")
        raise ValueError(f"{word!r} in this ESRI grid is not a number") from None
    if values.size != rows * cols:
        raise ValueError(f"this ESRI grid has {values.size:,} values, but declares {rows} x {cols}")
    if "nodata_value" in facts:
        mark = float(facts["nodata_value"])
        with np.errstate(over="ignore"):  # GDAL holds a grid with fractions in single precision
            same = (
                values.astype(np.float32) == np.float32(mark)
                if mark % 1 or (values % 1).any()
                else False
            )
        values[same | np.isclose(values, mark, _SINGLE * (abs(mark) > 1e30), 0)] = np.nan
    return Table(without_marks(values, options).reshape(rows, cols), grid=header)


def write_grid(stream: BinaryIO, table: Table, values: Floats) -> list[str]:
    rows, cols = values.shape
    plain = {"ncols": cols, "nrows": rows, "xllcorner": 0, "yllcorner": 0, "cellsize": 1}
    header: dict[str, object] = dict(table.grid or plain)
    key = next((key for key in header if key.lower() == "nodata_value"), "NODATA_value")
    mark = str(header.setdefault(key, -9999) if np.isnan(values).any() else header.get(key, "nan"))
    values = np.where(values == float(mark), np.nextafter(float(mark), 1), values)
    text = io.StringIO()
    text.writelines(f"{name} {value}\n" for name, value in header.items())
    text.writelines(" ".join(map(str, row.tolist())).replace("nan", mark) + "\n" for row in values)
    stream.write(text.getvalue().encode())
    return ["the grid's corner is set to 0, 0 and its cell size to 1"] * (table.grid is None)
