"""How a column of records is read. A model remembers that, and reads new files in the same way."""

import datetime
import re
import unicodedata
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._input.bands import bands_of, overlap
from ..._maths.codes import looks_like_code
from ..._maths.compiled import Floats
from ..options import ReadOptions
from .body import Body
from .cells import (
    Percent,
    Stored,
    any_number,
    is_missing,
    is_number,
    number,
    proven_mark,
    shortest,
    without_marks,
)
from .order import FIRST_YEAR, moments, typed

_CODE = re.compile(r"0\d+|\d{16,}")  # as a number it would lose its zeros, or its last digits
_CLOCK = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[AaPp][Mm])?")
_DURATION = re.compile(r"-?\d+ days?(,? \+?\d+:\d\d:\d\d(\.\d+)?)?|\d+:\d\d(:\d\d(\.\d+)?)?")
_TRUTHS = {"false": False, "true": True}
_UNITS = "%$€£¥"
_STORED_KINDS = {"b": "truths", "M": "dates", "m": "durations"} | dict.fromkeys("iuf", "numbers")
_HELD_KINDS = {"date": "dates", "time": "durations", "boolean": "truths", "decimal": "numbers"}
_FUTURE = 10  # the most years into the future that a two-digit year may lie


class Column(NamedTuple):
    """How a column is read. A field that is None is inferred from the cells."""

    kind: str | None = None
    """Numbers, dates, durations, truths or levels."""
    missing: tuple[str, ...] | None = None
    """Marks for a missing value, beyond the usual ones."""
    unit: str | None = None
    """A sign of percent or of a currency, or empty."""
    decimal: str | None = None
    separator: str | None = None
    """The separator of the file in which `decimal` was found."""
    dates: str | None = None
    first_year: int | None = None
    """The first of the hundred years that a two-digit year may stand for."""
    span: tuple[float, float] | None = None
    """The least and the greatest number."""
    zone: str | None = None
    is_fitted: bool = False
    """Whether a model knows its levels, so that the text is left as it is."""

    def keeps_its_mark(self, body: Body) -> bool:
        """Whether the remembered decimal mark applies to this file.

        It may differ in a file with another separator. A file of one column shows no separator.
        """
        return bool(self.decimal) and (self.separator == body.sheet.separator or body.width == 1)

    def words(self) -> str:
        """A description of how the column is read, to append to its kind."""
        parts = (
            self.unit and self.unit != _FRACTIONS and f"in {self.unit}",
            self.decimal == "," and "decimal comma",
            self.dates and f"{'day' if self.dates == 'dmy' else 'month'} first",
            self.first_year and f"two digits are a year from {self.first_year} on",
            self.zone and f"in {self.zone}",
            any(self.missing or ())
            and f"missing if {' or '.join(filter(None, self.missing or ()))}",
        )
        return "".join(f", {part}" for part in parts if part)

    @classmethod
    def undescribed(cls, kind: str) -> "Column":
        """The defaults for a model with no record of its file: from Python, or an early release."""
        return cls(kind, unit=_FRACTIONS, first_year=FIRST_YEAR, is_fitted=True)


# A unit that accepts any percent or currency sign, and leaves a spreadsheet's numbers as stored.
_FRACTIONS = "fractions"


def read_column(body: Body, place: int, known: Column, options: ReadOptions) -> tuple[Any, Column]:
    """A column's values, and its completed description. `options` override `known`."""
    marks = known.missing if options.missing is None else (*(known.missing or ()), *options.missing)
    if options.missing is not None and known.span:  # the user has said which numbers are marks
        known = known._replace(span=(-np.inf, np.inf))
    options = replace(options, missing=marks, dates=options.dates or known.dates)
    kind = known.kind or _kind(body, place, options)
    found = known._replace(kind=kind, missing=marks)
    try:
        if kind == "numbers":
            return _numbers(body, place, found, options, is_new=not known.span)
        values, found = _others(body, place, found, options, is_guessed=known.kind is None)
        return _without_dates(values, found) if kind == "dates" else values, found
    except ValueError as error:
        text = re.sub(r"or set the value columns.*", "or the column with --categories", str(error))
        name = body.name(place)
        text += f" (the fit had --decimal {known.decimal})" * bool(
            known.decimal and "finite" in text
        )
        raise ValueError(text if f"column {name}" in text else f"column {name}: {text}") from None


