"""Applying a model's JSON as docs/deploying.md says, with the standard library alone."""

import bisect
import datetime as dt
import math

MICROSECOND = dt.timedelta(microseconds=1)


def number_of(value, kind):
    if kind == "date":
        if not isinstance(value, dt.datetime):
            value = dt.datetime.combine(value, dt.time())
        return (value - dt.datetime(1970, 1, 1, tzinfo=value.tzinfo and dt.UTC)) // MICROSECOND
    if kind == "time":
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    return value // MICROSECOND if kind in ("duration", "time") else value


def band_of(axis, value):
    value = value.strip(" ") or None if axis["trim"] and value is not None else value
    if value is None:
        return axis["missing"]
    value = number_of(value, axis["type"])
    for listed, band in axis["special"] + axis.get("levels", []):
        if listed == value:
            return band
    if "cuts" in axis:
        return bisect.bisect_left(axis["cuts"], value)
    for low, high, band in axis.get("ranges", []):
        is_above = (
            low is None or value > low or (value == low and axis["closed"] in ("left", "both"))
        )
        is_below = (
            high is None or value < high or (value == high and axis["closed"] in ("right", "both"))
        )
        if is_above and is_below:
            return band
    return axis["unseen"]


def curve_at(curve, axis, value):
    if value is None or (x := number_of(value, axis["type"])) in dict(axis["special"]):
        return 0
    points, values = curve["points"], curve["values"]
    x = x if curve["beyond"] == "line" else min(max(x, points[0]), points[-1])
    k = bisect.bisect_left(points[1:-1], x)
    return values[k] + (values[k + 1] - values[k]) * (x - points[k]) / (points[k + 1] - points[k])


def predict(model, row):
    total = model["intercept"] + (0 if model["offset"] is None else row[model["offset"]])
    for term in model["terms"]:
        effect = term["effects"]
        for axis in term["axes"]:
            effect = effect[band_of(axis, row[axis["feature"]])]
        total += effect
        if term["curve"]:
            total += curve_at(term["curve"], axis, row[axis["feature"]])
    if model["link"] == "identity":
        return total
    return math.exp(total) if model["link"] == "log" else 1 / (1 + math.exp(-total))
