"""Writes that either finish or leave the earlier file whole."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .cleanup import undone_by

FileName = str | os.PathLike[str]


def check_output(file: FileName, inputs: Iterable[FileName] = ()) -> None:
    """Refuse an output that is an input, or that cannot be written."""
    target = _target(file)
    for source in inputs:
        if target.exists() and os.path.exists(source) and target.samefile(source):
            raise ValueError(f"the output {file} is the input {source}: choose another name")
    stream, temporary = _open_beside(target, file)
    stream.close()
    temporary.unlink()


@contextmanager
def atomic_write(file: FileName) -> Iterator[BinaryIO]:
    """Write to a hidden file in the same folder, and rename it once it is on disk."""
    target = _target(file)
    stream, temporary = _open_beside(target, file)
    with undone_by(lambda: temporary.unlink(missing_ok=True)):
        try:
            with stream:
                yield stream
                if not stream.closed:
                    stream.flush()
                    os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        except OSError as error:
            reason = error.strerror or "the disk may be full"
            raise OSError(f"cannot write {file}: {reason}") from error


def _target(file: FileName) -> Path:
    target = Path(os.path.realpath(file))  # write through a link, and keep the link
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {file}: it is a folder or a device, not a file")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {file}: it is read-only")
    return target


def _open_beside(target: Path, file: FileName) -> tuple[BinaryIO, Path]:
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        return open(temporary, "x+b"), temporary
    except FileNotFoundError as error:
        raise FileNotFoundError(f"cannot write {file}: its folder does not exist") from error
    except OSError as error:
        raise type(error)(f"cannot write {file}: {error.strerror}") from error
