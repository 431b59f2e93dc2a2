"""A model's record of how its file was read, used to read new files in the same way."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._additive.features import Feature
from ..._additive.model import AdditiveModel
from .cells import any_number
from .column import Column
from .records import Wanted


def remembered(columns: Mapping[str, Column], encoding: str | None) -> dict[str, Any]:
    """The encoding and the columns' descriptions, in the form of `Origin.reading`."""
    return {
        "encoding": encoding,
        "columns": {
            k: dict(zip(own._fields[:-1], own, strict=False)) for k, own in columns.items()
        },
    }


def columns_of(model: AdditiveModel) -> dict[str, Column]:
    """How the fit read each column. A model fitted in Python knows only its features' kinds."""
    if (reading := model.origin.reading) is not None:
        columns = {name: Column(**entry) for name, entry in reading["columns"].items()}
        return {
            k: own._replace(missing=own.missing and tuple(own.missing), is_fitted=True)
            for k, own in columns.items()
        }
    return {
        f.name: Column.undescribed(f.axis.scale.kind if f.axis else "levels")._replace(
            missing=() if len(f.special) or len(f.unmet) else None
        )
        for f in model.features
    }


def described(model: AdditiveModel) -> dict[str, str]:
    """Each feature, in words."""
    columns = columns_of(model) if model.origin.reading else {}
    return {f.name: f.describe() + columns.get(f.name, Column()).words() for f in model.features}


def wanted_by(model: AdditiveModel, others: Mapping[str, str | None]) -> Wanted:
    """The columns to read: the model's features, and `others`, which maps names to kinds."""
    known, names = columns_of(model), [feature.name for feature in model.features]
    columns = {name: known.get(name, Column(kind)) for name, kind in others.items()}
    encoding = model.origin.reading and model.origin.reading["encoding"]
    return Wanted(columns | {name: known[name] for name in names}, False, names, encoding)


def as_levels(known: Any, column: Any) -> Any:
    """Match a column's text to the `known` levels, whatever their type.

    A number finds a level that has the same value, such as a code that has lost its leading zeros.
    """
    texts = [unicodedata.normalize("NFC", str(level).strip()) for level in known]
    by_text = {text: place for place, text in enumerate(texts)}
    by_text |= {text.removesuffix(" 00:00:00"): place for text, place in by_text.items()}
    by_text |= {str(level): place for place, level in enumerate(known)}
    by_value: dict[Any, int] = {}
    for place, (level, text) in enumerate(zip(known, texts, strict=True)):
        if text.lower() in ("true", "false"):
            by_text = dict.fromkeys((text.lower(), text.upper(), text.title()), place) | by_text
        value = _number(text) if isinstance(level, str) else level
        by_value[value] = -1 if value in by_value or value is None else place
    given = column.astype("category").cat
    found = []
    for text in map(str, given.categories):
        place = by_text.get(text, by_value.get(_number(text), -1))
        is_text = any(isinstance(each, str) for each in known[:1])
        new = text if is_text or _number(text) is None else _number(text)
        found.append(known[place] if place >= 0 else new)
    return pd.Series(np.array([*found, None], dtype=object)[given.codes], name=column.name)


def _number(text: str) -> float | None:
    """Parse a number, keeping a whole one as an int so that it loses no digits."""
    return int(text) if text.isdecimal() else any_number(text)


def like(feature: Feature, column: Any) -> Any:
    """The column, with its text matched to the feature's levels if that is categorical."""
    if feature.axis is not None:
        return column
    return as_levels([*feature.levels, *feature.special], column)