def _without_dates(values: Any, known: Column) -> Any:
    """Mask the dates that are listed as missing-value codes, however they are spelt."""
    import pandas as pd

    orders = [known.dates] if known.dates else ["dmy", "mdy"]
    readings = (moments([mark], order) for mark in known.missing or () if mark for order in orders)
    if not (marks := [times[0].replace(tzinfo=None) for times in readings if times]):
        return values
    times = pd.Series(pd.to_datetime(values))
    return times.mask(times.dt.tz_localize(None).isin(marks)).array


def _kind(body: Body, place: int, options: ReadOptions) -> str:
    import pandas as pd

    if (stored := body.stored(place)) is not None:
        if (held := pd.api.types.infer_dtype(stored)) != "string":
            return _STORED_KINDS.get(stored.dtype.kind) or _HELD_KINDS.get(held, "levels")
    elif not body.is_text(place, options):
        return "levels" if _are_codes(body, place) else "numbers"
    texts = [text for text in body.cells(place).distinct if not is_missing(text, options.missing)]
    if texts and all(text.lower() in _TRUTHS for text in texts):
        return "truths"
    if texts and all(_DURATION.fullmatch(text) or _CLOCK.fullmatch(text) for text in texts):
        return "durations"
    return "dates" if 2 * sum(map(_is_date, texts[:50])) > len(texts[:50]) else "levels"


def _are_codes(body: Body, place: int) -> bool:
    """Whether a column of digits holds identifiers: leading zeros, or 16 digits or more.

    Only the first rows are checked, unless they are whole numbers of equal length.
    """
    top = [text for text in body.top[place] if not is_missing(text)]
    if any(map(_CODE.fullmatch, top)):
        return True
    if not all(text.isdigit() and len(text) == len(top[0]) > 1 for text in top):
        return False
    return any(map(_CODE.fullmatch, body.cells(place).distinct))


def _is_date(text: str) -> bool:
    """Whether the text is a date. A day and month with no year, such as 13-Jan, is not."""
    has_no_year = re.fullmatch(r"\d\d?-[A-Za-z]{3}", text)
    return not has_no_year and any(moments([text], order) for order in ("dmy", "mdy"))


def _numbers(
    body: Body, place: int, known: Column, options: ReadOptions, is_new: bool
) -> tuple[Floats, Column]:
    stored, top = body.stored(place), body.top[place]
    if all(is_missing(text, options.missing) or _is_listed(text, options) for text in top):
        texts = body.cells(place).distinct
        if all(is_missing(text, options.missing) or _is_listed(text, options) for text in texts):
            return np.full(len(body), np.nan), known
    is_plain = stored is not None and stored.dtype.kind in "biuf"
    texts = []
    if not is_plain:
        texts = body.examples(place) if body.is_parsed(place) else body.cells(place).distinct
    decimal = options.decimal or (known.decimal if known.keeps_its_mark(body) else None)
    if known.decimal == "," and not (
        decimal or proven_mark(written := [t for t in texts if not isinstance(t, Stored)])
    ):
        for text in (text for text in written if number(text, ".") != number(text, ",")):
            raise ValueError(
                f"{text!r} could have a decimal point, or a thousands mark as in the fit: settle "
                "it with --decimal . or --decimal ,"
            )
    marks = options.missing if is_new else options.missing or ()
    values = body.values([place], replace(options, decimal=decimal, missing=marks))[:, 0]
    texts = [text for text in texts if is_number(text) and not _is_listed(text, options)]
    unit = _unit(texts, body, place) if known.unit != _FRACTIONS else _FRACTIONS
    if unit == "%" and any(isinstance(text, Percent) for text in texts):
        values = np.array([shortest(100 * x) for x in values.tolist()])
        values = without_marks(values, replace(options, missing=options.missing or ()))
    if not is_new:
        _check_like(known, unit, values, body, place)
    if stored is not None and str(stored.dtype).lower() == "float32":
        values = values.astype(np.float32)
    decimal = decimal or _mark_of(texts, values)
    span = float(np.nanmin(values, initial=np.inf)), float(np.nanmax(values, initial=-np.inf))
    found = known._replace(unit=unit, decimal=decimal, separator=body.sheet.separator, span=span)
    return values, found if is_new else known


