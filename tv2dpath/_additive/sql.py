"""A model's description as one SQL expression."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._maths import checks
from .description import described
from .model import AdditiveModel

_MEANS = {"identity": "{}", "log": "EXP({})", "logit": "1e0 / (1e0 + EXP(-{}))"}
_MICROSECONDS = {  # how each dialect turns a type into a number, which only a slope needs
    "standard": dict.fromkeys(("date", "time", "duration"), "(EXTRACT(EPOCH FROM {}) * 1e6)"),
    "sqlite": {
        "date": "(ROUND((JULIANDAY({}) - 2440587.5) * 864e5) * 1e3)",
        "time": "(ROUND((JULIANDAY({}) - 2451544.5) * 864e5) * 1e3)",
    },
}
_MOST_ADDED = 50  # in one sum: databases limit the depth of an expression


def to_sql(
    model: AdditiveModel,
    table: str | None = None,
    dialect: str = "standard",
    offset: str | None = None,
    label: Any = None,
) -> str:
    """The model's prediction as SQL. `table` qualifies column names; `offset` is an expression.

    With more than two labels, it gives the probability of `label`, or else a select list of all.
    """
    description = described(model)
    scores = description.get("scores", [description])
    if "scores" in description and offset is not None:
        raise ValueError("an offset refers to the odds of one of two labels, but there are more")
    if label is not None and ("scores" not in description or label not in model.classes.tolist()):
        raise ValueError(f"label={label!r} must be a label of a model that has more than two")
    numbers = _MICROSECONDS[checks.one_of(dialect, "dialect", (*_MICROSECONDS,))]
    used = {axis["feature"] for own in scores for term in own["terms"] for axis in term["axes"]}
    _check_names([*sorted(used), *filter(None, [description["offset"]])])
    zones = {f.name: f.axis.scale.zone for f in model.features if f.axis}

    mark = "`" if dialect == "sqlite" else '"'  # SQLite reads an unknown "name" as text

    def column(name: str) -> str:
        return ".".join(_quoted(part, mark) for part in (table, name) if part is not None)

    def case(axes: Sequence[dict[str, Any]], effects: Any, indent: str) -> str:
        if not axes:
            return _number(effects)
        own, inner = axes[0], indent + "  "
        axis = _Axis(column(own["feature"]), own, zones.get(own["feature"]) or own.get("zone"))
        return axis.case(lambda band: case(axes[1:], effects[band], inner), inner)

    def linear(score: dict[str, Any]) -> str:
        parts = [_number(score["intercept"])]
        if offset is not None or description["offset"] is not None:
            parts.append(column(description["offset"]) if offset is None else f"({offset})")
        parts += [
            case(t["axes"], t["effects"], "  ") for t in score["terms"] if np.any(t["effects"])
        ]
        for term in (term for term in score["terms"] if term["curve"]):
            own = term["axes"][0]
            axis = _Axis(name := column(own["feature"]), own, zones[own["feature"]])
            parts.append(axis.curve(term["curve"], numbers.get(own["type"], "{}").format(name)))
        return _sum(parts)

    if "scores" not in description:
        return _MEANS[description["link"]].format(linear(description))
    odds = dict(zip(model.classes.tolist(), (f"EXP({linear(own)})" for own in scores), strict=True))
    shares = {name: f"{own} / {_sum(list(odds.values()))}" for name, own in odds.items()}
    if label is not None:
        return shares[label]
    return ",\n".join(f"{share} AS {_quoted(str(name), mark)}" for name, share in shares.items())


class _Axis:
    """One feature of a term, written as SQL tests on its column."""

    def __init__(self, column: str, entry: dict[str, Any], zone: Any) -> None:
        self._column = f"NULLIF(TRIM({column}), '')" if entry["trim"] else column
        self._entry = entry
        self._literal = partial(_literal, kind=entry["type"], zone=zone)

    def case(self, result: Callable[[int], str], indent: str) -> str:
        """A CASE expression that tests the bands in turn. An unmatched NULL goes to ELSE."""
        entry = self._entry
        other = entry["missing" if "cuts" in entry else "unseen"]
        lines = [f"{indent}WHEN {test} THEN {result(band)}" for test, band in self._tests()]
        return "\n".join(["CASE", *lines, f"{indent}ELSE {result(other)} END"])

    def curve(self, curve: dict[str, Any], x: str) -> str:
        """A CASE expression for a curve, where `x` is the column as a number.

        A missing value and a special code add nothing.
        """
        points, values = curve["points"], curve["values"]
        slopes, anything = np.diff(values) / np.diff(points), _number(sys.float_info.max)
        pieces = [
            f"{_number(value)} + {_number(slope)} * ({x} - ({_number(point)}))"
            for value, slope, point in zip(values, slopes, points, strict=False)
        ]
        if curve["beyond"] == "line":
            lines = [(f"{x} <= {anything}", pieces[0])]
        else:
            results = _number(values[0]), *pieces, _number(values[-1])
            lines = list(
                zip(
                    (f"{x} <= {end}" for end in (*map(_number, points), anything)),
                    results,
                    strict=True,
                )
            )
        lines[:0] = [(test, "0e0") for test, _ in self._equal(self._entry["special"])]
        return "\n".join(
            ["CASE", *(f"    WHEN {a} THEN {b}" for a, b in lines), "    ELSE 0e0 END"]
        )

    def _tests(self) -> Iterator[tuple[str, int]]:
        entry, column = self._entry, self._column
        yield from self._equal(entry["special"])
        if "cuts" in entry:
            for band, cut in enumerate(entry["cuts"]):
                yield f"{column} <= {self._literal(cut)}", band
            # Some databases have a NaN, and sort it above all numbers. It is a missing value.
            rest = (
                f"<= {_number(sys.float_info.max)}" if entry["type"] == "number" else "IS NOT NULL"
            )
            yield f"{column} {rest}", len(entry["cuts"])
            return
        yield f"{column} IS NULL", entry["missing"]
        yield from self._equal(
            [each for each in entry.get("levels", ()) if each[1] != entry["unseen"]]
        )
        for low, high, band in entry.get("ranges", ()):
            has_low, has_high = (entry["closed"] in (side, "both") for side in ("left", "right"))
            tests = (
                []
                if low is None
                else [f"{column} >{'=' * has_low} {self._literal(low, short=has_low)}"]
            )
            tests += (
                []
                if high is None
                else [f"{column} <{'=' * has_high} {self._literal(high, short=not has_high)}"]
            )
            yield " AND ".join(tests) or f"{column} IS NOT NULL", band

    def _equal(self, pairs: list[list[Any]]) -> Iterator[tuple[str, int]]:
        """Tests for the values of each band, from pairs of a value and its band.

        A date or time that is stored as text may omit trailing zeros, so it is matched by a range.
        """
        by_band: dict[int, list[Any]] = {}
        for value, band in pairs:
            by_band.setdefault(band, []).append(value)
        for band, values in by_band.items():
            if self._entry["type"] in ("date", "time"):
                ends = ((self._literal(x, short=True), self._literal(x)) for x in values)
                yield from ((f"{self._column} BETWEEN {a} AND {b}", band) for a, b in ends)
            else:
                yield f"{self._column} IN ({', '.join(map(self._literal, values))})", band


def _literal(value: Any, kind: str, zone: Any, short: bool = False) -> str:
    """A value as an SQL literal. A `short` date or time omits its trailing zeros."""
    if kind == "duration":  # where there is no such type, as in SQLite, this gives the number
        return f"CAST('{value} microseconds' AS INTERVAL)"
    if kind in ("date", "time"):
        moment = pd.Timestamp(value, unit="us", tz=zone and "UTC")
        moment = moment.tz_convert(zone) if zone else moment
        text = moment.isoformat(" ", "auto" if short else "microseconds")
        text = text.split(" ")[1] if kind == "time" else text.removesuffix(" 00:00:00")
        return _quoted(text, "'")
    if isinstance(value, str):
        return _quoted(value, "'")
    return str(value).upper() if isinstance(value, int) else _number(value)


def _number(value: float | None) -> str:
    """A float literal, with an exponent lest it be rounded as a decimal. None means infinity."""
    text = "9e999" if value is None else repr(float(value))
    return text if "e" in text else f"{text}e0"


def _quoted(text: str, mark: str) -> str:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold the NUL character in {text!r}")
    return mark + text.replace(mark, 2 * mark) + mark


def _sum(parts: list[str]) -> str:
    if len(parts) > _MOST_ADDED:
        starts = range(0, len(parts), _MOST_ADDED)
        return _sum([_sum(parts[start : start + _MOST_ADDED]) for start in starts])
    return "(\n  " + "\n  + ".join(parts) + "\n)"


def _check_names(names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(name.lower(), name)) != name:
            raise ValueError(
                f"SQL cannot tell the columns {other!r} and {name!r} apart: rename one"
            )
