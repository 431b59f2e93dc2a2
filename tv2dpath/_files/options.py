"""The options of `read`, and the size limit."""

import math
from dataclasses import dataclass

MAX_CELLS = 2**26


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a choice to detection. See `read` for what each one means."""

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
    beside: tuple[str, ...] = ()
    """Further value columns of a long table, such as the exposure."""

    def __post_init__(self) -> None:
        if self.long is not None and (len(self.long) != 3 or self.wide):
            raise ValueError("--long takes three columns, ROW,COL,VALUE, and excludes --wide")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.dates not in (None, "dmy", "mdy"):
            raise ValueError(f"--dates must be 'dmy' or 'mdy', not {self.dates!r}")
        if self.skip < 0 or self.max_cells < 1:
            raise ValueError("--skip must not be negative, and --max-cells must be positive")

    def check_size(self, *sides: int) -> None:
        if math.prod(sides) > self.max_cells:
            size = " x ".join(f"{side:,}" for side in sides)
            raise ValueError(
                f"{size} cells are more than the limit of {self.max_cells:,}: "
                "raise it with --max-cells"
            )
