"""From the text of a table's cells to numbers."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..._maths.codes import HUGE, looks_like_code
from ..._maths.compiled import Floats
from ..options import ReadOptions

_MISSING = re.compile(
    r"|n\.?/?a\.?|n\.?d\.?|[-+]?nan|null|none|nil|missing|<na>|#n/a|#nv|\?+|\*+|\.+|…|:|[-\u2010-\u2015\u2212]+",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DRESSED = re.compile(r"(\()?([-+])?\s*[$€£¥]?\s*([-+])?([\d.,].*?)\s*[$€£¥%]?\s*(-)?(?(1)\))")
_SCALED = re.compile(r"(-?[$€£¥]\s*[\d.,]+)\s?([kKmMbB])n?")  # money, such as $1.2M
_GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"
_DIGITS = {
    decimal: re.compile(
        rf"(?:(?:[1-9]\d{{0,2}}([{other}{_GROUP_MARKS}])(?:\d{{2,3}}\1)*\d{{3}}|\d+)"
        rf"(?:[{decimal}]\d+)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-"))
# Eurostat's flag letters must follow a space, since most of them are also units.
_FLAGGED = re.compile(
    r"(.*?[\d:])(?:\s*[*#†‡]+|\s+[bcdefnprsuz]{1,3}|\s*[(\[][a-z][)\]]|\s?[EPRpr])"
)
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")


class Stored(str):
    """A number from a spreadsheet, whose reading no decimal mark can change."""

    sign = ""
    """The currency sign that its cell shows."""


class Percent(Stored):
    """The fraction in a spreadsheet's cell that is shown as a percentage."""


class Typed(str):
    """The text of a spreadsheet's date, time or truth value."""

    value: Any


def is_missing(text: str, marks: Sequence[str] | None = None) -> bool:
    return _MISSING.fullmatch(text) is not None or text in (marks or ())


def number(text: str, decimal: str) -> float | None:
    """Parse a number with this decimal mark, allowing digit groups, currency and brackets."""
    if isinstance(text, Stored) or (decimal == "." and _PLAIN.fullmatch(text)):
        return float(text)
    if scaled := _SCALED.fullmatch(text):
        value = number(scaled[1], decimal)
        return value and float(f"{value * 1000 ** ('kmb'.index(scaled[2].lower()) + 1):.15g}")
    dressed = _DRESSED.fullmatch(text.translate(_DASHES))
    if dressed is None or (digits := _DIGITS[decimal].fullmatch(dressed[4])) is None:
        return None
    signs = [sign for sign in dressed.group(1, 2, 3, 5) if sign]
    if len(signs) > 1:
        return None
    plain = dressed[4].replace(digits[1] or " ", "").replace(decimal, ".").lower().replace("d", "e")
    return -float(plain) if signs and signs != ["+"] else float(plain)


def is_plain(text: str) -> bool:
    return _PLAIN.fullmatch(text) is not None


def any_number(text: str) -> float | None:
    value = number(text, ".")
    return number(text, ",") if value is None else value


@lru_cache(maxsize=2**15, typed=True)  # finding the layout asks about the same cells many times
def is_number(text: str) -> bool:
    return _PLAIN.fullmatch(text) is not None or any_number(text) is not None


def is_failed_formula(text: str) -> bool:
    return _ERROR.fullmatch(text) is not None


def unflagged(text: str) -> str | None:
    """The number, or the mark for a missing one, in a cell that also has a flag."""
    found = _FLAGGED.fullmatch(text)
    return found[1] if found and (found[1] == ":" or is_number(found[1])) else None


def parse_values(
    texts: list[str],
    where: Callable[[int], str],
    separator: str | None,
    declared: list[str],
    options: ReadOptions,
) -> Floats:
    """The values of all data cells, under one decimal mark. `where` names a cell by position."""
    distinct = [text for text in dict.fromkeys(texts) if not is_missing(text, options.missing)]

    def cell(text: str) -> str:
        return f"{text!r} ({where(texts.index(text))})"

    decimal = options.decimal or _decimal_mark(distinct, cell, separator)
    values = {}
    for text in distinct:
        if (value := number(text, decimal)) is None or np.isinf(value):
            raise ValueError(
                f"{cell(text)} is not a finite number: list it with --missing, or set the value "
                "columns with --columns, the label columns with --labels, or --decimal"
            )
        values[text] = value
    marks = {any_number(mark) for mark in (*(options.missing or ()), *declared)}
    if not (values := {text: value for text, value in values.items() if value not in marks}):
        raise ValueError("the table holds no number")
    percent = [text for text in values if text.endswith("%")]
    if percent and (bare := next((t for t in values if "%" not in t and values[t]), None)):
        raise ValueError(
            f"{cell(percent[0])} is a percentage but {cell(bare)} is not: use one unit"
        )
    array = np.array([values.get(text, np.nan) for text in texts])
    return without_marks(array, options, name=lambda index: (texts[index], cell(texts[index])))


