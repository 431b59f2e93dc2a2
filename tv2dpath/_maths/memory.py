"""How much memory this process may use."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")


def usable_memory() -> float:
    """The usable bytes: the least of physical memory, container limits and what ``ulimit`` leaves.

    It is infinite if the system reports none of these.
    """
    limits = [math.inf, *_of_containers(), *_left_by_ulimit()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def _text(file: Path) -> str:
    try:
        return file.read_text("ascii", "replace")
    except OSError:
        return ""


def _of_containers() -> Iterator[int]:
    """The memory limits of this process's control group and of its ancestors, which apply too."""
    own = re.findall(r"^\d+:(?:memory)?:/(.*)$", _text(Path("/proc/self/cgroup")), re.MULTILINE)
    for group in {folder for name in ("", *own) for folder in (Path(name), *Path(name).parents)}:
        for file in (
            _GROUPS / group / "memory.max",
            _GROUPS / "memory" / group / "memory.limit_in_bytes",
        ):
            if (text := _text(file).strip()).isdigit():
                yield int(text)


def _left_by_ulimit() -> Iterator[int]:
    """The bytes left under each ``ulimit``. Libraries already use much of the address space."""
    try:
        import resource
    except ImportError:  # on Windows
        return
    status = _text(Path("/proc/self/status"))
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"{name}:\s*(\d+) kB", status)
            yield max(limit - (1024 * int(used[1]) if used else 0), 0)
