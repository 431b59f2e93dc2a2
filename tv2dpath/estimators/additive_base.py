"""The base class of the additive estimators."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .._additive.basis import Binned
from .._additive.partitions import Partitions
from .._fitted.shells import Fitted
from .._input.containers import as_pandas, is_dask
from .._maths import checks


class AdditiveEstimator(Fitted, BaseEstimator):
    """A base class with scikit-learn's input validation, tags and check for being fitted."""

    pairs: Any
    # With metadata routing, the groups that a splitter gets come here too.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = self.shapes == "line" and self.pairs == 0
        return tags

    def _check_is_fitted(self) -> None:
        check_is_fitted(self)

    def _binned(self, X: Any, offset: Any) -> Binned:
        return super()._binned(self._checked(X), offset)

    def _to_fit(self, X: Any, *columns: Any) -> tuple[Any, ...]:
        """The validated X, and the `columns` that go with it. Only X may stay on a Dask cluster."""
        if not (is_dask(X) and X.ndim == 2):
            return self._checked(X, reset=True), *(
                c.compute() if is_dask(c) else c for c in columns
            )
        self._checked(X._meta, reset=True)
        return Partitions.beside(X, *columns)

    def _checked(self, X: Any, reset: bool = False) -> Any:
        """The validated X. To predict, a frame is passed on: the model finds columns by name."""
        is_frame = checks.is_frame(X := as_pandas(X, "X"))
        if not reset:
            check_is_fitted(self)
            if is_frame:
                return X
        if isinstance(X, list | tuple):  # otherwise NumPy turns numbers beside text into text
            X = np.array(X, dtype=object)
        elif isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(object), np.nan)
        options: dict[str, Any] = {} if is_frame else {"dtype": None, "ensure_all_finite": False}
        options |= (
            {"accept_sparse": ["csr", "csc"]} if self.shapes == "line" and not is_frame else {}
        )
        return validate_data(self, X, reset=reset, skip_check_array=is_frame, **options)

    def _column(self, y: Any) -> Any:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        if isinstance(y, np.ma.MaskedArray):
            y = np.where(np.ma.getmaskarray(y), np.nan, y.data)
        return column_or_1d(y, warn=True)