def _is_listed(text: str, options: ReadOptions) -> bool:
    """Whether it is a number that marks a missing value."""
    if not (options.missing and is_number(text)) or _CODE.fullmatch(text):
        return False
    return any_number(text) in map(any_number, options.missing)


def _mark_of(texts: list[str], values: Floats) -> str | None:
    """The decimal mark that gave these values, if any cell would have been another number."""
    for text in texts[:1000]:
        if not isinstance(text, Stored) and (dot := number(text, ".")) != number(text, ","):
            return "." if dot in values else ","
    return None


def _unit(texts: list[str], body: Body, place: int) -> str:
    written = "".join(text + getattr(text, "sign", "") for text in texts)
    is_formatted = any(isinstance(text, Percent) for text in texts)
    signs = {sign for sign in _UNITS if sign in written} | ({"%"} if is_formatted else set())
    if len(signs) > 1:
        raise ValueError(f"it mixes the units {' and '.join(sorted(signs))}")
    if is_formatted:
        bare = next((t for t in texts if not isinstance(t, Percent) and any_number(t)), None)
        if bare is not None:
            where = body.where(body.cells(place).first(bare), place)
            raise ValueError(f"{bare} ({where}) is not formatted as a percentage, as others are")
    return signs.pop() if signs else ""


def _check_like(known: Column, unit: str, values: Floats, body: Body, place: int) -> None:
    """Check that new numbers have the training data's unit, and no new missing-value code."""
    assert known.span
    if unit == "%" and not known.unit:
        body.sheet.notes.append(
            f"{body.name(place)} had no percent sign in the fit, and here 25% is read as 25"
        )
    elif (
        unit != known.unit
        and known.unit
        and (unit or known.unit == "%")
        and np.nan_to_num(values).any()
    ):
        now = f"in {unit}" if unit else "plain numbers"
        raise ValueError(f"it was in {known.unit} in the fit, but is now {now}: write it as it was")
    low, high = known.span
    is_far = np.maximum(low - values, values - high) > 2 * (high - low)
    is_far |= (values < 0) & (low >= 0)
    for value in np.unique(values[is_far]).tolist():
        if looks_like_code(shortest(value)):
            raise ValueError(
                f"{value:g} ({body.where(int((values == value).argmax()), place)}) looks like a "
                f"mark for a missing value, which the fit never saw: pass --missing={value:g} if "
                "so, or --missing='' to keep every number"
            )


def _others(
    body: Body, place: int, known: Column, options: ReadOptions, is_guessed: bool
) -> tuple[Any, Column]:
    import pandas as pd

    stored, marks = body.stored(place), options.missing or ()
    is_typed = stored is not None and pd.api.types.infer_dtype(stored) != "string"
    if is_typed and (is_guessed or (known.kind != "levels" and stored.dtype.kind in "mM")):
        zone = getattr(stored.dtype, "tz", None)
        if marks:
            stored = stored.mask(np.isin(body.cells(place).distinct, marks)[body.codes(place)])
        return stored.array, known._replace(zone=zone and str(zone))
    distinct, codes = body.cells(place)
    if known.kind == "levels":  # among words, "None" and "NA" may well be levels
        absent = np.array([text in ("", *marks) or _is_listed(text, options) for text in distinct])
    else:
        absent = np.array([is_missing(text, marks) for text in distinct])
    if absent.all():
        return np.full(len(codes), np.nan), known
    texts = [text for text, gone in zip(distinct, absent, strict=True) if not gone]
    if known.kind == "dates":
        values, known = _dates(texts, body, place, known, options)
    elif known.kind == "durations":
        values = _durations(texts, body, place)
    elif known.is_fitted and known.kind == "levels":
        values = pd.Categorical([unicodedata.normalize("NFC", text) for text in texts])
    else:
        values = _levels(texts, body, place, is_guessed)
    places = np.where(absent, -1, np.cumsum(~absent) - 1)[codes]
    return values.take(places, allow_fill=True), known


