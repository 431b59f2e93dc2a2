"""What the CF conventions say of a variable: which values are missing, and their labels."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ..._maths.compiled import Floats
from ..options import ReadOptions
from ..tables.cells import any_number, shortest, without_marks
from ..tables.workbook import cell_text

# NetCDF's default fill values, for cells never written. Byte types have too few values for one.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}
_PACKING = "scale_factor", "add_offset", "_Unsigned"


def values_of(stored: Any, options: ReadOptions, notes: list[str]) -> Floats:
    """A variable's unpacked values, with NaN in the missing cells (CF 2.5.1)."""
    import xarray

    raw, attributes = stored.to_numpy(), stored.attrs
    packing = {name: attributes[name] for name in _PACKING if name in attributes}
    if isinstance(packing.get("scale_factor"), np.integer):  # the product would overflow
        packing["scale_factor"] = float(packing["scale_factor"])
    plain = xarray.Dataset({"values": (stored.dims, raw, packing)})
    values = xarray.decode_cf(plain)["values"].to_numpy().astype(float)
    fill = attributes.get("_FillValue", _DEFAULT_FILLS.get(raw.dtype.str[1:]))
    for code in (*_numbers(fill), *_numbers(attributes.get("missing_value"))):
        with np.errstate(over="ignore"):
            values[raw == (raw.dtype.type(code) if raw.dtype.kind == "f" else code)] = np.nan
    for mark in _numbers(options.missing) if packing else ():  # as stored, or as unpacked
        values[(raw == mark) | np.isclose(values, mark, rtol=1e-7, atol=0)] = np.nan
    if options.valid_range and (invalid := _outside_range(stored, values)).any():
        notes.append(
            f"{np.count_nonzero(invalid):,} of the values of {stored.name} lie outside its valid "
            "range, and are read as missing: keep them with --no-valid-range"
        )
        values[invalid] = np.nan
    return values if np.isnan(values).all() else without_marks(values, options)


def _numbers(attribute: Any) -> list[Any]:
    """The numbers in an attribute, which may hold several, or hold them as text."""
    items = [] if attribute is None else np.ravel(attribute).tolist()
    found = (any_number(_text(item)) if isinstance(item, str | bytes) else item for item in items)
    return [number for number in found if number is not None]


def _outside_range(stored: Any, values: Floats) -> Any:
    """A mask of the values that lie outside the variable's valid range.

    The range applies to the stored values, unless its type shows that it is for unpacked ones.
    """
    attributes, raw = stored.attrs, stored.to_numpy()
    ends = _numbers(attributes.get("valid_range"))
    if len(ends) != 2:
        low, high = (_numbers(attributes.get(name)) for name in ("valid_min", "valid_max"))
        ends = [*(low[:1] or [-np.inf]), *(high[:1] or [np.inf])]
    is_packed = raw.dtype.kind in "iu" and attributes.keys() & {"scale_factor", "add_offset"}
    if is_packed and any(isinstance(end, float) and np.isfinite(end) for end in ends):
        raw = values
    elif raw.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        ends = [end % 256**raw.itemsize if np.isfinite(end) else end for end in ends]
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    return ((raw < ends[0]) | (raw > ends[1])) & ~np.isnan(values)


def coordinate(stored: Any, dimension: Any) -> Any:
    """A dimension's coordinate as a pandas Index. Times that xarray cannot decode stay numbers."""
    import xarray

    if dimension not in stored.coords:
        return stored.get_index(dimension)
    alone = xarray.Dataset(coords={dimension: stored[dimension].variable})
    with suppress(ValueError, OverflowError, ImportError), warnings.catch_warnings(action="ignore"):
        return xarray.decode_cf(alone, decode_timedelta=False).get_index(dimension)
    return xarray.decode_cf(alone, decode_times=False).get_index(dimension)


def labels_of(index: Any) -> list[Any]:
    """An index's labels as numbers or strings, like those read from a text table."""
    if index.dtype.kind in "iuf":
        return (
            [shortest(x) for x in index.tolist()] if index.dtype == "f4" else list(index.tolist())
        )
    if hasattr(index, "calendar"):
        return [str(time).removesuffix(" 00:00:00") for time in index]
    return [label if isinstance(label, int | float) else _text(label) for label in index.tolist()]


def names_of(stored: Any) -> Any:
    """The cells as text, for a categorical term. A missing cell is an empty string."""
    raw = stored.to_numpy()
    if raw.dtype.kind in "iuf":
        raw = values_of(stored, ReadOptions(missing=()), [])
    return np.vectorize(_name, otypes=[object])(raw)


def _name(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else str(int(cell) if cell % 1 == 0 else cell)
    return _text(cell)


def _text(value: Any) -> str:
    return cell_text(value.decode("utf-8", "replace") if isinstance(value, bytes) else value)
