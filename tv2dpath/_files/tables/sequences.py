"""What a table's labels show: their natural order, their gaps, and their twins."""

import re
import unicodedata
from typing import Any

import numpy as np

from ..content import Table
from ..options import ReadOptions
from .order import natural_order

_LEAST_LABELS, _REGULAR = 5, 0.75  # for a sequence; and the share of its steps that are the least
_STRAY = 100  # times the labels: a gap of so many steps is a slip, and no gap
_DATE = re.compile(r"\d{4}-(0[1-9]|1[0-2])(-\d\d)?")


def review(table: Table, options: ReadOptions) -> None:
    for axis, what in enumerate(("row", "column")):
        if (labels := _labels(table, axis)) is None:
            continue
        if isinstance(labels[0], str):
            table.notes += twins(labels, what)
            # A pivot table sorts text as text.
            if not table.long_names and len(labels) > 2 and labels == sorted(set(labels)):
                ordered = natural_order(labels, "dmy", dates_too=False)[0]
                if ordered != labels and len(ordered) == len(labels):
                    _rearrange(table, axis, labels := ordered)
                    table.notes.append(f"the {what}s were sorted as text, and are put in order")
        if options.gaps != "keep" and (whole := _regular(labels)) is not None:
            if options.gaps == "fill":
                _rearrange(table, axis, whole.filled(what, table.values.shape[1 - axis], options))
            else:
                before, after = whole.first_gap
                table.notes.append(
                    f"the {what}s skip from {before} to {after}, as if neighbours: "
                    "insert the absent ones with --gaps fill, or accept that with --gaps keep"
                )


class _Sequence:
    """Labels in equal steps, but for some gaps."""

    def __init__(self, labels: list[Any], points: Any, step: Any) -> None:
        gap = int(np.argmax(np.diff(points) != step))
        self.first_gap, self._labels, self._points, self._step = (
            labels[gap : gap + 2],
            labels,
            points,
            step,
        )

    def filled(self, what: str, across: int, options: ReadOptions) -> list[Any]:
        points, step = self._points, self._step
        steps = np.diff(points) // step
        if steps[widest := int(steps.argmax())] > _STRAY * len(points):
            stray, other = self._labels[widest : widest + 2][
                :: -1 if 2 * widest >= len(steps) - 1 else 1
            ]
            raise ValueError(
                f"the {what} label {stray} lies {steps[widest]:,} steps from {other}, too far to "
                "fill the gap: mend that label, or pass --gaps keep"
            )
        options.check_size(int(steps.sum()) + 1, across)
        every = np.arange(points[0], points[-1] + step, step)
        return list((every if every.dtype.kind == "i" else every.astype(str)).tolist())


def _regular(labels: list[Any]) -> _Sequence | None:
    """For whole numbers, ISO days and ISO months."""
    if len(labels) < _LEAST_LABELS:
        return None
    if isinstance(labels[0], int) or all(
        isinstance(x, float) and x % 1 == 0 and abs(x) < 2**53 for x in labels
    ):
        points = np.array(labels, dtype=np.int64)
    elif isinstance(labels[0], str) and all(
        _DATE.fullmatch(s) and len(s) == len(labels[0]) for s in labels
    ):
        try:
            points = np.array(labels, dtype="datetime64")
        except ValueError:
            return None
    else:
        return None
    steps = np.diff(points)
    step = steps[np.abs(steps).argmin()]
    if not step or (steps % step).any() or (steps // step < 1).any():
        return None
    return _Sequence(labels, points, step) if _REGULAR <= np.mean(steps == step) < 1 else None


def twins(labels: list[str], what: str) -> list[str]:
    """A note on labels that look alike: they differ in case, or in how Unicode spells a letter."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (
            twin := seen.setdefault(
                unicodedata.normalize("NFKC", label).casefold().rstrip("."), label
            )
        ) != label:
            how = "case" if twin.casefold() == label.casefold() else "their Unicode form"
            how = "a full stop" if twin.endswith(".") != label.endswith(".") else how
            return [f"{twin!r} and {label!r} differ only in {how}, but are read as two {what}s"]
    return []


def _labels(table: Table, axis: int) -> list[Any] | None:
    """None unless there is a single level of them."""
    if axis == 0:
        return [row[0] for row in table.rows] if table.rows and len(table.row_names) == 1 else None
    return table.cols if table.cols and not isinstance(table.cols[0], tuple) else None


def _rearrange(table: Table, axis: int, labels: list[Any]) -> None:
    """To these labels. A new one gets missing cells."""
    places = {label: place for place, label in enumerate(_labels(table, axis) or ())}
    picks = [places.get(label, -1) for label in labels]

    def taken(array: Any, fill: Any) -> Any:
        spare = np.full_like(array.take([0], axis), fill)
        return np.concatenate([array, spare], axis).take(picks, axis)

    table.values = taken(table.values, np.nan)
    table.present = None if table.present is None else taken(table.present, False)
    table.beside = {name: taken(values, np.nan) for name, values in table.beside.items()}
    table.others = {name: taken(text, "") for name, text in table.others.items()}
    if axis == 0:
        table.rows = [(label,) for label in labels]
    else:
        table.cols = labels
