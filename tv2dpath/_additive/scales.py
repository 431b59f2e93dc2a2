"""A feature's values as numbers, whether they are numbers, dates or durations."""

import datetime
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._maths.compiled import Floats

_KINDS = {
    **dict.fromkeys(("datetime64", "datetime", "date", "period"), "dates"),
    **dict.fromkeys(("timedelta64", "timedelta"), "durations"),
}

_ROUND_TIMES = "Y", "M", "D", "h", "m", "s", "ms"
_DIGITS = 17


class Scale(NamedTuple):
    """The conversion between a feature's values and numbers.

    Dates and durations count ticks of their original unit. Dates count from 1970 in UTC.
    """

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
        """The size of the unit that slopes are given in: 1, or the ticks in a day for times."""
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
            had = "had none" if self.zone is None else "had one"
            raise ValueError(
                f"the feature {name!r} mixes times with and without a time zone: the fit {had}"
            )
        ticks = np.timedelta64(1, times.unit) / np.timedelta64(1, self.unit)
        return np.asarray(times.asi8 * ticks)

    def cuts(self, cuts: Any, name: str) -> Floats:
        """A user's cuts as numbers. Dates and durations may be text, and numbers infinite."""
        typed = self.typed(cuts)
        return np.asarray(typed) if self.kind == "numbers" else self.numbers(typed, name)

    def typed(self, values: Any) -> Any:
        """A user's values in this type. Dates and durations may be text, read in this time zone."""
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

    def roundest(self, low: Floats, high: Floats) -> Floats:
        """The roundest value from each `low` up to, but not including, its `high`."""
        found, is_open = low.copy(), np.ones(len(low), bool)
        for rounded in self._roundings(low, high) if len(low) else ():
            fits = is_open & (low <= rounded) & (rounded < high)
            found[fits], is_open = rounded[fits], is_open & ~fits
            if not is_open.any():
                break
        return found + 0.0

    def _roundings(self, low: Floats, high: Floats) -> Iterator[Floats]:
        """The round values on both sides of each midpoint, at ever finer precision."""
        middle = low / 2 + high / 2
        if self.kind == "numbers":
            top = math.ceil(math.log10(np.abs([low, high]).max()))
            finest = math.floor(math.log10((high - low).min()))
            for power in range(top, max(finest, top - 2 * _DIGITS) - 1, -1):
                for multiple in (10, 5):
                    counts = middle / (multiple * 10.0 ** (power - 1))
                    near = np.rint(counts)
                    for marks in (near, near + np.sign(counts - near)):
                        yield _decimals(marks * multiple, power - 1)
            return
        times = self.values(middle)
        clock = np.asarray(times.tz_localize(None) if self.zone else times)
        for unit in _ROUND_TIMES[2 * (self.kind == "durations") :]:
            below = clock.astype(f"{clock.dtype.kind}8[{unit}]")
            for marks in (below, below + 1):
                yield middle + (marks - clock) / np.timedelta64(1, self.unit)


def _decimals(whole: Floats, power: int) -> Floats:
    """`whole` times 10**power. Division gives exactly the float that the text "0.3" does."""
    return whole * 10.0**power if power >= 0 else whole / 10.0**-power


def kind_of(column: Any) -> str:
    return _KINDS.get(pd.api.types.infer_dtype(column), "numbers")


def as_times(column: Any) -> Any:
    """Dates or durations as a pandas index, and otherwise None. A period stands for its start."""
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
