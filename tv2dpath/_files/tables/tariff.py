"""A model's tables, as the sheets of a workbook."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

import numpy as np

from ..._additive.details import listed_tables
from ..._additive.knots import free_knots
from ..._additive.model import AdditiveModel
from ..._additive.reading import instructions
from ..._additive.survival.model import SurvivalModel
from ..._additive.tables import VALUE_NAMES, sides_of, unseen_value
from ..._additive.terms import FittedTerm
from .write import frame_rows, write_workbook

_LONGEST_NAME = 31
_FIRST_SHEETS = "summary", "terms", "path"
_LAST_SHEETS = "(baseline)", "(levels)", "(how to apply)", "(free terms)"


def write_tariff(
    stream: BinaryIO, model: AdditiveModel, facts: Mapping[str, Any], details: bool = False
) -> None:
    """Write sheets for the summary, the terms, the path, and each term that has a knot.

    Then come a survival model's baseline, the bands of merged levels, the instructions, and
    the free terms' estimates.
    """
    terms, tables = model.listed_terms().drop(columns="features"), listed_tables(model, details)
    names = _sheet_names(terms.index[terms.n_knots > 0])
    shapes = terms.pop("shape")
    listed = terms.assign(sheet=terms.index.map(names), shape=shapes).reset_index()
    first = map(list, facts.items()), frame_rows(listed), frame_rows(model.path_)
    sheets: dict[str | None, Iterable[list[Any]]] = dict(zip(_FIRST_SHEETS, first, strict=True))
    for term, name in names.items():
        is_listed = [
            any(isinstance(cell, tuple) for cell in own[:1]) for _, own in tables[term].items()
        ]
        table = tables[term].loc[:, ~np.array(is_listed)]
        sheets[name] = frame_rows(table.reset_index(allow_duplicates=True))
    free = free_knots(model).rename_axis("knot").reset_index()
    every = {p + k: term for p, own in model.parts.items() for k, term in own.terms.items()}
    by_sheet = {sheet: every[name] for name, sheet in names.items()}
    baseline = list(frame_rows(model.baseline_)) if isinstance(model, SurvivalModel) else []
    how = _how_to_apply(model, by_sheet, details)
    last = baseline, _levels(model, by_sheet), how, list(frame_rows(free))
    sheets |= {name: rows for name, rows in zip(_LAST_SHEETS, last, strict=True) if len(rows) > 1}
    write_workbook(stream, sheets)


def _levels(model: AdditiveModel, sheets: dict[str, FittedTerm]) -> list[list[Any]]:
    """The band of each level, wherever a band has several."""
    rows = [["sheet", "feature", "level", "band"]]
    for sheet, term in sheets.items():
        for owner, side in zip(term.owners, sides_of(term, model.features), strict=True):
            feature = model.features[owner - 1]
            if feature.axis is None and len(side.labels) < feature.n_bins:
                own = zip(feature.levels.tolist(), side.of_bins.tolist(), strict=False)
                rows += [[sheet, feature.name, level, side.labels[line]] for level, line in own]
    return rows


def _how_to_apply(
    model: AdditiveModel, sheets: dict[str, FittedTerm], details: bool
) -> list[list[Any]]:
    shown = np.exp if model.family.has_link else float
    rows: list[list[Any]] = [[sentence] for sentence in instructions(model, details)]
    rows += [
        ["Each term has a sheet. Where a band has several levels, the sheet (levels) lists them."],
        ["A level or a missing value that a sheet does not list takes the value below."],
        [],
        ["sheet", f"{VALUE_NAMES[model.family.link_name]} if not listed"],
    ]
    return rows + [[sheet, float(shown(unseen_value(term)))] for sheet, term in sheets.items()]


def _sheet_names(terms: Iterable[str]) -> dict[str, str]:
    """A valid sheet name for each term: short, unique ignoring case, with no banned character."""
    names, taken = {}, {*_FIRST_SHEETS, "history", *_LAST_SHEETS}
    for term in terms:
        stem = re.sub(r"[\\/*?\[\]'\x00-\x1f]", "_", term.replace(":", " x ")) or "_"
        name, count = stem[:_LONGEST_NAME], 1
        while name.casefold() in taken:
            ending = f" ({(count := count + 1)})"
            name = stem[: _LONGEST_NAME - len(ending)] + ending
        names[term] = name
        taken.add(name.casefold())
    return names
