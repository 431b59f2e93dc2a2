"""A command that has to compile says so, and shares the work with a second core.

Numba compiles one kernel at a time in a process, and keeps each on disk. So while the command
compiles the working set, a second process compiles row splitting, which most tables need next.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event

from .._files.cleanup import undone_by
from .._maths.kernel_cache import KernelCache
from .._solvers.threads import available_threads
from .console import say

NOTICE = "tv2dpath: compiling a solver, which is kept for later runs"


class _Watcher(event.Listener):
    """Numba calls it for a kernel that it did not find on disk."""

    def __init__(self) -> None:
        self.helper: subprocess.Popen[bytes] | None = None
        self._seen = False

    def on_start(self, compilation: event.Event) -> None:
        if self._seen:
            return
        self._seen = True
        say(NOTICE, sys.stderr)
        kept = isinstance(compilation.data["dispatcher"]._cache, KernelCache)
        if kept and available_threads() > 1:
            command, nothing = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            same_package = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):
                self.helper = subprocess.Popen(
                    command, stdin=nothing, stdout=nothing, stderr=nothing, env=same_package
                )

    def on_end(self, compilation: event.Event) -> None:
        """Numba requires it."""

    def end_helper(self) -> None:
        if self.helper is not None:
            self.helper.kill()
            self.helper.wait()


@contextmanager
def watching_compilation() -> Iterator[None]:
    """The second process never outlives the block."""
    watcher = _Watcher()
    with undone_by(watcher.end_helper), event.install_listener("numba:compile", watcher):
        yield


def compile_row_splitting() -> None:
    """For complete data, and then for data with holes, small and large."""
    from .._maths.basis import Coefficients
    from .._model.penalty import Penalty
    from .._solvers.problem import Accuracy, Problem, Start
    from .._solvers.row_split.engine import RowSplit

    y, holed = np.random.default_rng(0).normal(size=(24, 24)), np.ones((24, 24))
    holed[::5, ::5] = holed[8:16, 8:16] = 0.0
    for weights in (None, holed):
        values = y if weights is None else y * weights
        problem = Problem(values, weights, np.ones(24), np.ones(24), Accuracy(1e-2))
        RowSplit(problem).solve(Penalty(1.0), Start([(1.0, Coefficients.none())], 1.0), None)


if __name__ == "__main__":
    import gc

    gc.disable()
    compile_row_splitting()
