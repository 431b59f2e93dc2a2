"""The disk cache of compiled kernels.

Numba compiles a called kernel into its caller, but checks only the caller's file for changes. Here
each cache file is named after the sources of all kernels instead. The name carries the digest, and
not the index inside, because Numba writes the index first: on a full disk, a new index would lead
to the old code.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_DEFINES_KERNELS = re.compile(rb"^(@|def )\w*kernel\b", re.MULTILINE)
_IMPORTS_CONSTANTS = re.compile(
    rb"^from (\.+)([\w.]+) import (?:[^\n(]*|\([^)]*)\b[A-Z_]{2,}\b", re.MULTILINE
)


@cache
def source_digest() -> str:
    """A hash of every file that defines a kernel, and of those they import constants from."""
    files = set()
    for file in Path(__file__).parents[1].rglob("*.py"):
        if _DEFINES_KERNELS.search(source := file.read_bytes()):
            files.add(file)
            for dots, module in _IMPORTS_CONSTANTS.findall(source):
                files.add(file.parents[len(dots) - 1] / f"{module.decode().replace('.', '/')}.py")
    sources = (file.read_bytes() for file in sorted(files) if file.exists())
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


class KernelCache(caching.FunctionCache):
    """A kernel cache whose read and write errors cause a recompilation, and never fail a fit."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}-"
        name = f"{self._impl.filename_base}.{source_digest()}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, source_digest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            for file in Path(self.cache_path).glob(f"{self._stem}*.nb[ic]"):
                if source_digest() not in file.name:
                    file.unlink(missing_ok=True)
            super().save_overload(sig, data)
