"""The role of each column: labels or values. If that is ambiguous, an error asks the user."""

import itertools
import re

from ..options import ReadOptions
from .body import Body
from .cells import is_number
from .labels import is_label_name, is_ordered, is_sibling, stands_out
from .order import month_number


def position(body: Body, name: str) -> int:
    """The index of a column, given its heading or else its number from 1."""
    header = body.header or []
    for fold in (str, str.casefold):
        found = [i for i, heading in enumerate(header) if fold(heading) == fold(name)]
        if len(found) > 1:
            raise ValueError(f"several columns are headed {name!r}: give a number instead")
        if found:
            return found[0]
    if re.fullmatch(r"\d+", name) and 1 <= int(name) <= body.width:
        return int(name) - 1
    known = ", ".join(header[:20]) + ", ..." * (len(header) > 20) or f"1 to {body.width}"
    raise ValueError(f"there is no column {name!r}: the columns are {known}")


def wide_columns(body: Body, options: ReadOptions, notes: list[str]) -> tuple[list[int], list[int]]:
    """The label columns and the value columns of a wide table."""
    taken = [position(body, name) for name, _ in options.where]
    picked = None if options.columns is None else _positions(body, options.columns)
    if options.labels is not None:
        naming = _positions(body, options.labels)
    elif picked is not None:
        marked = _marked_labels(body, options)
        ordered = is_ordered(body.cells(0).listed()) and not is_sibling(body.header or [""], 0)
        naming = [i for i in marked or [0] * ordered if i not in picked]
    else:
        naming = _marked_labels(body, options) or _numeric_labels(body)
    for first, again in itertools.combinations(naming if options.labels is None else (), 2):
        if body.name(first) == body.name(again) and body.top[first] == body.top[again]:
            notes.append(f"left out the second column {body.name(again)}, which repeats the labels")
            taken.append(again)
    naming = [i for i in naming if i not in taken]
    values = [i for i in picked or range(body.width) if i not in (*naming, *taken)]
    if picked is None and body.header is not None:
        for i in [i for i in values if _is_remarks(body, i, options)]:
            values.remove(i)
            if not naming and options.labels is None and len(body.cells(i).distinct) == len(body):
                naming = [i]
            else:
                notes.append(f"left out the text column {body.name(i) or i + 1}")
    if not values:
        raise ValueError("no column is left for the values: check --labels and --columns")
    return naming, values


def beside_columns(body: Body, options: ReadOptions) -> list[int]:
    try:
        return [position(body, name) for name in (*options.beside, *options.naming)]
    except ValueError as error:
        raise ValueError(f"{error}; nor is there a file of that name") from None


def _positions(body: Body, names: tuple[str, ...]) -> list[int]:
    """Columns by name or number, and ranges FIRST:LAST."""
    places: list[int] = []
    for name in names:
        if name.count(":") == 1 and name not in (body.header or ()):
            first, last = (position(body, end) for end in name.split(":"))
            if last < first:
                raise ValueError(f"the range {name!r} runs backwards")
            places += range(first, last + 1)
        else:
            places.append(position(body, name))
    return list(dict.fromkeys(places))


def is_named(body: Body, index: int) -> bool:
    """Whether a heading marks a column of labels. An empty one does so only in the first."""
    header, name = body.header, body.name(index)
    if not header:
        return False
    if name.lower() == "mm" and index:
        return header[index - 1].lower() == "yyyy"
    # YEAR after the twelve months is their summary.
    summary = (
        index > 12
        and all(map(month_number, header[index - 12 : index]))
        and is_label_name(header[0])
    )
    return is_label_name(name) and (bool(name) or index == 0) and not summary


def _marked_labels(body: Body, options: ReadOptions) -> list[int]:
    """The leading text columns and those with a label's heading, leaving one for values."""
    places = range(body.width)
    text = itertools.takewhile(lambda i: body.is_text(i, options), places)
    return sorted({*[0] * body.sheet.labelled, *text, *(i for i in places if is_named(body, i))})[
        : body.width - 1
    ]


def _numeric_labels(body: Body) -> list[int]:
    """The first column, if its numbers or its heading set it apart from the rest."""
    header, first = body.header, body.top[0]
    if is_ordered(first) or (header and not is_sibling(header, 0)):
        first = body.cells(0).listed()
    evidence = stands_out(first, body.top[1:])
    if header is not None and is_sibling(header, 0):
        evidence -= 1
    elif header is not None:
        apart = len(header) > 2 and all(is_sibling(header, i) for i in (1, len(header) // 2))
        numbered = all(map(is_number, header[1:])) and len(set(first)) == len(first)
        if evidence == 2 or (apart and (numbered or is_ordered(first))):
            return [0]
        evidence += apart
    if evidence > 0:
        raise ValueError(
            f"the first column ({', '.join(first[:3])}, ...) could be row labels or data: "
            "settle it with --labels 1 or --labels none"
        )
    return []


def _is_remarks(body: Body, index: int, options: ReadOptions) -> bool:
    words = body.is_text(index, options) and not any(map(is_number, body.cells(index).distinct))
    return words and not (body.name(index) and is_sibling(body.header or [], index))
