"""A pandas Index as plain JSON, and back."""

import datetime
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np


def encode_index(index: Any) -> dict[str, Any]:
    import pandas as pd

    entry: dict[str, Any] = {"name": _encode(index.name)}
    if isinstance(index, pd.MultiIndex):
        levels = [encode_index(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"kind": "multi", "levels": levels}
    if isinstance(index, pd.RangeIndex):
        return entry | {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        parts = {"categories": encode_index(index.categories), "codes": index.codes.tolist()}
        return entry | parts | {"kind": "categorical", "ordered": bool(index.ordered)}
    if isinstance(index, pd.IntervalIndex):
        ends = {"left": encode_index(index.left), "right": encode_index(index.right)}
        return entry | ends | {"kind": "interval", "closed": index.closed}
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    values = [str(label) if timed else _encode(label) for label in index]
    return entry | {"kind": "plain", "dtype": str(index.dtype), "values": values}


def decode_index(entry: dict[str, Any]) -> Any:
    import pandas as pd

    kind, name = entry["kind"], _decode(entry.get("name"))
    if kind == "multi":
        return pd.MultiIndex.from_arrays([decode_index(level) for level in entry["levels"]])
    if kind == "range":
        return pd.RangeIndex(*entry["range"], name=name)
    if kind == "categorical":
        categories = decode_index(entry["categories"])
        return pd.Index(
            pd.Categorical.from_codes(entry["codes"], categories, entry["ordered"]), name=name
        )
    if kind == "interval":
        ends = decode_index(entry["left"]), decode_index(entry["right"])
        return pd.IntervalIndex.from_arrays(*ends, closed=entry["closed"], name=name)
    values = [_decode(value) for value in entry["values"]]
    if zoned := re.fullmatch(r"datetime64\[(\w+), (.*)\]", entry["dtype"]):
        return _zoned(values, *zoned.groups()).rename(name)
    dtype = (
        object
        if entry["dtype"] == "str" and int(pd.__version__.split(".")[0]) < 3
        else entry["dtype"]
    )
    return pd.Index(values, dtype=dtype, name=name, tupleize_cols=False)


def _zoned(values: list[str], unit: str, zone: str) -> Any:
    """Rebuild a DatetimeIndex with a time zone.

    Each value holds its offset from UTC, so the instants are right even if the zone is unknown.
    """
    import pandas as pd

    moments = pd.DatetimeIndex(pd.to_datetime(values, utc=True, format="ISO8601")).as_unit(unit)
    known = zone
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo[/\\]+)?(.*)'\)", zone):
        known = f"dateutil/{file[1]}"
    with suppress(KeyError, ValueError, TypeError, OSError):
        if (index := moments.tz_convert(known)).tz is not None and list(map(str, index)) == values:
            return index
    offsets = {pd.Timestamp(value).utcoffset() for value in values if value != "NaT"}
    if len(offsets) == 1:
        return moments.tz_convert(datetime.timezone(offsets.pop()))
    warnings.warn(f"labels in the time zone {zone} are loaded in UTC", stacklevel=2)
    return moments


_TIMES: dict[str, Any] = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}


def _encode(label: Any) -> Any:
    import pandas as pd

    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, float) and not np.isfinite(label):
        return {"float": str(label)}
    if isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple):
        return {"tuple": [_encode(part) for part in label]}
    for tag, kind in _TIMES.items():
        if isinstance(label, kind):
            return {tag: label.isoformat()}
    warnings.warn(f"labels of type {type(label).__name__} are saved as text", stacklevel=2)
    return str(label)


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "tuple":
        return tuple(map(_decode, content))
    return float(content) if tag == "float" else _TIMES[tag].fromisoformat(content)
