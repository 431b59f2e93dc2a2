"""A file that can be read more than once, even if it came through a pipe."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from .atomic import FileName
from .cleanup import undone_by

STANDARD_INPUT = "-"

_copies: ContextVar[tuple[ExitStack, dict[str, Path]] | None] = ContextVar("copies", default=None)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    folder = tempfile.mkdtemp(prefix="tv2dpath-")
    with undone_by(lambda: shutil.rmtree(folder, ignore_errors=True)):
        yield Path(folder)


@contextmanager
def keeping_pipes() -> Iterator[tuple[ExitStack, dict[str, Path]]]:
    """Until the outermost such block ends, a pipe that is named again gives the same bytes."""
    with ExitStack() as stack:
        token = _copies.set(state := _copies.get() or (stack, {}))
        try:
            yield state
        finally:
            _copies.reset(token)


@contextmanager
def readable(file: FileName) -> Iterator[Path]:
    """The file itself, or a temporary copy of all that a pipe or standard input holds."""
    name = os.fspath(file)
    if os.path.isfile(name):
        yield Path(name)
        return
    with keeping_pipes() as (stack, copies):
        if name not in copies:
            copy = stack.enter_context(temporary_folder()) / Path(name).name
            with ExitStack() as files:
                pipe = (
                    sys.stdin.buffer
                    if name == STANDARD_INPUT
                    else files.enter_context(open(name, "rb"))
                )
                shutil.copyfileobj(pipe, files.enter_context(copy.open("wb")))
            copies[name] = copy
        yield copies[name]
