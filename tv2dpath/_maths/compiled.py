"""Array types, and the one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

from .kernel_cache import KernelCache

Floats = npt.NDArray[np.float64]
Ints = npt.NDArray[np.int64]
Mask = npt.NDArray[np.bool_]
Shape = tuple[int, int]

EPS = float(np.finfo(np.float64).eps)

# Numba tests a signed index for being negative, which keeps a loop from vectorising.
unsigned: Any = numba.uint64
# Numba compiles a kernel once more for each literal number that it is called with.
signed: Any = numba.int64

_REORDER = {"contract", "reassoc", "nsz"}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def for_kernels(array: Any) -> Any:
    """The array made contiguous and writable, since any other kind would recompile a kernel."""
    return np.require(array, requirements=["C", "W"])


def _compile(
    function: _Function, fastmath: set[str], inner: bool = False, counts: bool = True
) -> _Function:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": inner,
        "_nrt": counts,
    }
    compiled: Any = numba.njit(**options)(function)
    # With no writable folder, beside the install or in the user's cache, each run compiles.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compile(function, {"contract"})


def outer_kernel(function: _Function) -> _Function:
    """Compile a kernel that passes its arrays on to other kernels, and allocates none.

    Reference counting, which would be much of its code, is off in it and in the kernels it calls.
    """
    return _compile(function, {"contract"}, counts=False)


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only other kernels may call. Without a Python entry it compiles faster."""
    return _compile(function, {"contract"}, inner=True)


def inner_reduction_kernel(function: _Function) -> _Function:
    return _compile(function, _REORDER, inner=True)


def reduction_kernel(function: _Function) -> _Function:
    """As `kernel`, and let sums be reordered so that they vectorise."""
    return _compile(function, _REORDER)
