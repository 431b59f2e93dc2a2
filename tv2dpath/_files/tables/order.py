"""The types of labels, and their natural order in a long table."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from ..._input.bands import Band
from .cells import any_number

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday",
    "montag dienstag mittwoch donnerstag freitag samstag sonntag",
    "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "lunes martes miércoles jueves viernes sábado domingo",
)
LEVELS = "\x1f"
"""The separator between the levels of a heading that came from several rows."""
FIRST_YEAR = 1969
"""The earliest year that a two-digit year stands for, as in strptime."""
_WEEKDAY = re.compile(rf"^({'|'.join(f'{d}|{d[:3]}' for d in _WEEKDAYS[0].split())}), ", re.I)
_JOINED = re.compile(r"(\d\d?)([A-Za-z]{3})(\d{4}|\d\d)")  # as in 16MAR39
_CLOCK = r"(?:(?:[ T]+|(?<=[a-z]\d\d):|(?<=[a-z]\d{4}):)(\d{1,2}):(\d\d)(?::(\d\d))?\s*([ap]m)?)?"


def month_number(name: str) -> int | None:
    """1 to 12 for a month's name, or its first three letters or more."""
    return _number_in(_MONTHS, name)


def _number_in(languages: tuple[str, ...], name: str) -> int | None:
    name = name.lower().rstrip(".")
    if not name.isalpha():
        return None
    found = {
        number
        for language in languages
        for number, month in enumerate(language.split(), 1)
        if len(name) >= 3 and month.startswith(name)
    }
    return found.pop() if len(found) == 1 else None


def typed(labels: list[str]) -> list[Any]:
    """Numbers if every label is one and would be written back the same; otherwise the text."""
    if labels and all(LEVELS in label for label in labels):
        levels = zip(*(label.split(LEVELS) for label in labels), strict=False)
        return list(zip(*(typed(list(level)) for level in levels), strict=True))
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels):
        return [int(label) for label in labels]
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,9})(\.\d{0,5}[1-9]|\.0)?", label) for label in labels):
        return [float(label) for label in labels]
    return [str(label) for label in labels]


def natural_order(
    labels: list[str], dates: str | None, dates_too: bool = True
) -> tuple[list[str], dict[str, int]]:
    """The distinct labels in order, and each label's place. "1" and "1.0" share one."""
    seen = list(dict.fromkeys(labels))
    readings: tuple[Callable[[], list[Any]], ...] = (
        lambda: [any_number(label) for label in seen],
        lambda: [month_number(label) for label in seen],
        lambda: [_number_in(_WEEKDAYS, label) for label in seen],
        lambda: (dates_too and _times(seen, dates)) or [None],
        lambda: [(band := Band.of(label)) and (*band.key, label) for label in seen],
        lambda: list(range(len(seen))),
    )
    keys = next(keys for reading in readings if None not in (keys := reading()))
    names: dict[Any, str] = {}
    for key, label in zip(keys, seen, strict=True):
        names.setdefault(key, label)
    places = {key: place for place, key in enumerate(sorted(names))}
    return [names[key] for key in places], {s: places[k] for s, k in zip(seen, keys, strict=True)}


def folded(labels: list[str], fold: tuple[str, ...], dates: str | None) -> list[Any]:
    """For each time, its row and its column, each as a key to sort by and a label.

    Times are taken as written, ignoring any offset from UTC.
    """
    if not (readings := _readings(labels, dates)):
        bad = next((label for label in labels if not _readings([label], None)), labels[0])
        raise ValueError(f"--fold needs dates or times, and {bad!r} is neither")
    tables = [_split([time.replace(tzinfo=None) for time in times], fold) for times in readings]
    if tables[0] != tables[-1]:
        raise _day_or_month(labels, readings, "the table")
    return tables[0]


def _split(times: list[datetime], fold: tuple[str, ...]) -> list[Any]:
    hourly = not any(time.minute or time.second for time in times)
    clock = "%H:%M:%S" if any(time.second for time in times) else "%H:%M"

    def parts(time: datetime) -> tuple[Any, Any]:
        year, week, day = time.isocalendar()
        if fold[0] == "year":
            inner = {"month": time.month, "week": week, "day": time.timetuple().tm_yday}[fold[1]]
            outer = year if fold[1] == "week" else time.year
            return (outer, str(outer)), (inner, str(inner))
        if fold[0] == "week":
            monday = str(time.date() - timedelta(day - 1))
            return (monday, monday), (day, _WEEKDAYS[0].split()[day - 1][:3].title())
        return (time.date(), str(time.date())), (
            time.time(),
            str(time.hour) if hourly else time.strftime(clock),
        )

    return [parts(time) for time in times]


