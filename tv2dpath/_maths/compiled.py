"""Array types, and the one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Ints = npt.NDArray[np.int64]
Mask = npt.NDArray[np.bool_]
Shape = tuple[int, int]

EPS = float(np.finfo(np.float64).eps)

# Numba tests a signed index for being negative, which keeps a loop from vectorising.
unsigned: Any = numba.uint64

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, fastmath: set[str], inner: bool = False) -> _Function:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": inner,
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile on each run.
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compile(function, {"contract"})


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only other kernels may call. Without a Python entry it compiles faster."""
    return _compile(function, {"contract"}, inner=True)


def reduction_kernel(function: _Function) -> _Function:
    """As `kernel`, and let sums be reordered so that they vectorise."""
    return _compile(function, {"contract", "reassoc", "nsz"})
