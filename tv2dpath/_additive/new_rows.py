"""Binning the rows to predict, and reporting values that the fit never saw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.containers import as_pandas
from .._maths import checks
from .._maths.compiled import Mask
from .._model.noise import ModelWarning
from .._path.convergence import emit
from .basis import Binned
from .features import Feature
from .inputs import as_matrix, by_feature
from .recipe import UNSEEN
from .rows import as_frame, checked_offset, with_unique_names

_NAMED = 5  # the most features that one warning names


def binned(
    X: Any, features: Sequence[Feature], is_used: Mask, has_names: bool, offset: Any, unseen: str
) -> Binned:
    """Bin new rows. `unseen` is as in `AdditiveRegressor`. `is_used` marks features with a knot."""
    labels = X.index if checks.is_frame(X) else None
    X = _features_in(as_pandas(X, "X"), [feature.name for feature in features], has_names)
    checks.one_of(unseen, "unseen", UNSEEN)
    if all(map(_is_plain_line, features)) and (matrix := as_matrix(X)) is not None:
        rows = Binned.of_lines(by_feature(matrix))
    elif sparse.issparse(X):
        raise ValueError('a sparse X needs a model that was fitted with shapes="line" and pairs=0')
    else:
        rows = Binned.of(features, columns := [column for _, column in as_frame(X).items()])
        if unseen != "ignore":
            _report_unseen(features, columns, rows.codes, unseen, is_used)
    return rows._replace(offset=checked_offset(offset, np.ones(rows.n_rows)), labels=labels)


def _is_plain_line(feature: Feature) -> bool:
    """Whether the feature is a line in numbers, and so needs no bins."""
    is_line = feature.shape == "line" and feature.n_bins == 1 and not len(feature.unmet)
    return is_line and feature.axis is not None and feature.axis.scale.kind == "numbers"


def _features_in(X: Any, names: list[str], has_names: bool) -> Any:
    """The model's columns of X, selected by name if X is a frame that has them all.

    They are taken by position if X or the model has no column names.
    """
    if checks.is_frame(X):
        given = X.columns.astype(str)
        absent = pd.Index(names).difference(given, sort=False).tolist()
        if not absent:
            return with_unique_names(X.loc[:, given.isin(names)]).rename(columns=str)[names]
        if has_names and all(isinstance(name, str) for name in X.columns):
            raise ValueError(f"the model needs the column {absent[0]!r}, which is not there")
    X = X if len(getattr(X, "shape", ())) == 2 else as_frame(X)
    if X.shape[1] != len(names):
        raise ValueError(f"X has {X.shape[1]} features, but the model has {len(names)}")
    return X


def _report_unseen(
    features: Sequence[Feature], columns: Sequence[Any], codes: Any, unseen: str, is_used: Mask
) -> None:
    """Warn of unseen values, or raise. A feature with no effect, like an id, gives no warning."""
    is_unseen = codes[1:] == np.array([feature.n_bins for feature in features])[:, None]
    if unseen == "warn":
        is_unseen[~is_used] = False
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
