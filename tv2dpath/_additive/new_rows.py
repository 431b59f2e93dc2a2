"""Rows to predict: their bins, and what in them the fit never saw."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._maths import checks
from .._model.noise import ModelWarning
from .._path.convergence import emit
from .features import Feature
from .recipe import UNSEEN
from .rows import as_frame

_NAMED = 5  # features in one warning


class NewRows(NamedTuple):
    codes: Any
    """The constant's bins, and each feature's."""
    labels: Any = None
    """The index of the frame that they came in."""

    @classmethod
    def of(cls, X: Any, features: Sequence[Feature], unseen: str) -> "NewRows":
        """A frame's columns are found by their names. `unseen` is as in `AdditiveRegressor`."""
        frame, labels = as_frame(X), X.index if checks.is_frame(X) else None
        if not hasattr(X, "columns") and frame.shape[1] == len(features):
            frame = frame.set_axis([feature.name for feature in features], axis=1)
        named = {str(name): column for name, column in frame.items()}
        if absent := [feature.name for feature in features if feature.name not in named]:
            raise ValueError(f"the model needs the column {absent[0]!r}, which is not there")
        columns = [named[feature.name] for feature in features]
        codes = np.zeros((len(features) + 1, len(frame)), np.uint16)
        codes[1:] = [f.codes(column) for f, column in zip(features, columns, strict=True)]
        if checks.one_of(unseen, "unseen", UNSEEN) != "ignore":
            _report_unseen(features, columns, codes, unseen)
        return cls(codes, labels)


def _report_unseen(
    features: Sequence[Feature], columns: Sequence[Any], codes: Any, unseen: str
) -> None:
    is_unseen = codes[1:] == np.array([feature.n_bins for feature in features])[:, None]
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
