"""The methods of a fitted classifier."""

from typing import Any

import numpy as np
import pandas as pd

from .._additive.rows import checked_weights
from .._additive.scorecards import Scorecard, reasons_of
from .._input.containers import as_pandas, is_dask
from .._maths.compiled import Floats, Ints
from .lazy import columns, lazily, one_column
from .shells import Fitted, one_for_each


class FittedClassifier(Fitted):
    """A fitted additive classifier, with probabilities and scorecards."""

    def decision_function(self, X: Any, offset: Any = None) -> Any:
        """The log-odds of the second of `classes_`, as in scikit-learn, whatever `positive` is.

        With more than two labels it has a column for each: the log of that label's score.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A number for each row.
        """
        if is_dask(X):
            is_binary = len(self._fitted.classes) == 2
            like = one_column("log odds") if is_binary else columns(self.classes_)
            return lazily(self, "decision_function", X, offset, like)
        odds = self._fitted.linear(self._binned(X, offset))
        return odds if self._model.classes[1] == self.classes_[1] else -odds

    def predict_proba(self, X: Any, offset: Any = None) -> Any:
        """The probabilities of the classes.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A row for each row of X, and a column for each of `classes_`.
        """
        if is_dask(X):
            return lazily(self, "predict_proba", X, offset, columns(np.sort(self._fitted.classes)))
        if len(self._fitted.classes) > 2:
            return self._model.predict(self._binned(X, offset))
        odds = self.decision_function(X, offset)
        return self._model.family.mean(np.column_stack([-odds, odds]))

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The likeliest class.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A label for each row.
        """
        if is_dask(X):
            like = one_column("prediction", self._fitted.classes.dtype)
            return lazily(self, "predict", X, offset, like)
        odds = self.decision_function(X, offset)
        return self.classes_[odds.argmax(axis=1) if odds.ndim == 2 else 1 * (odds > 0)]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The accuracy: the share of the rows whose label is predicted correctly.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        float
        """
        fitted = self.predict(as_pandas(X, "X"), offset)
        y = one_for_each(np.asarray(y), fitted)
        weights = checked_weights(sample_weight, len(fitted))
        if isinstance(y[0], str) != isinstance(fitted[0], str):
            raise ValueError(
                f"y holds {y.tolist()[0]!r}, but the labels are {self.classes_.tolist()}"
            )
        return float(np.average(y == fitted, weights=weights))

    def scorecard(self, points: float = 600, odds: float = 50, doubling: float = 20) -> Any:
        """A scorecard: integer points for each band. More points mean lower modelled odds.

        Parameters
        ----------
        points, odds
            A row with a total of `points` has odds of `odds` to one against the modelled label.
        doubling
            The number of extra points that doubles those odds.

        Returns
        -------
        DataFrame
            A row for the base, which every row gets, and for each ``band`` of each ``term``: its
            ``points``, its ``share`` of the weight, and its bounds or its ``levels``.
        """
        return Scorecard(self._fitted, points, odds, doubling).table()

    def points(self, X: Any, points: float = 600, odds: float = 50, doubling: float = 20) -> Ints:
        """Each row's total on the scorecard.

        Parameters
        ----------
        X
            As in `fit`.
        points, odds, doubling
            As in `scorecard`.

        Returns
        -------
        ndarray
        """
        return Scorecard(self._fitted, points, odds, doubling).points(self._binned(X, None))

    def reasons(self, X: Any, count: int = 3) -> Any:
        """For each row, the features that raise its odds of the modelled label most.

        Parameters
        ----------
        X
            As in `fit`.
        count
            The largest number of features to name for a row.

        Returns
        -------
        DataFrame
            ``reason_1``, ``cost_1``, ``reason_2`` and so on. A cost is how much the row's log-odds
            would fall if the feature were in its best band. Features with no cost are not named.
        """
        return reasons_of(
            self._fitted, self._binned(X, None if self._model.origin.offset is None else 0.0), count
        )

    def _target(self, y: Any, weights: Floats) -> Any:
        y, classes = one_for_each(np.asarray(y, dtype=object), weights), self._model.classes
        places = pd.Index(classes, dtype=object).get_indexer(pd.Index(y, dtype=object))
        if (strange := (places < 0) & (weights > 0)).any():
            raise ValueError(f"y holds {y[strange][0]!r}, but the labels are {classes.tolist()}")
        return places
