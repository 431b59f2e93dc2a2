"""From the text of a table's cells to numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..._maths.compiled import Floats
from ..options import ReadOptions

_MISSING = re.compile(
    r"|n\.?/?a\.?|n\.?d\.?|[-+]?nan|null|none|nil|missing|<na>|#n/a|#nv|\?+|\*+|\.+|…|:|[-\u2010-\u2015\u2212]+",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DRESSED = re.compile(r"(\()?([-+])?\s*[$€£¥]?\s*([-+])?([\d.,].*?)\s*[$€£¥%]?\s*(-)?(?(1)\))")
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
_SENTINEL = re.compile(r"-9{2,}(\.9+|\.0)?|9{3,}(\.9+|\.0)?")


class Stored(str):
    """A number from a spreadsheet, whose reading no decimal mark can change."""


def is_missing(text: str, marks: Sequence[str] | None = None) -> bool:
    return _MISSING.fullmatch(text) is not None or text in (marks or ())


def number(text: str, decimal: str) -> float | None:
    """The value under one decimal mark, allowing for digit groups, currency and brackets."""
    if isinstance(text, Stored) or (decimal == "." and _PLAIN.fullmatch(text)):
        return float(text)
    dressed = _DRESSED.fullmatch(text.translate(_DASHES))
    if dressed is None or (digits := _DIGITS[decimal].fullmatch(dressed[4])) is None:
        return None
    signs = [sign for sign in dressed.group(1, 2, 3, 5) if sign]
    if len(signs) > 1:
        return None
    plain = dressed[4].replace(digits[1] or " ", "").replace(decimal, ".").lower().replace("d", "e")
    return -float(plain) if signs and signs != ["+"] else float(plain)


def any_number(text: str) -> float | None:
    value = number(text, ".")
    return number(text, ",") if value is None else value


def is_number(text: str) -> bool:
    return any_number(text) is not None


def parse_values(
    texts: list[str], where: Callable[[int], str], separator: str | None, options: ReadOptions
) -> Floats:
    """The values of all data cells, under one decimal mark. `where` names a cell by position."""
    distinct = [text for text in dict.fromkeys(texts) if not is_missing(text, options.missing)]

    def cell(text: str) -> str:
        return f"{text!r} ({where(texts.index(text))})"

    decimal = options.decimal or _decimal_mark(distinct, cell, separator)
    marks = {any_number(mark) for mark in options.missing or ()}
    values = {}
    for text in distinct:
        if (value := number(text, decimal)) is None or np.isinf(value):
            raise ValueError(
                f"{cell(text)} is not a finite number: list it with --missing, or set the value "
                "columns with --columns, the label columns with --labels, or --decimal"
            )
        if value not in marks:
            values[text] = value
    if not values:
        raise ValueError("the table holds no number")
    percent = [text for text in values if text.endswith("%")]
    if percent and (bare := next((t for t in values if "%" not in t and values[t]), None)):
        raise ValueError(
            f"{cell(percent[0])} is a percentage but {cell(bare)} is not: use one unit"
        )
    if options.missing is None:
        _refuse_sentinel(values, cell)
    return np.array([values.get(text, np.nan) for text in texts])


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


def _refuse_sentinel(values: dict[str, float], cell: Callable[[str], str]) -> None:
    """A lone -999, far from all else, is more likely a mark than a measurement."""
    ordered = np.unique(list(values.values()))
    if len(ordered) < 4:
        return
    for extreme, rest in ((ordered[0], ordered[1:]), (ordered[-1], ordered[:-1])):
        far = np.abs(rest - extreme).min() > 2 * np.ptp(rest)
        if far and _SENTINEL.fullmatch(str(extreme)):
            text = next(text for text, value in values.items() if value == extreme)
            raise ValueError(
                f"{cell(text)} looks like a mark for a missing value: "
                f"pass --missing={text} if it is, or --missing='' to keep it as a number"
            )
