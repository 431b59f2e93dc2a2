"""The methods of a fitted survival model."""

from typing import Any

import numpy as np

from .._additive.basis import Binned
from .._additive.rows import checked_weights, misaligned
from .._additive.survival.concordance import concordance
from .._additive.survival.outcomes import Outcomes, as_numbers, strata_of
from .._input.containers import is_dask
from .._maths.compiled import Floats
from .._path.convergence import emit
from .assessing import assessed
from .lazy import lazily, one_column
from .shells import Fitted


class FittedSurvival(Fitted):
    """A fitted additive Cox model, with hazard ratios and survival curves."""

    @property
    def baseline_(self) -> Any:
        """The cumulative ``hazard`` and the ``survival`` by ``time``, at a hazard ratio of 1."""
        return self._fitted.baseline_

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The log hazard ratio, relative to `base`, or by default to the training rows' mean.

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
            return lazily(self, "predict", X, offset, one_column("prediction"))
        return self._fitted.predict(self._binned(X, offset))

    def predict_survival(
        self, X: Any, times: Any, offset: Any = None, strata: Any = None
    ) -> Floats:
        """The probability of having no event up to each of the given times.

        Parameters
        ----------
        X, offset, strata
            As in `fit`.
        times
            Times in the same unit as in the fit. Beyond the last observed time, the result is NaN.

        Returns
        -------
        ndarray
            Of shape (rows, times).
        """
        rows, times = self._binned(X, offset), np.atleast_1d(as_numbers(times, "times"))
        if times.ndim > 1 or not (times >= 0).all():
            raise ValueError("times must be a list of times that are not negative or missing")
        numbers = self._strata(strata, np.ones(rows.n_rows))
        return self._fitted.survival(rows, numbers, times)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> float:
        """Harrell's concordance: how often the earlier of two events had the higher hazard.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            As in `fit`. Rows are compared only within a stratum.

        Returns
        -------
        float
            0.5 by chance, and at most 1.
        """
        rows, events, weights = self._followed(X, y, sample_weight, offset, strata)
        assert rows.times is not None
        return concordance(self._model.linear(rows), events, rows.times, weights)

    def assess(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> Any:
        """Measure how well the model predicts some rows, ideally rows it was not fitted to.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            As in `fit`.

        Returns
        -------
        SurvivalAssessment
            With the numbers ``concordance``, ``deviance``, ``gain``, ``slope`` and ``ratio``, the
            tables ``curves``, ``calibration`` and ``by_band``, and ``plot()``.
        """
        return assessed(self._fitted, *self._followed(X, y, sample_weight, offset, strata))

    def _followed(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, strata: Any
    ) -> tuple[Binned, Floats, Floats]:
        """The rows of positive weight with their times, their event indicators and weights."""
        emit(misaligned(X, y=y, sample_weight=sample_weight, strata=strata))
        rows = self._binned(X, offset)
        weights = checked_weights(sample_weight, rows.n_rows)
        self._strata(strata, weights)
        events, times, _ = Outcomes.of(y, strata, weights, self._model.origin.strata)
        kept = np.flatnonzero(weights)
        return rows._replace(times=times).only(kept), events[kept], weights[kept]

    def _strata(self, strata: Any, weights: Floats) -> Any:
        if strata is not None and self._model.origin.strata is None:
            raise ValueError("the model was fitted without strata")
        return strata_of(strata, weights, self._model.origin.strata)[0]