def shortest(number: float) -> float:
    """The decimal that a float32 stands for, or a float64 without the error of unpacking."""
    with np.errstate(over="ignore"):
        single = np.float32(number)
    return float(str(single)) if float(single) == number else float(f"{number:.15g}")


def without_marks(
    values: Floats,
    options: ReadOptions,
    declared: Sequence[str] = (),
    name: Callable[[int], tuple[str, str]] | None = None,
) -> Floats:
    """Set the listed missing-value codes to NaN, and raise on a likely code that is unlisted.

    A likely code is an extreme value such as -999, far from the rest or alone below zero.
    `name` gives a cell's text and its description.
    """
    for mark in (*(options.missing or ()), *declared):
        if (code := any_number(mark)) is not None:
            with np.errstate(over="ignore"):
                values[(values == code) | (values == float(np.float32(code)))] = np.nan
    ends = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    if options.missing is not None or not any(looks_like_code(shortest(x)) for x in ends):
        return values
    rest, found = np.unique(values[~np.isnan(values)]).tolist(), []
    for end in (0, -1):
        while len(rest) > 3 and looks_like_code(shortest(rest[end])):
            found.append(rest.pop(end))
    span = rest[-1] - rest[0]
    found = [x for x in found if max(rest[0] - x, x - rest[-1]) > 2 * span or x < 0 <= rest[0]]
    if found and not any(abs(x) > HUGE for x in (rest[0], rest[-1])):
        places = (int(np.argmax(values.ravel() == mark)) for mark in found)
        texts, cells = zip(
            *(name(i) if name else (repr(shortest(values.flat[i])),) * 2 for i in places),
            strict=True,
        )
        they = "looks like a mark" if len(found) == 1 else "look like marks"
        raise ValueError(
            f"{' and '.join(cells)} {they} for a missing value: pass --missing={','.join(texts)} "
            "if so, or --missing='' to keep every number"
        )
    return values


def proven_mark(texts: list[str]) -> str | None:
    """The decimal mark of the first number that is valid with only one of the two marks."""
    readings = (
        (number(text, "."), number(text, ",")) for text in texts if "." in text or "," in text
    )
    return next(
        ("." if b is None else "," for a, b in readings if (a is None) != (b is None)), None
    )


def _decimal_mark(texts: list[str], cell: Callable[[str], str], separator: str | None) -> str:
    marked = [t for t in texts if ("." in t or "," in t) and not isinstance(t, Stored)]
    proof: dict[str, str] = {}
    doubtful = None
    for text in marked:
        if "." in proof and "," not in text and text.count(".") == 1:
            continue
        dot, comma = number(text, "."), number(text, ",")
        if (dot is None) != (comma is None):
            proof.setdefault("." if comma is None else ",", text)
        elif dot != comma:
            doubtful = doubtful or text
    if len(proof) == 2:
        raise ValueError(
            f"{cell(proof['.'])} has a decimal point but {cell(proof[','])} has a decimal comma: "
            "use one of them throughout"
        )
    if proof or doubtful is None:
        return next(iter(proof), ".")
    if "," in doubtful and any(sign in doubtful for sign in "$£¥"):
        return "."
    # Every mark is followed by three digits. Whole numbers in the hundreds point to digit groups.
    whole = [abs(any_number(t) or 0) for t in texts if "." not in t and "," not in t]
    hundreds = bool(whole) and float(np.median(whole)) >= 100
    if "," in doubtful and separator == "," and hundreds:
        return "."
    if "," not in doubtful and separator != ";" and not hundreds:
        return "."
    raise ValueError(
        f"{cell(doubtful)} could have a decimal mark or a thousands mark: "
        "settle it with --decimal . or --decimal ,"
    )
