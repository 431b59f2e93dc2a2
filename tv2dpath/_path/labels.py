"""A table's labels, and the tables that must share them."""

from typing import Any, NamedTuple

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Mask
from .containers import (
    as_pandas,
    by_position,
    have_swapped_names,
    is_data_array,
    is_numbered,
    matched,
    places_in,
)


class Labels(NamedTuple):
    """A table's row and column labels, each a pandas Index."""

    rows: Any
    cols: Any


def first_cell(cells: Mask, labels: Labels | None) -> str:
    row, col = np.argwhere(cells)[0]
    name = f"row {row}, column {col}"
    if labels is None or (labels.rows[row], labels.cols[col]) == (row, col):
        return name
    return f"{name} ({labels.rows[row]}, {labels.cols[col]})"


def refuse_cells(bad: Mask, values: Floats, labels: Labels | None, rule: str) -> None:
    if bad.any():
        raise ValueError(f"{rule}, but there is {values[bad][0]:g} at {first_cell(bad, labels)}")


def aligned(table: Any, labels: Labels | None, name: str) -> Any:
    """Refuse a DataFrame whose labels are not y's. Default labels go by position.

    A DataArray is matched by name if it shares one with y's axes, and otherwise goes by position.
    """
    if labels is not None and is_data_array(table):
        dimensions = [side.name for side in labels]
        if None in dimensions or not set(dimensions) & set(table.dims):
            return by_position(table, labels, name)
        shape = len(labels.rows), len(labels.cols)
        axes = {side.name: side for side in labels if not is_numbered(side)}
        y = type(table)(np.zeros(shape), dims=dimensions, coords=axes)
        return matched(table, y, name).to_numpy()
    table = as_pandas(table, name)
    if labels is None or not checks.is_frame(table):
        return table
    if have_swapped_names(labels, table.axes):
        table = table.T
    for side, ours, theirs in zip(("row", "column"), labels, table.axes, strict=True):
        if len(ours) != len(theirs) or ours.equals(theirs):
            continue  # a wrong shape has a message of its own
        places = places_in(theirs, ours) if theirs.is_unique else np.full(len(ours), -1)
        if (places == np.arange(len(ours))).all():
            continue
        mine, its = [str(label) for label in ours], [str(label) for label in theirs]
        default = [str(place) for place in range(len(mine))]
        if mine != its and (places.min() >= 0 or set(mine) == set(its)):
            raise ValueError(f"{name} has y's labels in another order: use .reindex_like(y)")
        if its not in (mine, default) and (mine != default or set(mine) & set(its)):
            wanted, found = next(pair for pair in zip(mine, its, strict=True) if len(set(pair)) > 1)
            raise ValueError(
                f"{name} has the {side} label {found} where y has {wanted}: align it with "
                ".reindex_like(y), or pass .to_numpy() to go by position"
            )
    return table
