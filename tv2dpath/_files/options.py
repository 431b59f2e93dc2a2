"""The options of `read`, and the size limit."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._maths import checks

MAX_CELLS = 2**26
FOLDS = ("day,hour", "week,day", "year,month", "year,week", "year,day")
PASSED_OVER = "and is passed over"

_LAYOUT = {"long", "wide", "labels", "columns", "dates", "where", "fold", "gaps", "absent"}
_FOLLOWED = {
    "a text table": {*_LAYOUT, "header", "skip", "decimal", "sep", "encoding"},
    "a workbook": {*_LAYOUT, "header", "skip", "decimal", "sheet"},
    "a Parquet file": {*_LAYOUT, "decimal"},
    "a NetCDF file": {"wide", "where", "gaps", "page", "variable", "valid_range"},
    "an ESRI grid": {"wide", "decimal", "encoding"},
    "an image": {"page"},
}
_OF_SOME_KINDS = set().union(*_FOLLOWED.values())
_REFUSED = {
    "a NetCDF file": ("long", "labels", "columns", "fold", "absent"),
    "an ESRI grid": ("where", "fold", "absent"),
    "an image": ("where", "fold", "absent"),
}


class TooLarge(ValueError):
    """An input is past the size limit, so there is no point in trying another reader."""


def _listed(names: Any) -> tuple[str, ...]:
    items = str(names).split(",") if np.ndim(names) == 0 else names
    return tuple(str(item).strip() for item in items)


@dataclass(frozen=True)
class ReadOptions:
    """The options for reading a file, as described in `read`. None means to detect it."""

    long: tuple[str, ...] | None = None
    wide: bool = False
    header: bool | None = None
    labels: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    missing: tuple[str, ...] | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dates: str | None = None
    skip: int = 0
    sheet: str | None = None
    page: int | None = None
    max_cells: int = MAX_CELLS
    where: tuple[tuple[str, str], ...] = ()
    fold: tuple[str, ...] | None = None
    gaps: str | None = None
    absent: float | None = None
    variable: str | None = None
    valid_range: bool = True
    beside: tuple[str, ...] = ()
    """Further value columns of a long table, such as the exposure."""
    naming: tuple[str, ...] = ()
    """Further columns of labels, such as the levels of a categorical term."""
    keep_others: bool = False
    """Whether to keep a long table's other columns, for its output."""

    def __post_init__(self) -> None:
        if self.long is not None and (len(self.long) != 3 or self.wide):
            raise ValueError("--long takes three columns, ROW,COL,VALUE, and excludes --wide")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.dates not in (None, "dmy", "mdy"):
            raise ValueError(f"--dates must be 'dmy' or 'mdy', not {self.dates!r}")
        if self.fold is not None and (",".join(self.fold) not in FOLDS or self.long or self.wide):
            raise ValueError(
                f"--fold takes one of {'; '.join(FOLDS)}, and excludes --long and --wide"
            )
        if self.gaps not in (None, "fill", "keep"):
            raise ValueError(f"--gaps must be 'fill' or 'keep', not {self.gaps!r}")
        if self.skip < 0 or self.max_cells < 1:
            raise ValueError("--skip must not be negative, and --max-cells must be positive")

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "ReadOptions":
        """Build the options from a function's or a command's arguments that are not None."""
        values = {f.name: given[f.name] for f in fields(cls) if given.get(f.name) is not None}
        for name in values.keys() & {"long", "labels", "columns", "missing", "fold"}:
            none = name == "labels" and isinstance(values[name], str) and values[name] == "none"
            values[name] = () if none else _listed(values[name])
        for name in values.keys() & {"skip", "page", "max_cells"}:
            values[name] = checks.whole(values[name], name, least=int(name == "max_cells"))
        where = values.get("where", {})
        if not isinstance(where, Mapping):
            where = ",".join([where] if isinstance(where, str) else where)
            # A label may hold commas, so split only at a comma that is followed by NAME=.
            pairs = [part.split("=", 1) for part in re.split(r",(?=[^,=]+=)", where)]
        else:
            pairs = [list(pair) for pair in where.items()]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("--where takes COLUMN=VALUE")
        values["where"] = tuple((str(name).strip(), str(label).strip()) for name, label in pairs)
        if "absent" in values and not isinstance(values["absent"], numbers.Real):
            raise TypeError(f"absent must be a number, such as 0, not {values['absent']!r}")
        return cls(**values)

    def check_for(self, kind: str) -> list[str]:
        """Refuse an option that this kind of file cannot follow, or return a note on it.

        An option for another format only gets a note, since a batch may mix formats.
        """
        given = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        idle = [name for name in given if name in _OF_SOME_KINDS - _FOLLOWED[kind]]
        if refused := [name for name in idle if name in _REFUSED.get(kind, ())]:
            raise ValueError(f"--{refused[0]} is not supported for {kind}")
        flags = (f"no-{name}" if getattr(self, name) is False else name for name in idle)
        return [
            f"--{flag.replace('_', '-')} does not apply to {kind}, {PASSED_OVER}" for flag in flags
        ]

    def pages(self, count: int) -> range:
        if self.page is None:
            return range(count)
        if self.page >= count:
            raise ValueError(f"there is no page {self.page}: pages run from 0 to {count - 1}")
        return range(self.page, self.page + 1)

    def check_image(self, pages: int, rows: int, cols: int, channels: int = 1) -> None:
        """Check an image's size. Up to four channels count as one; more are each counted."""
        self.check_size(*[pages] * (pages > 1), rows, cols, *[channels] * (channels > 4))

    def check_size(self, *sides: int) -> None:
        if math.prod(sides) > self.max_cells:
            size = " x ".join(f"{side:,}" for side in sides)
            raise TooLarge(
                f"{size} cells are more than the limit of {self.max_cells:,}: "
                "raise it with --max-cells"
            )
