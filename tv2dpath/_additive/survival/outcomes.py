"""Reading and checking censored times, from a frame or from scikit-survival's array."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._input.containers import as_pandas
from ..._maths import checks
from ..._maths.compiled import Floats
from ..rows import checked_labels

_FORMS = "y must be a frame with the columns time and event, or scikit-survival's array"


class Outcomes(NamedTuple):
    """The rows' event indicators, follow-up times and strata."""

    events: Floats
    times: Floats
    """Three rows: the entry time, the exit time and the stratum's number, as in `Binned`."""
    strata: Any
    """The labels of the strata as an Index, or None."""

    @classmethod
    def of(cls, y: Any, strata: Any, weights: Floats, known: Any = None) -> "Outcomes":
        """Read and check y, except in rows of weight 0. `known` has a fitted model's strata."""
        columns, is_used = _columns(y), weights > 0
        if len(columns["time"]) != len(weights):
            raise ValueError(f"y has {len(columns['time'])} rows, but X has {len(weights)}")
        time, event = (as_numbers(columns[name], name) for name in ("time", "event"))
        start = as_numbers(columns["start"], "start") if "start" in columns else None
        if set(np.unique(event[is_used]).tolist()) == {1, 2}:
            raise ValueError("event is coded 1 and 2: code an event as 1, and a censored row as 0")
        faults = [
            (~np.isfinite(time), time, "time must not be missing or infinite"),
            (time < 0, time, "time must not be negative"),
            (~np.isin(event, (0, 1)), event, "event must be 1 for an event, or 0 if censored"),
        ]
        if start is not None:
            faults += [
                (~(start >= 0), start, "start must not be missing or negative"),
                (start >= time, start, "the entry, start, must be before the exit, time"),
            ]
        for bad, values, rule in faults:
            if (bad := bad & is_used).any():
                raise ValueError(f"{rule}, but row {bad.argmax()} has {values[bad][0]:g}")
        numbers, labels = strata_of(strata, weights, known)
        start = np.full(len(time), -np.inf) if start is None else start
        return cls(event, np.array([start, time, numbers]), labels)


def strata_of(strata: Any, weights: Floats, known: Any) -> tuple[Any, Any]:
    """Each row's stratum number, and the strata's labels: `known`, or else those in the rows."""
    if strata is None:
        if known is not None:
            raise ValueError("the model was fitted with strata, so these rows need theirs")
        return np.zeros(len(weights), np.int64), None
    given = pd.Index(np.asarray(checked_labels(strata, weights, "strata"), dtype=object))
    labels = given[weights > 0].unique().infer_objects() if known is None else known
    numbers = labels.astype(object).get_indexer(given.astype(object))
    if (is_new := (numbers < 0) & (weights > 0)).any():
        raise ValueError(f"the fit never saw the stratum {given[is_new].tolist()[0]!r}")
    return numbers, labels


def as_numbers(column: Any, name: str) -> Floats:
    """The column as floats, with durations in days."""
    kind = np.asarray(column).dtype.kind
    if kind == "M":
        raise ValueError(f"{name} holds dates: subtract the date at which each row's clock starts")
    if kind == "m":
        return np.asarray(np.asarray(column) / np.timedelta64(1, "D"))
    return checks.real_array(column, name)


def _columns(y: Any) -> dict[str, Any]:
    """y's columns by name. scikit-survival's array has a boolean event first, under any name."""
    y = as_pandas(y, "y")
    names = list(y) if checks.is_frame(y) else getattr(getattr(y, "dtype", None), "names", None)
    if not names:
        raise ValueError(_FORMS)
    if {"time", "event"} <= set(names):
        if others := [name for name in names if name not in ("time", "event", "start")]:
            raise ValueError(
                f"y has the column {others[0]!r}, but takes only time, event and start"
            )
        return {name: y[name] for name in names}
    if checks.is_frame(y) or len(names) != 2 or y.dtype[0].kind != "b":
        raise ValueError(f"{_FORMS}, but it has {', '.join(map(repr, names))}")
    return {"event": y[names[0]], "time": y[names[1]]}
