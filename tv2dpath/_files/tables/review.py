"""The checks that every labelled table passes, whatever its source."""

import numpy as np

from ..._maths.compiled import Floats
from ..content import Table
from ..options import ReadOptions
from . import sequences

# Shares of a total: a distance from the sum that always passes, and the most that rounding excuses.
_CLOSE, _ROUGHEST = 1e-3, 0.03
_FEWEST, _SAMPLE = 3, 40  # cells of a line that must agree, and those that are tried first


def review(table: Table, options: ReadOptions) -> None:
    """Of the labels' order, gaps and spelling, and for totals. It changes the table in place."""
    sequences.review(table, options)
    rows = ["/".join(map(str, table.rows[i])) for i in _totals(table.values)] if table.rows else []
    cols = [str(table.cols[i]) for i in _totals(table.values.T)] if table.cols else []
    for what, labels in (("row", rows), ("column", cols)):
        for label in labels:
            if not any(label in note and "summar" in note for note in table.notes):
                table.notes.append(
                    f"the {what} {label!r} is the sum of the others, but is read as data"
                )


def _totals(values: Floats) -> list[int]:
    """The row that is the sum of all the others, if there is one."""
    if len(values) < 3:
        return []
    candidates = np.flatnonzero(_are_sums(values[:, :_SAMPLE], values[:, :_SAMPLE]))
    found = candidates[_are_sums(values[candidates], values)] if len(candidates) else []
    return [int(row) for row in found] if len(found) == 1 else []


def _are_sums(rows: Floats, values: Floats) -> np.ndarray:
    """For each of these rows of the values."""
    others, sizes = np.nansum(values, axis=0) - rows, np.abs(rows)
    sample = values[:_SAMPLE, :_SAMPLE]
    step = next(
        (
            10.0**-d
            for d in range(4)
            if not np.nanmax(abs(sample - sample.round(d)), initial=0) > 1e-9
        ),
        0,
    )
    rounding = np.minimum(step * len(values) ** 0.5, _ROUGHEST * sizes)
    agree = np.abs(others - rows) <= np.maximum(rounding, _CLOSE * sizes)
    telling = np.count_nonzero(agree & (rows != 0), axis=1) >= _FEWEST
    return np.asarray(telling & (agree | np.isnan(values).any(axis=0)).all(axis=1))
