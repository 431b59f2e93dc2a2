"""A model's tables, as the sheets of a workbook."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

from ..._additive.knots import free_knots
from ..._additive.model import AdditiveModel
from .write import frame_rows, write_workbook

_LONGEST_NAME = 31
_FREE = "(free terms)"
_FIRST_SHEETS = "summary", "terms", "path"


def write_tariff(stream: BinaryIO, model: AdditiveModel, facts: Mapping[str, Any]) -> None:
    """The facts, the terms, the path, and then a sheet for each term that has a knot.

    The last sheet has the free terms' estimates, if there are any.
    """
    terms, tables = model.terms_.drop(columns="features"), model.tables()
    names = _sheet_names(terms.index[terms.n_knots > 0])
    shapes = terms.pop("shape")
    listed = terms.assign(sheet=terms.index.map(names), shape=shapes).reset_index()
    first = map(list, facts.items()), frame_rows(listed), frame_rows(model.path_)
    sheets: dict[str | None, Iterable[list[Any]]] = dict(zip(_FIRST_SHEETS, first, strict=True))
    for term, name in names.items():
        sheets[name] = frame_rows(tables[term].reset_index(allow_duplicates=True))
    if len(free := free_knots(model)):
        sheets[_FREE] = frame_rows(free.rename_axis("knot").reset_index())
    write_workbook(stream, sheets)


def _sheet_names(terms: Iterable[str]) -> dict[str, str]:
    """Excel wants them short, different in any case, and without some characters."""
    names, taken = {}, {*_FIRST_SHEETS, "history", _FREE}
    for term in terms:
        stem = re.sub(r"[\\/*?\[\]'\x00-\x1f]", "_", term.replace(":", " x ")) or "_"
        name, count = stem[:_LONGEST_NAME], 1
        while name.casefold() in taken:
            ending = f" ({(count := count + 1)})"
            name = stem[: _LONGEST_NAME - len(ending)] + ending
        names[term] = name
        taken.add(name.casefold())
    return names
