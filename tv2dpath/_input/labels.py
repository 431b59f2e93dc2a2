"""A table's labels, and how messages use them to name a cell."""

from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Mask


class Labels(NamedTuple):
    """A table's row and column labels, each a pandas Index."""

    rows: Any
    cols: Any


def first_cell(cells: Mask, labels: Labels | None) -> str:
    row, col = np.argwhere(cells)[0]
    if cells.shape[1] == 1:
        has_label = labels is not None and labels.rows[row] != row
        return f"row {row} ({labels.rows[row]})" if labels and has_label else f"row {row}"
    name = f"row {row}, column {col}"
    if labels is None or (labels.rows[row], labels.cols[col]) == (row, col):
        return name
    return f"{name} ({labels.rows[row]}, {labels.cols[col]})"


def refuse_cells(bad: Mask, values: Floats, labels: Labels | None, rule: str) -> None:
    if bad.any():
        raise ValueError(f"{rule}, but there is {values[bad][0]:g} at {first_cell(bad, labels)}")
