"""Rows to predict: their bins, and what in them the fit never saw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._maths import checks
from .._model.noise import ModelWarning
from .._path.containers import as_pandas
from .._path.convergence import emit
from .basis import Basis, Binned
from .features import Feature
from .levels import has_many_levels
from .recipe import UNSEEN
from .rows import as_frame, checked_offset

_NAMED = 5  # features in one warning


def binned(X: Any, basis: Basis, has_names: bool, offset: Any, unseen: str) -> Binned:
    """`unseen` is as in `AdditiveRegressor`."""
    labels, features = X.index if checks.is_frame(X) else None, basis.features
    frame = _features_in(as_pandas(X, "X"), [feature.name for feature in features], has_names)
    columns = [column for _, column in frame.items()]
    codes = np.zeros((len(features) + 1, len(frame)), np.uint16)
    codes[1:] = [f.codes(column) for f, column in zip(features, columns, strict=True)]
    if checks.one_of(unseen, "unseen", UNSEEN) != "ignore":
        _report_unseen(basis, columns, codes, unseen)
    return Binned(codes, checked_offset(offset, np.ones(len(frame))), labels)


def _features_in(X: Any, names: list[str], has_names: bool) -> Any:
    """By their names in a frame. Otherwise, or if the model's had no names, by their places."""
    if checks.is_frame(X):
        given = X.columns.astype(str)
        absent = pd.Index(names).difference(given, sort=False).tolist()
        if not absent:
            return as_frame(X.loc[:, given.isin(names)]).rename(columns=str)[names]
        if has_names and all(isinstance(name, str) for name in X.columns):
            raise ValueError(f"the model needs the column {absent[0]!r}, which is not there")
    if (frame := as_frame(X)).shape[1] != len(names):
        raise ValueError(f"X has {frame.shape[1]} features, but the model has {len(names)}")
    return frame


def _report_unseen(basis: Basis, columns: Sequence[Any], codes: Any, unseen: str) -> None:
    """A category that was left out of the model, as a column of ids is, gives no warning."""
    features, steps = basis.features, basis.steps
    is_unseen = codes[1:] == np.array([feature.n_bins for feature in features])[:, None]
    if unseen == "warn":
        is_offered = np.bincount(steps.owner, np.isfinite(steps.factor))[1:-1] > 0
        is_unseen[[has_many_levels(f) for f in features] & ~is_offered] = False
    if not len(places := np.flatnonzero(is_unseen.any(axis=1)).tolist()):
        return
    parts = [_described(features[j], columns[j][is_unseen[j]], len(columns[j])) for j in places]
    parts[_NAMED:] = [f"and so on in {len(parts) - _NAMED} more features"] * (len(parts) > _NAMED)
    count = f"{is_unseen.any(axis=0).sum():,} of the {codes.shape[1]:,} rows"
    text = f"in {count}, a feature has a level or a missing value that the fit never saw"
    if unseen == "raise":
        raise ValueError(f"{text}: {'; '.join(parts)}")
    emit([ModelWarning(f"{text}, and gets its mean effect: {'; '.join(parts)}")])


def _described(feature: Feature, values: Any, total: int) -> str:
    found = dict.fromkeys(
        "a missing value" if pd.isna(x) else repr(x) for x in values[:1000].tolist()
    )
    listed = ", ".join(list(found)[:3]) + ", ..." * (len(found) > 3)
    if len(values) == total and len(found) > 1:
        return f"no value of the feature {feature.name!r} was seen in the fit, and it has {listed}"
    return f"{feature.name!r} has {listed} in {len(values):,} row(s)"
