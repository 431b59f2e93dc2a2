"""The factors that label cells by their position: rows, columns and diagonals."""

import re
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Shape
from .._model.noise import ModelWarning
from .bands import Band
from .labels import Labels

_NUMBER, _DATE = re.compile(r"\d+(?:\.\d+)?"), re.compile(r"(\d{4})-(\d\d)-\d\d")
_EARLIEST_YEAR = 1000


def factor_by_position(
    position: str, shape: Shape, labels: Labels | None, notes: list[Warning]
) -> tuple[Any, Any]:
    """The level code of each cell, and the levels, of a factor defined by position.

    If the row and column labels are numbers with the same step, the diagonals are named from them.
    For ages and years, on either axis, the name is the year minus the age. A band such as ``40-44``
    or ``110+`` counts as its start.
    """
    import pandas as pd

    (rows, cols), (n1, n2) = np.indices(shape), shape
    down, across = labels or (pd.RangeIndex(n1), pd.RangeIndex(n2))
    if position in ("rows", "cols"):
        codes, names = (rows, down) if position == "rows" else (cols, across)
        return codes, names.to_flat_index() if names.is_unique else pd.RangeIndex(len(names))
    numbers = [_starts(down), _starts(across)]
    are_years = [bool((side >= _EARLIEST_YEAR).all()) for side in numbers]
    if not (ages_and_years := sum(are_years) == 1):
        numbers = [
            pd.to_numeric(_texts(side), errors="coerce").to_numpy() for side in (down, across)
        ]
    steps = np.concatenate([np.diff(side) for side in numbers])
    sign = -1 if position == "diagonals" else 1
    if not (len(steps) and steps[0] and np.allclose(steps, steps[0], atol=0)):
        if sign < 0 and ages_and_years and np.isfinite(steps).all() and steps.all():
            notes.append(_no_cohorts(steps))
        numbers, are_years = [np.arange(n1), np.arange(n2)], [False, False]
    codes = cols + sign * rows + (n1 - 1) * (sign < 0)
    names = numbers[1] + sign * numbers[0][:, None]
    if sign < 0 and are_years == [True, False]:
        names = -names
    return codes, pd.Index(names.round(10).ravel()[np.unique(codes, return_index=True)[1]])


def _no_cohorts(steps: Floats) -> Warning:
    if np.allclose(np.abs(steps), abs(steps[0]), atol=0):
        return ModelWarning(
            "the rows and the columns run in opposite directions, so the cohorts are not the "
            'diagonals: use factors=["antidiagonals"]'
        )
    return ModelWarning(
        "the rows and the columns do not run in the same steps, so the diagonals are no cohorts: "
        "give the year less the age as a factor's table"
    )


def _texts(labels: Any) -> Any:
    return labels.to_flat_index().map(str)


def _starts(labels: Any) -> Any:
    """The number at which each label starts, or NaN. A date counts in years from the first one."""
    import pandas as pd

    texts = _texts(labels)
    if all(dates := [_DATE.match(text) for text in texts]):
        years, months = np.array([date.groups() for date in dates if date], dtype=int).T
        return years + (months - months[0]) / 12 if np.ptp(months) else years
    firsts = [found[0] if (found := _NUMBER.search(text)) else "nan" for text in texts]
    are_below = (band and band.below for band in map(Band.of, texts.str.strip()))
    starts = ["0" if is_below else first for is_below, first in zip(are_below, firsts, strict=True)]
    return np.asarray(pd.to_numeric(starts, errors="coerce"))
