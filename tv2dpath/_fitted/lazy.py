"""Lazy predictions for a Dask frame, which its workers compute on demand."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._additive.partitions import check_same_rows
from .._input.containers import is_dask


def lazily(shell: Any, method: str, X: Any, offset: Any, like: Any) -> Any:
    """Apply the method lazily to each partition, keeping X's index. `like` is an empty result."""
    if not (offset is None or is_dask(offset) or np.ndim(offset) == 0):
        raise TypeError("beside a Dask frame, offset must be a Dask series or one number")
    if is_dask(offset) and offset.npartitions != X.npartitions:
        raise ValueError(
            f"offset has {offset.npartitions} partitions, and X has {X.npartitions}: take both "
            "from one frame"
        )
    model, light = shell._fitted, copy.copy(shell)
    # Workers do not get the training rows. Only a survival model needs their summary to predict.
    light._model = (
        replace(model, training=None) if model.reference is None else model.without_rows()
    )
    like.index = X._meta.index
    return X.map_partitions(_Predictor(light, method, like), offset, meta=like)


class _Predictor:
    """A callable that applies one method of a fitted model to one partition."""

    def __init__(self, shell: Any, method: str, like: Any) -> None:
        self._shell, self._method, self._like = shell, method, like

    def __call__(self, part: Any, offset: Any) -> Any:
        if isinstance(offset, pd.Series):
            check_same_rows(part, offset)
        if not len(part):
            return self._like
        values = getattr(self._shell, self._method)(part, offset)
        if values.ndim == 2:
            return pd.DataFrame(values, part.index, self._like.columns)
        return pd.Series(values, part.index, self._like.dtype, self._like.name)


def one_column(name: str, dtype: Any = float) -> Any:
    return pd.Series(np.zeros(0, dtype), name=name)


def columns(names: Any) -> Any:
    return pd.DataFrame(columns=names, dtype=float)
