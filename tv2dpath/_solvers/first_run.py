"""A process that has to compile says so, once, and shares the work with a second core.

Numba compiles one kernel at a time in a process, and keeps each on disk. So while the caller
compiles the working set, a second process compiles row splitting, which most tables need next.
"""

import atexit
import gc
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import event

from .._maths.kernel_cache import KernelCache
from .threads import available_threads

NOTICE = "tv2dpath: compiling a solver, which is kept for later runs"
NOT_KEPT = "tv2dpath: compiling a solver. To keep it, set NUMBA_CACHE_DIR to a writable folder"
_PACKAGE = __name__.partition(".")[0]


class Watcher(event.Listener):
    """A listener that Numba calls when it compiles a function that it did not find on disk."""

    def __init__(self) -> None:
        self._helper: subprocess.Popen[bytes] | None = None
        self._process, self.is_done = os.getpid(), False
        self._paused_for: Any = None

    def on_start(self, compilation: event.Event) -> None:
        kernel = compilation.data["dispatcher"]
        package, _, module = (kernel.py_func.__module__ or "").partition(".")
        is_worker = multiprocessing.parent_process() is not None or os.getpid() != self._process
        if package == _PACKAGE and gc.isenabled():  # collecting would scan Numba's objects in vain
            self._paused_for = kernel
            gc.disable()
        if self.is_done or package != _PACKAGE or is_worker:
            return
        self.is_done, is_kept = True, isinstance(kernel._cache, KernelCache)
        logging.getLogger(_PACKAGE).warning(NOTICE if is_kept else NOT_KEPT)
        is_for_tables = not module.startswith("_additive")
        if is_kept and is_for_tables and available_threads() > 1 and _can_start_python():
            self._start_helper()

    def on_end(self, compilation: event.Event) -> None:
        """Resume garbage collection. Numba calls this after an error too."""
        if compilation.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()

    def end_helper(self) -> None:
        if self._helper is not None and os.getpid() == self._process:
            self._helper.kill()
            self._helper.wait()

    def _start_helper(self) -> None:
        """Start a fresh interpreter, which is no fork and does not import the caller's script."""
        code, nothing = f"from {__name__} import help_compile as main; main()", subprocess.DEVNULL
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with suppress(OSError):
            self._helper = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                stdin=nothing,
                stdout=nothing,
                stderr=nothing,
                env=environment,
            )
            atexit.register(self.end_helper)
            threading.Thread(target=self._helper.wait, daemon=True).start()  # or it is left defunct


def _can_start_python() -> bool:
    """In a frozen or an embedding program, `sys.executable` would start that program again."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


watcher = Watcher()
event.register("numba:compile", watcher)


def help_compile() -> None:
    """Compile row splitting, in the second process.

    It starts with the kernels that the caller needs last, so that the two do not repeat each
    other's work. The kernels for holes follow.
    """
    import numpy as np

    from .._maths.basis import Coefficients, integrate_columns
    from .._model.penalty import Penalty
    from .problem import Accuracy, Problem, Start
    from .row_split.engine import RowSplit
    from .row_split.iterate import SplitIterate
    from .row_split.row_step import Segments, place_jumps

    gc.disable()
    watcher.is_done = True
    y, holed = np.random.default_rng(0).normal(size=(24, 24)), np.ones((24, 24))
    holed[::5, ::5] = holed[8:16, 8:16] = 0.0
    state = SplitIterate(Problem(y, None, np.ones(24), np.ones(24)))
    for step in (state.cycle, state.coefficients, state.measure):
        step()
    integrate_columns(y.copy())
    place_jumps(*Coefficients.none(), Segments.allocate(y.shape))
    problem = Problem(y * holed, holed, np.ones(24), np.ones(24), Accuracy(1e-2))
    RowSplit(problem).solve(Penalty(1.0), Start([(1.0, Coefficients.none())], 1.0), None)
