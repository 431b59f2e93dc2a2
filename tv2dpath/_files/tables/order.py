"""The types of labels, and their natural order in a long table."""

import re
from datetime import datetime
from typing import Any

from .cells import any_number

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_CLOCK = r"(?:[ T]+(\d{1,2}):(\d\d)(?::(\d\d))?\s*([ap]m)?)?"


def month_number(name: str) -> int | None:
    """1 to 12 for a month's name, or its first three letters or more."""
    name = name.lower().rstrip(".")
    found = {
        number
        for language in _MONTHS
        for number, month in enumerate(language.split(), 1)
        if len(name) >= 3 and month.startswith(name)
    }
    return found.pop() if len(found) == 1 else None


def typed(labels: list[str]) -> list[Any]:
    """Numbers if every label is one and would be written back the same; otherwise the text."""
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels):
        return [int(label) for label in labels]
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,9})(\.\d{0,5}[1-9]|\.0)?", label) for label in labels):
        return [float(label) for label in labels]
    return [str(label) for label in labels]


def natural_order(labels: list[str], dates: str | None) -> tuple[list[str], dict[str, int]]:
    """The distinct labels in order, and each label's place. "1" and "1.0" share one."""
    seen = list(dict.fromkeys(labels))
    keys: list[Any] = [any_number(label) for label in seen]
    if None in keys:
        keys = [month_number(label) for label in seen]
    if None in keys:
        keys = _times(seen, dates) or list(range(len(seen)))
    names: dict[Any, str] = {}
    for key, label in zip(keys, seen, strict=True):
        names.setdefault(key, label)
    places = {key: place for place, key in enumerate(sorted(names))}
    return [names[key] for key in places], {s: places[k] for s, k in zip(seen, keys, strict=True)}


def _times(labels: list[str], dates: str | None) -> list[datetime] | None:
    readings = []
    for order in ("dmy", "mdy") if dates is None else (dates,):
        try:
            readings.append([_time(label, order) for label in labels])
        except ValueError:
            continue
    orders = [sorted(range(len(labels)), key=reading.__getitem__) for reading in readings]
    if len(orders) == 2 and orders[0] != orders[1]:
        example = next(s for s, a, b in zip(labels, *readings, strict=True) if a != b)
        raise ValueError(
            f"the date {example!r} could start with the day or the month, which changes the "
            "order: settle it with --dates dmy or --dates mdy"
        )
    return readings[0] if readings else None


def _time(label: str, order: str) -> datetime:
    """Raises ValueError for a label that is not a date or a time of day."""
    if re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d.*[.Z+-]", label):
        moment = datetime.fromisoformat(label)
        offset = moment.utcoffset()
        return moment.replace(tzinfo=None) - offset if offset is not None else moment
    if quarter := re.fullmatch(r"(?:(\d{4})[- ]?)?Q([1-4])(?:[- /]?(\d{4}))?", label):
        return datetime(int(quarter[1] or quarter[3] or 1), 3 * int(quarter[2]), 1)
    parts = re.fullmatch(rf"(.*?){_CLOCK}", f" {label}", re.IGNORECASE | re.DOTALL)
    assert parts is not None
    hour, minute, second = (int(part or 0) for part in parts.group(2, 3, 4))
    if parts[5]:
        hour = hour % 12 + 12 * (parts[5].lower() == "pm")
    words = re.findall(r"[^-/.,\s]+", parts[1])
    year, month, day = _date(words, order) if words or not parts[2] else (1, 1, 1)
    return datetime(year, month, day, hour, minute, second)


def _date(words: list[str], order: str) -> tuple[int, int, int]:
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
        year += 1900 if year > 68 else 2000  # as spreadsheets and strptime read two digits
    rest = [*named, *map(int, digits), 1]
    if not named and len(digits) == 2 and not year_first and order == "dmy":
        return year, rest[1], rest[0]
    return year, rest[0], rest[1]
