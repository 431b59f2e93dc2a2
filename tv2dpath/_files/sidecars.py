"""The georeferencing files beside an image or a grid: its projection and its world file."""

from pathlib import Path

from .atomic import FileName, atomic_write
from .content import Picture, Table

PROJECTION, WORLD = "the projection", "the world file"
_LARGEST = 2**20  # bytes


def read_sidecars(file: FileName) -> dict[str, bytes]:
    path, found = Path(file), {}
    if not path.is_file():
        return {}
    for name, suffixes in _suffixes(path).items():
        others = (path.with_suffix(case(s)) for s in suffixes for case in (str.lower, str.upper))
        if other := next((o for o in others if o.is_file() and o.stat().st_size < _LARGEST), None):
            found[name] = other.read_bytes()
    return found


def write_sidecars(content: Picture | Table, file: FileName) -> list[str]:
    """Write the georeferencing files, and return a note on each.

    A failure is only a note, so that it does not lose the fit.
    """
    notes = []
    for name, text in content.sidecars.items():
        target = Path(file).with_suffix(_suffixes(Path(file))[name][0])
        try:
            with atomic_write(target) as stream:
                stream.write(text)
            notes.append(f"{name} is in {target}")
        except OSError as error:
            notes.append(f"{name} is not kept: {error}")
    return notes


def _suffixes(path: Path) -> dict[str, tuple[str, ...]]:
    own = path.suffix.lower() or ".x"
    return {PROJECTION: (".prj",), WORLD: (f"{own[:2]}{own[-1]}w", f"{own}w", ".wld")}
