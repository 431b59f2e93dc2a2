"""Reading a table whose cells are names, such as the varieties of a field."""

import unicodedata
from functools import partial
from typing import Any

import numpy as np

from ..content import Table
from ..options import ReadOptions
from .cells import is_missing
from .order import typed


def as_levels(text: Any, options: ReadOptions, notes: list[str]) -> Any:
    """Cells of text as labels: numbers if all are, and None for a missing one.

    Unicode's several forms of one letter are merged, since nobody can see a difference.
    """
    text = np.vectorize(partial(unicodedata.normalize, "NFC"), otypes=[object])(text)
    names = [
        name
        for name in dict.fromkeys(text.ravel())
        if name not in ("", "NA", *(options.missing or ()))
    ]
    if all(
        isinstance(level, int | float) for level in typed([n for n in names if not is_missing(n)])
    ):
        names = [name for name in names if not is_missing(name)]
    notes += twins(names, "level")
    levels = dict(zip(names, typed(names), strict=True))
    return np.array([levels.get(name) for name in text.ravel()], dtype=object).reshape(text.shape)


def twins(labels: list[str], what: str) -> list[str]:
    """A note on labels that differ only in case, in a full stop or in their Unicode form."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (twin := seen.setdefault(plain, label)) != label:
            how = "case" if twin.casefold() == label.casefold() else "their Unicode form"
            how = "a full stop" if twin.endswith(".") != label.endswith(".") else how
            return [f"{twin!r} and {label!r} differ only in {how}, but are read as two {what}s"]
    return []


def tables_of_names(rows: list[list[str]], shape: tuple[int, ...]) -> list[Table]:
    """The possible readings of these rows as a table of this shape or its transpose.

    Extra rows above and columns to the left are taken for labels.
    """
    rows, tables = [row for row in rows if any(row)], []
    for n1, n2 in dict.fromkeys((shape[::-1], shape)):
        if len(rows) >= n1 and all(len(row) >= n2 for row in rows[-n1:]):
            body, header = rows[-n1:], rows[-n1 - 1] if len(rows) > n1 else []
            levels = [typed(list(c)) for c in zip(*(row[:-n2] for row in body), strict=False)]
            table = Table(np.array([row[-n2:] for row in body], dtype=object))
            table.rows, table.cols = (
                list(zip(*levels, strict=True)) or None,
                typed(header[-n2:]) or None,
            )
            table.row_names = tuple([*header[:-n2], *[""] * len(levels)][: len(levels)])
            if (n1, n2) == shape or (table.rows and table.cols):
                tables.append(table)
    if not tables:
        raise ValueError("it does not have the input's {} rows and {} columns".format(*shape))
    return tables
