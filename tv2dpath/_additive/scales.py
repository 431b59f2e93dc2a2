"""A feature's values as numbers, whether they are numbers, dates or durations."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._maths.compiled import Floats

_KINDS = {
    **dict.fromkeys(("datetime64", "datetime", "date", "period"), "dates"),
    **dict.fromkeys(("timedelta64", "timedelta"), "durations"),
}


class Scale(NamedTuple):
    """Dates and durations count ticks of the unit in which they first came, from 1970 in UTC."""

    kind: str = "numbers"
    unit: Any = None
    zone: Any = None

    @classmethod
    def of(cls, column: Any) -> "Scale":
        if (times := as_times(column)) is None:
            return cls()
        return cls(kind_of(column), times.unit, getattr(times, "tz", None))

    @property
    def per_slope(self) -> float:
        """The numbers in the unit that slopes are given in: 1, or for dates and durations a day."""
        return (
            1.0 if self.kind == "numbers" else np.timedelta64(1, "D") / np.timedelta64(1, self.unit)
        )

    def numbers(self, column: Any, name: str) -> Floats:
        if (kind := kind_of(column)) != self.kind:
            kind = "text" if any(isinstance(value, str) for value in column[:1]) else kind
            raise ValueError(f"the feature {name!r} should hold {self.kind}, but it holds {kind}")
        if (times := as_times(column)) is None:
            return _plain(column, name)
        if times.hasnans:
            raise ValueError(
                f"the feature {name!r} is missing (NaT) in row {times.isna().argmax()}"
            )
        if (getattr(times, "tz", None) is None) != (self.zone is None):
            raise ValueError(f"the feature {name!r} mixes times with and without a time zone")
        ticks = np.timedelta64(1, times.unit) / np.timedelta64(1, self.unit)
        return np.asarray(times.asi8 * ticks)

    def cuts(self, cuts: Any, name: str) -> Floats:
        """Dates and durations may be given as text, and numbers may be infinite."""
        typed = self.typed(cuts)
        return np.asarray(typed) if self.kind == "numbers" else self.numbers(typed, name)

    def typed(self, values: Any) -> Any:
        """A user's values in this type. Dates and durations may be text, which is in the zone."""
        if self.kind == "numbers":
            return pd.Index(np.asarray(values, dtype=float))
        if self.kind == "durations":
            return pd.to_timedelta([str(x) if isinstance(x, datetime.time) else x for x in values])
        times = pd.DatetimeIndex([pd.Timestamp(value) for value in values])
        return times.tz_localize(self.zone) if times.tz is None else times

    def values(self, numbers: Floats) -> Any:
        if self.kind == "numbers":
            return numbers
        ticks = np.rint(numbers).astype(np.int64)
        if self.kind == "durations":
            return pd.TimedeltaIndex(ticks.view(f"m8[{self.unit}]"))
        times = pd.DatetimeIndex(ticks.view(f"M8[{self.unit}]"))
        return times if self.zone is None else times.tz_localize("UTC").tz_convert(self.zone)


def kind_of(column: Any) -> str:
    return _KINDS.get(pd.api.types.infer_dtype(column), "numbers")


def as_times(column: Any) -> Any:
    """As a pandas index, or None for anything else. A period stands for its start."""
    if (kind := kind_of(column)) == "numbers":
        return None
    if kind == "durations":
        return pd.TimedeltaIndex(column)
    index = pd.Index(column)
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else pd.DatetimeIndex(index)


def _plain(column: Any, name: str) -> Floats:
    if (given := np.asarray(column)).dtype.kind == "c":
        raise ValueError(f"Complex data not supported: the feature {name!r} is complex")
    try:
        numbers = given.astype(np.float64, copy=False)
    except ValueError:
        raise ValueError(f"the feature {name!r} holds text: make it an ordered category") from None
    except TypeError as error:
        raise TypeError(
            f"the feature {name!r} holds something else than numbers: {error}"
        ) from None
    if not (finite := np.isfinite(numbers)).all():
        what = "NaN" if np.isnan(numbers[~finite][0]) else "infinity"
        raise ValueError(f"Input {name} contains {what}")
    return numbers
