"""Checks of arguments, with errors that name the cause."""

from __future__ import annotations

import numbers
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # the command's parser loads this file, and should not wait for Numba
    from .compiled import Floats, Shape


def is_a(value: Any, module: str, kind: str) -> bool:
    """`isinstance` for another library's class, without the cost of importing that."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def is_frame(value: Any) -> bool:
    return is_a(value, "pandas", "DataFrame")


def real_array(value: Any, name: str) -> Floats:
    """A fresh float64 copy in the same units. Masked cells, None and pandas' NA become NaN."""
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is a sparse matrix: pass {name}.toarray()")
    if is_frame(value):
        for column, dtype in value.dtypes.items():
            if dtype.kind in "cmM":
                raise TypeError(f"{name} must be real: column {column!r} is {dtype}")
        plain = all(dtype.kind in "biuf" for dtype in value.dtypes)
        value = value.to_numpy(np.float64 if plain else object, na_value=np.nan)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: its rows differ in length") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex: pass its real and imaginary parts separately")
    if array.dtype.kind == "O":
        for item in array.flat:
            if item is not None and not isinstance(item, numbers.Number | np.bool_):
                raise TypeError(f"{name} must be numeric, but it holds {item!r}")
    elif array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be numeric, but its type is {array.dtype}")
    out = np.array(array, dtype=np.float64, order="C")
    if isinstance(value, np.ma.MaskedArray):
        out[np.ma.getmaskarray(value)] = np.nan
    return out


def matrix(value: Any, name: str = "y", shape: Shape | None = None) -> Floats:
    """A non-empty 2-D array of finite numbers and NaN."""
    array = real_array(value, name)
    if array.ndim != 2:
        hint = {
            1: f"; pass {name}[None, :] for a single row, or {name}[:, None] for a column",
            3: "; for colour or a stack, use denoise(y, channel_axis=...)",
        }.get(array.ndim, "")
        raise ValueError(f"{name} must be 2-D, but it is {array.ndim}-D {array.shape}{hint}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but y has shape {shape}")
    infinite = np.isinf(array)
    if infinite.any():
        row, col = np.argwhere(infinite)[0]
        raise ValueError(f"{name} is infinite at row {row}, column {col}; NaN marks a missing cell")
    return array


def spread(value: Any, name: str, shape: Shape) -> Floats:
    """A matrix of this shape. A single row or column is broadcast to it."""
    array = matrix(value, name)
    if array.shape not in (shape, (shape[0], 1), (1, shape[1])):
        raise ValueError(f"{name} has shape {array.shape}, but y has shape {shape}")
    return array if array.shape == shape else np.broadcast_to(array, shape).copy()


def complete_matrix(value: Any, name: str, shape: Shape | None = None) -> Floats:
    array = matrix(value, name, shape)
    if np.isnan(array).any():
        raise ValueError(f"{name} has missing cells (NaN), but it must be complete")
    return array


def non_negative(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if np.isnan(number):
        raise ValueError(f"{name} is NaN; it must be a non-negative number")
    if not 0 <= number < np.inf:
        raise ValueError(f"{name} must be finite and non-negative, not {number}")
    return number


def positive(value: Any, name: str) -> float:
    if isinstance(value, numbers.Real) and value <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return non_negative(value, name)


def whole(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def switch(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def image_shape(value: Any) -> Shape:
    """A pair of positive sides."""
    if np.ndim(value) != 1 or len(value) != 2:
        raise ValueError(f"shape must be a pair (rows, columns), not {value!r}")
    return whole(value[0], "the number of rows"), whole(value[1], "the number of columns")


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
    return value
