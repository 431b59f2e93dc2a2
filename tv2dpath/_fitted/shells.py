"""The methods of a fitted regressor and classifier. The estimators add `fit` to them."""

import copy
from dataclasses import fields
from typing import Any, Self

import numpy as np
import pandas as pd

from .._additive.basis import Binned
from .._additive.description import to_json
from .._additive.details import detailed_tables
from .._additive.knots import knots_of
from .._additive.model import AdditiveModel
from .._additive.rows import checked_target, checked_weights, misaligned
from .._additive.scorecards import Scorecard, reasons_of
from .._additive.short.sizes import sizes_of
from .._additive.sql import to_sql
from .._inference.prediction import check_level
from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._path.convergence import emit
from .assessment import Assessment, assessed

_FITTED = "lam_", "gap_", "intercept_", "base_", "sigma_", "path_", "terms_", "coef_", "refit_lam_"


class Fitted:
    """A shell on an `AdditiveModel`."""

    _model: AdditiveModel
    lam: float | None
    unseen: str
    shapes: Any

    def __getattr__(self, name: str) -> Any:
        if name not in (*_FITTED, "_fitted"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self._check_is_fitted()
        return self._model if name == "_fitted" else getattr(self._model, name)

    def __dir__(self) -> list[str]:
        if "_model" not in vars(self):
            return list(super().__dir__())
        return [*super().__dir__(), *(x for x in _FITTED if x != "coef_" or self.shapes == "line")]

    def predict_interval(
        self,
        X: Any,
        level: float = 0.95,
        prediction: bool = False,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> Floats:
        """Intervals for each row's mean, rate or probability, or for a new y there.

        Parameters
        ----------
        X, offset
            As in `fit`.
        level
            The share of the rows that they should cover.
        prediction
            Cover a new row's y, and not its mean.
        sample_weight
            With `prediction`, the new rows' weights, exposures or trials. By default 1.

        Returns
        -------
        ndarray
            The low and the high end for each row.
        """
        rows = self._binned(X, offset)
        return self._model.predict_interval(rows, level, prediction, sample_weight)

    def explain(self, X: Any, offset: Any = None) -> Any:
        """What each term adds to each row's linear predictor.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        DataFrame
            A column for each term, and one for the offset if it is given. With `intercept_` they
            sum to the linear predictor.
        """
        return self._fitted.explain(self._binned(X, offset))

    def tables(self, details: bool = False, level: float = 0.95) -> dict[str, Any]:
        """Each term as a table, in the features' units, with equal neighbours merged.

        Parameters
        ----------
        details
            Add each band's ``weight``, its ``observed`` and ``expected`` totals, the standard error
            ``se`` of its effect on the scale of the link, the limits ``low`` and ``high``, and a
            category's ``levels``. The errors leave out that the bands were chosen from the data.
        level
            Of those limits.

        Returns
        -------
        dict of DataFrame
            A row for each band, or pair of bands: its bounds, its value and its ``share`` of the
            weight. The values are ``effect``, which add to `base_`, or under a link ``relativity``
            or ``odds_ratio``, which multiply it. In a term with a slope, those hold at a band's
            start, and further columns have the value at its end, and the ``slope``.
        """
        check_level(level)
        if checks.switch(details, "details"):
            return detailed_tables(self._fitted, level)
        return self._fitted.tables()

    def sizes(self, most: int | None = None) -> Any:
        """How short models of these rows score in cross-validation, by their count of knots.

        It repeats the whole search, so it takes longer than a fit. The other limits still hold.

        Parameters
        ----------
        most
            The largest size. By default it is 40, or twice `max_knots` if that is more.

        Returns
        -------
        DataFrame
            ``n_knots``, ``n_terms``, the held-out mean deviance ``score``, its ``score_se``, and
            the share of the full model's gain that is ``kept``. `tv2dpath.plot.sizes` draws it.
        """
        return sizes_of(self._fitted, most)

    def assess(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Assessment:
        """Judge the model on some rows, best on those that it was not fitted to.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        Assessment
            With the numbers ``deviance``, ``explained``, ``gini``, ``auc``, ``slope``, ``ratio``
            and ``lift``, the tables ``calibration`` and ``by_band``, and ``plot()``.
        """
        emit(misaligned(X, y=y, sample_weight=sample_weight))
        rows = self._binned(X, offset)
        weights = checked_weights(sample_weight, rows.n_rows)
        y = checked_target(self._target(y, weights), weights, self._model.family)
        return assessed(self._model, rows, y, weights)

    def knots(self, level: float = 0.95) -> Any:
        """Every coefficient that is not 0, in its feature's units.

        Parameters
        ----------
        level
            Of the free terms' intervals.

        Returns
        -------
        DataFrame
            The ``term``, the knot's ``shape`` and ``cuts``, its ``coefficient``, and the ``lam`` at
            which it entered the path. A free term also has an ``estimate`` that allows for the
            other terms' shrinkage, with its ``se``, ``low`` and ``high``.
        """
        check_level(level)
        return knots_of(self._fitted, level)

    def to_sql(
        self, table: str | None = None, dialect: str = "standard", offset: str | None = None
    ) -> str:
        """One SQL expression for the prediction, or for a classifier its probability.

        Parameters
        ----------
        table
            A name or an alias to put before each column's name.
        dialect
            Or ``"sqlite"``. There a slope in a date or a time needs it, and it makes a missing
            column an error.
        offset
            An SQL expression for the offset, on the scale of the link, such as ``"LN(rate)"``.
            By default it is the column ``offset``.

        Returns
        -------
        str
        """
        return to_sql(self._fitted, table, dialect, offset)

    def to_json(self) -> str:
        """The tables, with all that is needed to apply them in another language.

        Returns
        -------
        str
        """
        return to_json(self._fitted)

    def at(self, lam: float) -> Self:
        """The model at another lambda, from a warm start. This one stays as it is.

        Parameters
        ----------
        lam
            It need not be on the path.

        Returns
        -------
        estimator
            With the same `path_`.
        """
        other = copy.copy(self)
        other._model, other.lam = self._fitted.at(lam), lam
        return other

    def without_rows(self) -> Self:
        """A copy that holds no training row, to pickle or to hand over. It lacks `at` and `sizes`.

        Returns
        -------
        estimator
        """
        other = copy.copy(self)
        other._hold(self._fitted.without_rows(), ["cv", "method"])
        return other

    def plot(self, terms: Any = 12, ax: Any = None) -> Any:
        """Draw the leading terms, as curves and surfaces.

        Parameters
        ----------
        terms
            The most to draw, or their names.
        ax
            Axes to draw in: one for each term, or one to divide.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plot.additive import model

        return model(self._fitted, terms, ax=ax)

    @classmethod
    def _around(cls, model: AdditiveModel) -> Self:
        """For a model that was loaded."""
        shell = cls()
        shell._hold(model, list(vars(shell)) or [field.name for field in fields(model.recipe)])
        return shell

    def _hold(self, model: AdditiveModel, parameters: list[str]) -> None:
        """Take the model, and these parameters from it."""
        vars(self).update({name: getattr(model.recipe, name) for name in parameters})
        self._model, self.n_features_in_ = model, len(model.features)
        if model.origin.has_names:
            self.feature_names_in_ = np.array([f.name for f in model.features], dtype=object)
        if model.classes is not None:
            self.classes_ = np.sort(model.classes)

    def _check_is_fitted(self) -> None:
        if "_model" not in vars(self):
            raise AttributeError("this model is not fitted")

    def _target(self, y: Any, weights: Floats) -> Any:
        """As numbers, as the fit took it."""
        return _one_for_each(checks.real_array(y, "y"), weights)

    def _binned(self, X: Any, offset: Any) -> Binned:
        emit(misaligned(X, offset=offset))
        return self._fitted.binned(X, offset, self.unseen)


class FittedRegressor(Fitted):
    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The fitted mean; for counts, the rate or the probability.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A number for each row.
        """
        return self._fitted.predict(self._binned(X, offset))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the variance that the predictions explain, as in scikit-learn.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        float
        """
        fitted = self.predict(X, offset)
        y = _one_for_each(checks.real_array(y, "y"), fitted)
        weights = checked_weights(sample_weight, len(fitted))
        if not np.isfinite(y).all():
            raise ValueError("y must not be NaN or infinity")
        left, total = (weights @ np.square(y - x) for x in (fitted, np.average(y, weights=weights)))
        return float(1 - left / total if total else left == 0)


class FittedClassifier(Fitted):
    def decision_function(self, X: Any, offset: Any = None) -> Floats:
        """The log-odds of the second of `classes_`, as in scikit-learn, whatever `positive` is.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A number for each row.
        """
        odds = self._fitted.linear(self._binned(X, offset))
        return odds if self._model.classes[1] == self.classes_[1] else -odds

    def predict_proba(self, X: Any, offset: Any = None) -> Floats:
        """The probabilities of the two classes.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A row for each of X, and a column for each of `classes_`.
        """
        odds = self.decision_function(X, offset)
        return self._model.family.mean(np.column_stack([-odds, odds]))

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The likelier class.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A label for each row.
        """
        is_second = self.decision_function(X, offset) > 0
        return self.classes_[is_second.astype(int)]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the rows whose label is predicted, as in scikit-learn.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        float
        """
        fitted = self.predict(X, offset)
        y = _one_for_each(np.asarray(y), fitted)
        weights = checked_weights(sample_weight, len(fitted))
        if isinstance(y[0], str) != isinstance(fitted[0], str):
            raise ValueError(
                f"y holds {y.tolist()[0]!r}, but the labels are {self.classes_.tolist()}"
            )
        return float(np.average(y == fitted, weights=weights))

    def scorecard(self, points: float = 600, odds: float = 50, doubling: float = 20) -> Any:
        """Whole points for each band. With more points, the modelled label is less likely.

        Parameters
        ----------
        points, odds
            A row with this many points has these odds to one against the modelled label.
        doubling
            The further points that double those odds.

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
        """For each row, the terms that raise its odds of the modelled label most.

        Parameters
        ----------
        X
            As in `fit`.
        count
            The most terms to name.

        Returns
        -------
        DataFrame
            ``reason_1``, ``cost_1``, ``reason_2`` and so on. A cost is the log-odds that the term
            adds beyond its best band. Where no further term costs anything, the reason is missing.
        """
        return reasons_of(self._fitted, self._binned(X, 0.0), count)

    def _target(self, y: Any, weights: Floats) -> Any:
        y, classes = _one_for_each(np.asarray(y, dtype=object), weights), self._model.classes
        places = pd.Index(classes, dtype=object).get_indexer(pd.Index(y, dtype=object))
        if (strange := (places < 0) & (weights > 0)).any():
            raise ValueError(f"y holds {y[strange][0]!r}, but the labels are {classes.tolist()}")
        return places


def _one_for_each(y: Any, fitted: Any) -> Any:
    if y.shape not in (fitted.shape, (*fitted.shape, 1)):
        raise ValueError(f"y has shape {y.shape}, but there are {len(fitted)} rows")
    return y.ravel()