def _readings(
    labels: list[str], dates: str | None, first_year: int = FIRST_YEAR
) -> list[list[datetime]]:
    """The labels parsed with the day first and with the month first, where each is valid."""
    readings = []
    for order in ("dmy", "mdy") if dates is None else (dates,):
        with suppress(ValueError):
            readings.append([_time(label, order, first_year) for label in labels])
    return readings


def moments(
    labels: list[str], dates: str | None, first_year: int = FIRST_YEAR
) -> list[datetime] | None:
    """The labels as datetimes, or None unless every one is a date with a year.

    Two-digit years fall in the hundred years from `first_year`.
    """
    readings = _readings(labels, dates, first_year)
    if not readings or min(time.year for time in readings[0]) == 1:
        return None
    if readings[0] != readings[-1]:
        raise _day_or_month(labels, readings, "the dates")
    return readings[0]


def _times(labels: list[str], dates: str | None) -> list[datetime] | None:
    """The labels as datetimes in UTC, to sort by, or None if they are not times."""
    readings = [
        [time.replace(tzinfo=None) - (time.utcoffset() or timedelta()) for time in times]
        for times in _readings(labels, dates)
    ]
    orders = [sorted(range(len(labels)), key=reading.__getitem__) for reading in readings]
    if len(orders) == 2 and orders[0] != orders[1]:
        raise _day_or_month(labels, readings, "the order")
    return readings[0] if readings else None


def _day_or_month(labels: list[str], readings: list[list[datetime]], what: str) -> ValueError:
    example = next(label for label, a, b in zip(labels, *readings, strict=True) if a != b)
    return ValueError(
        f"the date {example!r} could start with the day or the month, which changes {what}: "
        "settle it with --dates dmy or --dates mdy"
    )


def _time(label: str, order: str, first_year: int) -> datetime:
    """Parse a date or a time of day, and raise ValueError for anything else."""
    label = _WEEKDAY.sub("", label.replace(" UTC", "Z"))
    if re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d.*[.Z+-]|\d{8}T\d{4}", label):
        return datetime.fromisoformat(label)
    if quarter := re.fullmatch(r"(?:(\d{4})[- ]?)?Q([1-4])(?:[- /]?(\d{4}))?", label):
        return datetime(int(quarter[1] or quarter[3] or 1), 3 * int(quarter[2]), 1)
    parts = re.fullmatch(rf"(.*?){_CLOCK}", f" {label}", re.IGNORECASE | re.DOTALL)
    assert parts is not None
    hour, minute, second = (int(part or 0) for part in parts.group(2, 3, 4))
    if parts[5]:
        hour = hour % 12 + 12 * (parts[5].lower() == "pm")
    words = re.findall(r"[^-/.,\s]+", _JOINED.sub(r"\1 \2 \3 ", parts[1]))
    year, month, day = _date(words, order, first_year) if words or not parts[2] else (1, 1, 1)
    return datetime(year, month, day, hour, minute, second)


def _date(words: list[str], order: str, first_year: int) -> tuple[int, int, int]:
    named = [month for word in words if (month := month_number(word))]
    digits = [word for word in words if re.fullmatch(r"\d{1,4}", word)]
    if len(named) > 1 or len(named) + len(digits) != len(words) or len(words) not in (2, 3):
        raise ValueError("not a date")
    year_first = len(digits[0]) == 4
    written = digits.pop(0 if year_first else -1)
    year = int(written)
    if len(written) < 4:
        if len(written) != 2 or not (named or len(digits) == 2):
            raise ValueError("not a date")
        year = first_year + (year - first_year) % 100
    rest = [*named, *map(int, digits), 1]
    if not named and len(digits) == 2 and not year_first and order == "dmy":
        return year, rest[1], rest[0]
    return year, rest[0], rest[1]
