"""Taking a stack of images apart, together with the tables that go with it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.alignment import Layout, aligned
from .._input.containers import is_data_array
from .._maths import checks
from .._model.noise import ModelWarning
from .._model.options import TABLES
from .._path.convergence import emit

_TERMS = ("covariates", "factors")


def stack_axis(y: Any, channel_axis: Any) -> int | None:
    """The axis that counts the images, or None for a single image."""
    if is_data_array(y) and isinstance(channel_axis, str):
        channel_axis = y.dims.index(checks.one_of(channel_axis, "dimension", y.dims))
    if channel_axis is None:
        if not (is_data_array(y) and y.ndim == 3):
            return None
        emit(_doubts_of_first_dimension(y))
        return 0
    if not -3 <= checks.whole(channel_axis, "channel_axis", least=-3) < 3:
        raise ValueError(f"channel_axis must be from -3 to 2, not {channel_axis}")
    return int(channel_axis) % 3


def _doubts_of_first_dimension(y: Any) -> list[Warning]:
    """Warn that the first dimension is taken as the stack, unless that is plainly right.

    That is so if it is the shortest, and has at most two entries or has strings for labels.
    """
    stack, rows, cols = y.dims
    if y.shape[0] < min(y.shape[1:]) and (y.shape[0] <= 2 or y[stack].dtype.kind in "OSU"):
        return []
    text = f"y is taken as a stack along {stack!r}, so each table of {rows!r} by {cols!r} is"
    return [ModelWarning(f"{text} fitted on its own. Name the stack's dimension in channel_axis")]


def split_stack(y: Any, arguments: Mapping[str, Any], axis: int) -> list[tuple[Any, dict]]:
    """Each image, with its own tables by the names of their arguments."""
    stack: Any = y if is_data_array(y) else checks.real_array(y, "y")
    if stack.ndim != 3 or stack.size == 0:
        raise ValueError(f"with channel_axis, y must be 3-D and not empty, but it is {stack.shape}")

    shape, layout = stack.shape, Layout.of(stack)

    def planes(table: Any, name: str) -> list[Any]:
        """One table for each image. A table that is not 3-D is repeated for every image."""
        if layout and is_data_array(table) and (table.ndim == 3 or stack.dims[axis] in table.dims):
            table = aligned(table, layout, name)
            table = np.broadcast_to(table, np.where(np.equal(table.shape, 1), shape, table.shape))
        if np.ndim(table) != 3:
            return [table] * shape[axis]
        if np.shape(table) != shape:
            raise ValueError(f"{name} has shape {np.shape(table)}, but y has shape {shape}")
        return list(np.moveaxis(np.asanyarray(table), axis, 0))

    images = stack.transpose(stack.dims[axis], ...) if layout else np.moveaxis(stack, axis, 0)
    split = {name: planes(arguments[name], name) for name in TABLES}
    for kind in _TERMS:
        if isinstance(terms := arguments[kind], Mapping):
            each = {name: planes(table, name) for name, table in terms.items()}
            split[kind] = [{name: each[name][i] for name in each} for i in range(stack.shape[axis])]
    return [
        (image, {**arguments, **{name: tables[i] for name, tables in split.items()}})
        for i, image in enumerate(images)
    ]
