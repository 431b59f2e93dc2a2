"""Reading a table whose cells are names, such as the varieties of a field."""

import unicodedata
from functools import partial
from typing import Any

import numpy as np

from ..content import Table
from ..options import ReadOptions
from .cells import is_missing
from .order import typed
from .sequences import twins
from .text_rows import Sheet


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


def names_like(sheet: Sheet, like: Table) -> Any:
    """The cells of a sheet that is laid out like a wide table, with or without its labels."""
    (n1, n2), rows = like.values.shape, [row.cells for row in sheet.rows if any(row.cells)]
    if len(rows) < n1 or any(len(row) < n2 for row in rows[-n1:]):
        raise ValueError(f"it does not have the input's {n1} rows and {n2} columns")
    header, body = rows[-n1 - 1][-n2:] if len(rows) > n1 else None, rows[-n1:]
    labels = [tuple(row[:-n2]) for row in body]
    if labels[0] and [tuple(map(str, row)) for row in like.rows or ()] != labels:
        raise ValueError("it does not have the input's row labels, in the same order")
    if (
        header
        and [str(col[-1] if isinstance(col, tuple) else col) for col in like.cols or ()] != header
    ):
        raise ValueError("it does not have the input's column labels, in the same order")
    return np.array([row[-n2:] for row in body], dtype=object)
