"""Likely mistakes in a file of records, which are pointed out when a model is fitted."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..options import ReadOptions
from .body import Body
from .cells import is_missing, is_number
from .labels import is_ordered, is_text_column
from .names import twins

_ID = re.compile(r"(?i:(.*[\W_])?(id|index|key|no\.?|nr\.?)([\W_].*)?)|.*[a-z]I[Dd]|ID[a-z].*")
_FEWEST_ROWS = 30  # the fewest rows at which a column of distinct values may be reported as an id


def check_second_header(body: Body, places: Sequence[int], options: ReadOptions) -> None:
    """Refuse a first row that has words in several columns of numbers, and no number in any."""
    numeric = [
        cells
        for cells in (body.top[place] for place in places)
        if any(map(is_number, cells[1:])) and not is_text_column(cells[1:], options)
    ]
    words = [cells[0] for cells in numeric if not is_missing(cells[0], options.missing)]
    if len(words) > 1 and not any(map(is_number, words)):
        raise ValueError(
            f"line {body.line(0)} ({', '.join(words[:3])}, ...) looks like a second header: if it "
            f"names the columns, give --skip {body.line(0) - 1}, and otherwise remove it"
        )


def slips(body: Body, frame: Any, guessed: Sequence[str]) -> Iterator[str]:
    """Yield a note on each likely mistake. `guessed` names the columns whose kind was inferred."""
    numbers = [name for name, column in frame.items() if column.dtype.kind in "iuf"]
    are_values = [
        name in set(map(str, frame[name][:1000])) for name in frame if name not in numbers
    ]
    if all(map(is_number, numbers)) and (
        (numbers and not is_ordered(numbers, even=True)) or (are_values and all(are_values))
    ):
        yield (
            f"the first line ({', '.join(list(frame)[:3])}, ...) is taken for the header, but "
            "looks like data: add a line with the columns' names"
        )
    few = [own for _, own in frame.items() if hasattr(own, "cat") and 10 * own.nunique() < len(own)]
    if sum(np.count_nonzero(own == own.iloc[0]) == 1 for own in few) > max(len(few) / 2, 2):
        yield f"line {body.line(0)} has levels of its own: if it is a second header, remove it"
    for name, column in frame.items():
        if hasattr(column, "cat") and column.cat.categories.inferred_type == "string":
            yield from (
                f"in {name}, {note}" for note in twins(list(column.cat.categories), "level")
            )
        if name in guessed and _is_id(name, column):
            yield f"{name} looks like an id, as all rows differ: leave it out with --exclude"


def _is_id(name: str, column: Any) -> bool:
    if len(column) < _FEWEST_ROWS or column.dtype.kind in "mMb" or not column[:1000].is_unique:
        return False
    if column.dtype.kind not in "iuf":
        return bool(column.is_unique)
    values = column.to_numpy(float)
    if not all((part == np.rint(part)).all() for part in (values[:1000], values)):
        return False
    return bool((np.ptp(values) < 2 * len(values) or _ID.fullmatch(name)) and column.is_unique)
