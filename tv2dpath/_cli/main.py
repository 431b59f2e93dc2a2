"""The entry point: every failure ends as one line and a nonzero exit code."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module

from .._files.cleanup import undo_all, undone_by
from .._files.source import keeping_pipes
from .._model.options import in_flags
from .console import EXPECTED, complain, say
from .parser import build_parser


def run_program() -> int:
    """Run `main` as a standalone program, with its signal and garbage collection settings.

    Numba loads hundreds of thousands of objects. Scanning them for garbage, at start-up and at
    exit, would take a quarter of a short run.
    """
    gc.set_threshold(200_000)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop)
    if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, _stop)
    try:
        return main(alone=True)
    finally:
        gc.freeze()


def _stop(number: int, _: object) -> None:
    """Exit at once. Inside Numba, a KeyboardInterrupt can be lost or become another error."""
    undo_all()
    with suppress(OSError, RuntimeError):  # the signal may have come in the middle of a print
        sys.stdout.flush()
    os.write(2, b"\n" * os.isatty(2) + b"tv2dpath: interrupted\n")
    os._exit(128 + number)


def main(argv: Sequence[str] | None = None, alone: bool = False) -> int:
    """Run a command, and return its exit code.

    `alone` means that the command owns the process, and so ends any helper process that it starts.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = build_parser().parse_args(words)
        arguments.words = words
        os.environ.setdefault("MPLBACKEND", "agg")
        # Imported late because it loads Numba, which --help does not need.
        from .._solvers.first_run import watcher

        watching = undone_by(watcher.end_helper) if alone else nullcontext()
        with warnings.catch_warnings(), keeping_pipes(), watching:
            warnings.simplefilter("always", UserWarning)
            for kind in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", kind)  # they are meant for a library's developers
            warnings.showwarning = lambda message, *_, **__: say(
                f"warning: {in_flags(str(message))}", sys.stderr
            )
            code = int(import_module(f".{arguments.command}", __package__).run(arguments))
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # as when piped into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except EXPECTED as error:
        complain(error)
        return 1
