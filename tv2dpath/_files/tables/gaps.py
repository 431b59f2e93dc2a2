"""Labels that run in equal steps, but for some gaps."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._maths.compiled import Ints

# The fewest labels in a regular sequence, and the least share of its steps that equal the smallest.
_LEAST_LABELS, _REGULAR = 5, 0.75
_STRAY = 100  # a gap of more steps than this times the number of labels is taken for a typo
_DECIMALS = 4
_TIME = re.compile(r"(\d{4})-(0[1-9]|1[0-2])(?:-(\d\d)(?:([ T])(\d\d):(\d\d)(?::(\d\d))?)?)?")
_ZONE = re.compile(r":\d\d(Z|[-+]\d\d:\d\d)$")
_SECOND, _DAY = timedelta(seconds=1), timedelta(days=1)

_Scale = tuple[list[int], Callable[[int], Any]]
"""Each label as a whole number of some unit, and the label for any such number."""


class Gaps(NamedTuple):
    """Labels on a regular grid with gaps. `ticks` are their positions in whole units."""

    labels: list[Any]
    ticks: Ints
    step: int
    label_at: Callable[[int], Any]

    @property
    def first(self) -> list[Any]:
        """The labels on both sides of the first gap."""
        place = int(np.argmax(np.diff(self.ticks) != self.step))
        return self.labels[place : place + 2]

    def filled_length(self, what: str) -> int:
        steps = np.diff(self.ticks) // self.step
        if steps[widest := int(steps.argmax())] > _STRAY * len(self.ticks):
            before, after = self.labels[widest : widest + 2]
            stray, other = (after, before) if 2 * widest >= len(steps) - 1 else (before, after)
            raise ValueError(
                f"the {what} label {stray} lies {steps[widest]:,} steps from {other}, too far to "
                "fill the gap: mend that label, or pass --gaps keep"
            )
        return int(steps.sum()) + 1

    def filled(self) -> list[Any]:
        known = dict(zip(self.ticks.tolist(), self.labels, strict=True))
        every = range(self.ticks[0], self.ticks[-1] + self.step, self.step)
        return [known[tick] if tick in known else self.label_at(tick) for tick in every]


def gaps_in(labels: list[Any], calendar: str | None) -> Gaps | None:
    """The gaps in regularly spaced labels, or None if there are none.

    The labels may be numbers, or ISO times in the standard calendar or in one of cftime's.
    """
    if len(labels) < _LEAST_LABELS:
        return None
    is_text = isinstance(labels[0], str)
    with suppress(ValueError):  # no such date
        for ticks, label_at in _time_scales(labels, calendar) if is_text else _scales(labels):
            steps = np.diff(ticks)
            step = int(steps[np.abs(steps).argmin()])
            if step and not (steps % step).any() and (steps // step > 0).all():
                is_regular = _REGULAR <= np.mean(steps == step) < 1
                return Gaps(labels, np.array(ticks), step, label_at) if is_regular else None
    return None


def _scales(labels: list[Any]) -> Iterator[_Scale]:
    if all(isinstance(label, int) for label in labels):
        # 202012 and 202101 are neighbours, and so are the times 1545 and 1600.
        hundreds, rests = np.divmod(labels, 100)
        if rests.max() >= 60 or len(set(hundreds)) < (2 if min(labels) > 9999 else 3):
            yield labels, int
        return
    values = np.array(labels, dtype=float)
    for decimals in range(_DECIMALS + 1) if (np.abs(values) < 1e14).all() else ():
        if (values.round(decimals) == values).all():
            unit = 10**decimals
            yield np.rint(values * unit).astype(int).tolist(), partial(_divided, unit=unit)
            return


def _divided(tick: int, unit: int) -> float:
    return tick / unit


def _time_scales(labels: list[str], calendar: str | None) -> Iterator[_Scale]:
    """Scales to try: months, if the times are at about the same day of each; then seconds."""
    zone = ending[1] if (ending := _ZONE.search(labels[0])) else ""
    if not _TIME.fullmatch(labels[0].removesuffix(zone)):
        return
    labels = [label.removesuffix(zone) for label in labels]
    found = [match for label in labels if (match := _TIME.fullmatch(label))]
    if len(found) < len(labels):
        return
    moment: Any = datetime
    if calendar is not None:
        import cftime

        moment = partial(cftime.datetime, calendar=calendar)
    times = [
        moment(int(m[1]), int(m[2]), int(m[3] or 1), *(int(part or 0) for part in m.group(5, 6, 7)))
        for m in found
    ]
    longest = max(labels, key=len)

    def text(time: Any) -> str:
        """Format a time like the other labels, omitting midnight's time of day if they do."""
        whole = time.isoformat(longest[10:11] or " ")[: len(longest)]
        is_bare = min(map(len, labels)) == 10 and not (time.hour or time.minute or time.second)
        return str(whole[:10] if is_bare else whole) + zone

    def start(month: int) -> Any:
        return moment(month // 12, month % 12 + 1, 1)

    months = [12 * time.year + time.month - 1 for time in times]
    since = [time - start(month) for time, month in zip(times, months, strict=True)]
    if max(since) - min(since) < 3 * _DAY and max(since) < 27 * _DAY:
        yield months, lambda month: text(start(month) + since[0])
    elif all((time + _DAY).day == 1 for time in times):
        yield months, lambda month: text(start(month + 1) - (start(months[0] + 1) - times[0]))
    seconds = [(time - times[0]) // _SECOND for time in times]
    yield seconds, lambda tick: text(times[0] + tick * _SECOND)