def _levels(texts: list[str], body: Body, place: int, is_guessed: bool) -> Any:
    """The texts as a Categorical, with Unicode forms merged and numeric bands in order."""
    import pandas as pd

    texts = list(map(partial(unicodedata.normalize, "NFC"), texts))
    truths = [_TRUTHS.get(text.lower()) for text in texts]
    if None not in truths:
        return pd.Categorical(truths)
    levels = list(dict.fromkeys(texts))
    if is_guessed and len(levels) > 2 and not any(map(_CODE.fullmatch, levels)):
        bands, faults = bands_of(levels), overlap(levels)
        body.sheet.notes += [f"in {body.name(place)}, {fault}" for fault in faults]
        units = set(re.findall(r"ye?a?r|month|week|day|hour", " ".join(levels).lower()))
        if bands and not faults and len(units) < 2 and not all(map(is_number, levels)):
            order = sorted(zip((band.key for band in bands), levels, strict=True))
            return pd.Categorical(texts, [level for _, level in order], ordered=True)
    return pd.Categorical(typed(texts))


def _durations(texts: list[str], body: Body, place: int) -> Any:
    """Parse the texts as durations, or as times of day if all of them are."""
    import pandas as pd

    if all(map(_CLOCK.fullmatch, texts)):
        return pd.array(pd.to_datetime(texts, format="mixed").time, dtype=object)
    spans = pd.to_timedelta([t + ":00" * (t.count(":") == 1) for t in texts], errors="coerce")
    for text in (t for t, span in zip(texts, spans, strict=True) if pd.isna(span) or is_number(t)):
        where = body.where(body.cells(place).first(text), place)
        raise ValueError(f"{text!r} ({where}) is not a duration, such as 2 days or 01:30:00")
    return spans.array


def _dates(
    texts: list[str], body: Body, place: int, known: Column, options: ReadOptions
) -> tuple[Any, Column]:
    import pandas as pd

    if (times := moments(texts, options.dates, known.first_year or FIRST_YEAR)) is None:
        bad = next(
            (text for text in texts if not moments([text], options.dates or "dmy")), texts[0]
        )
        bad = bad if options.dates else next((text for text in texts if not _is_date(text)), bad)
        order = Column(dates=options.dates).words()
        raise ValueError(
            f"{bad!r} ({body.where(body.cells(place).first(bad), place)}) is not a date like the "
            f"others{order}: list it with --missing, or the column with --categories"
        )
    if len({time.tzinfo is None for time in times}) > 1:
        raise ValueError("it mixes times with and without a time zone")
    if known.first_year is None and not all(text[:4].isdigit() for text in texts):
        orders = [order for order in ("dmy", "mdy") if moments(texts, order) == times]
        known = known._replace(dates=orders[0] if len(orders) == 1 else None)
        if (first := _first_year(texts, times, known.dates)) is not None:
            known = known._replace(first_year=first)
            times = moments(texts, known.dates, first) or times
            years = [time.year for time in times]
            if min(years) < FIRST_YEAR or max(years) > datetime.date.today().year:
                body.sheet.notes.append(
                    f"the years of {body.name(place)} have two digits, and are read as "
                    f"{min(years)} to {max(years)}: if that is wrong, write them with four"
                )
    zone = "UTC" if times[0].tzinfo else None
    return pd.to_datetime(times, utc=bool(zone)).array, known._replace(zone=zone)


def _first_year(texts: list[str], times: list[datetime.datetime], order: str | None) -> int | None:
    """The first year of the 100-year window for two-digit years, or None if there are none.

    The years are placed close together and at most `_FUTURE` years ahead. The window is centred
    on them, to leave room for the years in new files.
    """
    later = moments(texts, order, FIRST_YEAR + 400) or times  # the calendar repeats after 400 years
    years = np.unique([a.year % 100 for a, b in zip(times, later, strict=True) if a != b])
    if not len(years):
        return None
    gaps, limit = np.diff(years, append=years[0] + 100), datetime.date.today().year + _FUTURE
    if gaps.max() == 1:
        return limit - _FUTURE - 99
    last = limit - (limit - int(years[gaps.argmax()])) % 100
    return last - 99 + (int(gaps.max()) - 1) // 2
