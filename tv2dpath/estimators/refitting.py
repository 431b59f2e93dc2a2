"""Refitting an estimator so that a failed fit leaves its current model intact."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

_Estimator = TypeVar("_Estimator")


@contextmanager
def all_or_nothing(estimator: _Estimator) -> Iterator[_Estimator]:
    """Yield a copy to fit. The estimator takes on the copy's state unless the block raises."""
    yield (draft := copy.copy(estimator))
    estimator.__dict__ = draft.__dict__
