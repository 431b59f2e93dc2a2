"""Fitting an estimator again, without harm to the model that it holds."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

_Estimator = TypeVar("_Estimator")


@contextmanager
def all_or_nothing(estimator: _Estimator) -> Iterator[_Estimator]:
    """A draft to fit. The estimator takes it over in one step, unless the block fails."""
    yield (draft := copy.copy(estimator))
    estimator.__dict__ = draft.__dict__
