"""Taking a stack of images apart, together with the tables that go with it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._maths import checks
from .._path.containers import by_position, is_data_array, matched

_TABLES, _TERMS = ("weights", "exposure", "trials"), ("covariates", "factors")


def stack_axis(y: Any, channel_axis: Any) -> int | None:
    """The axis that counts the images, or None for a single image."""
    if is_data_array(y) and isinstance(channel_axis, str):
        channel_axis = y.dims.index(checks.one_of(channel_axis, "dimension", y.dims))
    if channel_axis is None:
        return 0 if is_data_array(y) and y.ndim == 3 else None
    if not -3 <= checks.whole(channel_axis, "channel_axis", least=-3) < 3:
        raise ValueError(f"channel_axis must be from -3 to 2, not {channel_axis}")
    return int(channel_axis) % 3


def split_stack(y: Any, arguments: Mapping[str, Any], axis: int) -> list[tuple[Any, dict]]:
    """Each image, with its own tables by the names of their arguments."""
    stack: Any = y if is_data_array(y) else checks.real_array(y, "y")
    if stack.ndim != 3 or stack.size == 0:
        raise ValueError(f"with channel_axis, y must be 3-D and not empty, but it is {stack.shape}")

    def planes(table: Any, name: str) -> list[Any]:
        if is_data_array(table) and not set(table.dims) & set(getattr(stack, "dims", ())):
            dimensions = [
                d for i, d in enumerate(getattr(stack, "dims", ())) if table.ndim == 3 or i != axis
            ]
            table = by_position(table, [stack.get_index(d) for d in dimensions], name)
        if np.ndim(table := matched(table, stack, name)) != 3:
            return [table] * stack.shape[axis]
        if np.shape(table) != stack.shape:
            raise ValueError(f"{name} has shape {np.shape(table)}, but y has shape {stack.shape}")
        if is_data_array(table):
            return list(table.transpose(table.dims[axis], ...))
        return list(np.moveaxis(np.asanyarray(table), axis, 0))

    split = {name: planes(arguments[name], name) for name in _TABLES}
    for kind in _TERMS:
        if isinstance(terms := arguments[kind], Mapping):
            each = {name: planes(table, name) for name, table in terms.items()}
            split[kind] = [{name: each[name][i] for name in each} for i in range(stack.shape[axis])]
    return [
        (image, {**arguments, **{name: tables[i] for name, tables in split.items()}})
        for i, image in enumerate(planes(stack, "y"))
    ]
