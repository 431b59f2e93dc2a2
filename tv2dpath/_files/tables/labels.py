"""The signs by which labels differ from data, and whether a first row is a header."""

import itertools
import re
from collections import Counter
from functools import lru_cache

from ..options import ReadOptions
from .cells import any_number, is_failed_formula, is_missing, is_number
from .order import month_number

_LABEL_WORDS = re.compile(
    r"|#|unnamed: ?\d+|(\w+[ _.])?(id|index|idx)"
    r"|(row|col|column|line)s?([ _.]?(names?|no\.?|number))?"
    r"|years?|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år|rok|dates?|datum|fecha|time|timestamp|period"
    r"|quarter|month|monat|mois|mes|week|day|hour|age|cohort|name|label|no\.?|nr\.?",
    re.IGNORECASE,
)


def is_ordered(cells: list[str], even: bool = False) -> bool:
    """Whether these are numbers that strictly rise or fall; with `even`, in equal steps."""
    values = [any_number(cell) for cell in cells]
    numbers = [value for value in values if value is not None]
    steps = [b - a for a, b in itertools.pairwise(numbers)]
    if len(numbers) < len(values) or not all(step * steps[0] > 0 for step in steps):
        return False
    return not even or all(abs(step - steps[0]) <= 1e-6 * abs(steps[0]) for step in steps)


def is_whole(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?\d+", cell) for cell in cells if is_number(cell))


def _is_text(cell: str, options: ReadOptions) -> bool:
    return not (is_number(cell) or is_missing(cell, options.missing) or is_failed_formula(cell))


def is_text_column(cells: list[str], options: ReadOptions) -> bool:
    present = [cell for cell in cells if not is_missing(cell, options.missing)]
    return 2 * sum(not is_number(cell) for cell in present) > len(present)


def stands_out(line: list[str], others: list[list[str]]) -> int:
    """How much a row or column looks like labels beside the others: 0, 1 (unclear) or 2."""
    others = others[:: max(1, len(others) // 50)]
    if len(line) < 2 or not others or not is_ordered(line):
        return 0
    even = len(line) > 2 and is_ordered(line, even=True)
    alike = sum(is_ordered(other, even) for other in others) / len(others)
    lone_integers = is_whole(line) and sum(map(is_whole, others)) <= len(others) / 4
    years = all(re.fullmatch(r"(1[6-9]|20)\d\d", cell) for cell in line) and not any(
        1500 < (any_number(cell) or 0) < 2200 for other in others for cell in other
    )
    if years or (lone_integers and (even or len(line) > 5)):
        return 2
    return int(
        (lone_integers and len(line) > 2) or (alike < 0.25 and len(line) > (3 if even else 7))
    )


def is_header(line: int, first: list[str], rest: list[list[str]], options: ReadOptions) -> bool:
    """Whether a table's first row holds column labels."""
    if not rest:
        return False
    text = [is_text_column([row[i] for row in rest], options) for i in range(len(first))]
    numeric = [i for i in range(len(first)) if not text[i]]
    words = [i for i in numeric if _is_text(first[i], options)]
    values = [first[i] for i in numeric if is_number(first[i])]
    unclear = ValueError(
        f"line {line} ({', '.join(first[:4])}, ...) could be column labels or data: "
        "settle it with --header or --no-header"
    )
    if words == [0] and values and not (is_label_name(first[0]) or is_ordered(values)):
        raise unclear  # the word may head the label column, or be a mistyped number
    if words:
        return len(words) >= len(values) or is_ordered(values)
    cornered = not first[0] or text[0]
    numeric = [i for i in numeric if i > 0 or not cornered]
    evidence = stands_out([first[i] for i in numeric], [[row[i] for i in numeric] for row in rest])
    named_corner = text[0] and _LABEL_WORDS.fullmatch(first[0]) is not None
    if evidence == 2 or named_corner or (evidence and not first[0]):
        return True
    counted = not first[0] and stands_out([row[0] for row in rest], transposed(rest)[1:]) > 0
    if counted or (not first[0] and first[1:] == [str(i) for i in range(len(first) - 1)]):
        return True
    lone_integers = cornered and values and is_whole(values) and not any(map(is_whole, rest))
    if evidence or lone_integers:
        raise unclear
    return False


def is_sibling(header: list[str], index: int) -> bool:
    """Whether a heading belongs to a series with most of the others, as V1 does with V2."""
    patterns, counts = _patterns(tuple(header))
    return len(header) > 1 and 2 * (counts[patterns[index]] - 1) >= len(header) - 1


@lru_cache(maxsize=1)
def _patterns(header: tuple[str, ...]) -> tuple[list[str], Counter[str]]:
    def pattern(place: int, name: str) -> str:
        if re.fullmatch(r"[A-Za-z]", name):
            return f"the alphabet from {ord(name) - place}"
        return "a month" if month_number(name) else re.sub(r"[-+]?\d+([.,]\d+)?", "0", name)

    patterns = list(itertools.starmap(pattern, enumerate(header)))
    return patterns, Counter(patterns)


def is_label_name(name: str) -> bool:
    return _LABEL_WORDS.fullmatch(name) is not None


def filled_on(cells: list[str]) -> list[str]:
    """Fill empty cells forward, since an outer label is often written only where it changes."""
    return list(itertools.accumulate(cells, lambda before, cell: cell or before, initial=""))[1:]


def transposed(rows: list[list[str]]) -> list[list[str]]:
    return [list(column) for column in zip(*rows, strict=True)]
