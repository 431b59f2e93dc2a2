"""The methods that all fitted additive models share, and a regressor's. Estimators add `fit`."""

import copy
from dataclasses import fields
from typing import Any, Self

import numpy as np

from .._additive.basis import Binned
from .._additive.description import to_json
from .._additive.details import detailed_tables
from .._additive.knots import knots_of
from .._additive.model import AdditiveModel
from .._additive.multinomial.model import MultinomialModel
from .._additive.rows import checked_target, checked_weights, misaligned
from .._additive.short.sizes import sizes_of
from .._additive.sql import to_sql
from .._inference.prediction import check_level
from .._input.containers import as_pandas, is_dask
from .._maths import checks
from .._maths.compiled import Floats
from .._path.convergence import emit
from .assessing import assessed
from .lazy import lazily, one_column

_FITTED = "lam_", "gap_", "intercept_", "base_", "sigma_", "path_", "terms_", "coef_", "refit_lam_"


class Fitted:
    """The public interface of a fitted model, which wraps an `AdditiveModel`."""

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
            The confidence level: the share of the rows that the intervals should cover.
        prediction
            If True, give prediction intervals for a new y, and not intervals for its mean.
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
        """The contribution of each term to each row's linear predictor.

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
        """Each term as a table, in the features' units, with equal adjacent bands merged.

        Parameters
        ----------
        details
            Add each band's ``weight``, its ``observed`` and ``expected`` totals, the standard error
            ``se`` of its effect on the scale of the link, the limits ``low`` and ``high``, and a
            category's ``levels``. The standard errors do not allow for the bands having been chosen
            from the data.
        level
            The confidence level of ``low`` and ``high``.

        Returns
        -------
        dict of DataFrame
            A row for each band, or pair of bands: its bounds, its value and its ``share`` of the
            weight. The value column is ``effect``, which is added to `base_`. Under a link it is
            ``relativity`` or ``odds_ratio``, which multiplies `base_`. In a term with a slope, the
            value is that at the band's start, and further columns have the value at its end and the
            ``slope``. With more than two labels, there is one such dict for each label.
        """
        check_level(level)
        details = checks.switch(details, "details")

        def tables(model: AdditiveModel) -> dict[str, Any]:
            return detailed_tables(model, level) if details else model.tables()

        if isinstance(model := self._fitted, MultinomialModel):
            return {label: tables(part) for label, part in model.by_label.items()}
        return tables(model)

    def sizes(self, most: int | None = None) -> Any:
        """The cross-validated scores of short models of the training rows, by number of knots.

        It repeats the whole search, so it takes longer than a fit. The other limits still hold.

        Parameters
        ----------
        most
            The largest number of knots. By default it is 40, or twice `max_knots` if that is more.

        Returns
        -------
        DataFrame
            ``n_knots``, ``n_terms``, the held-out mean deviance ``score``, its ``score_se``, and
            ``kept``, the share of the full model's reduction in deviance that remains.
            `tv2dpath.plot.sizes` draws the table.
        """
        return sizes_of(self._fitted, most)

    def assess(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Any:
        """Measure how well the model predicts some rows, ideally rows it was not fitted to.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        Assessment
            With the numbers ``deviance``, ``explained``, ``gini``, ``auc``, ``slope``, ``ratio``
            and ``lift``, the tables ``calibration`` and ``by_band``, and ``plot()``. With more
            than two labels, ``by_label`` has one for each label against the others.
        """
        emit(misaligned(X, y=y, sample_weight=sample_weight))
        rows = self._binned(X, offset)
        weights = checked_weights(sample_weight, rows.n_rows)
        y = checked_target(self._target(y, weights), weights, self._model.family)
        return assessed(self._model, rows, y, weights)

    def knots(self, level: float = 0.95) -> Any:
        """The nonzero coefficients, in their features' units.

        Parameters
        ----------
        level
            The confidence level of the intervals for free (unpenalised) terms.

        Returns
        -------
        DataFrame
            The ``term``, the knot's ``shape`` and ``cuts``, its ``coefficient``, and the ``lam`` at
            which it entered the path. A free term also has an ``estimate`` that is corrected for
            the shrinkage of the other terms, with its ``se``, ``low`` and ``high``.
        """
        check_level(level)
        return knots_of(self._fitted, level)

    def to_sql(
        self,
        table: str | None = None,
        dialect: str = "standard",
        offset: str | None = None,
        label: Any = None,
    ) -> str:
        """One SQL expression for the prediction, or for a classifier its probability.

        Parameters
        ----------
        table
            A name or an alias to put before each column's name.
        dialect
            ``"standard"`` or ``"sqlite"``. In SQLite, use the latter: a slope in a date or a time
            needs it, and it makes a missing column an error.
        offset
            An SQL expression for the offset, on the scale of the link, such as ``"LN(rate)"``.
            By default it is the column ``offset``.
        label
            With more than two labels, the one whose probability is wanted. By default there is an
            expression for each, under the label's name, in a list that can follow ``SELECT``.

        Returns
        -------
        str
        """
        return to_sql(self._fitted, table, dialect, offset, label)

    def to_json(self) -> str:
        """The model as JSON: its tables, and all that is needed to apply them in another language.

        Returns
        -------
        str
        """
        return to_json(self._fitted)

    def at(self, lam: float) -> Self:
        """A copy of the model, refitted at another lambda from a warm start.

        Parameters
        ----------
        lam
            The new lambda, which need not be on the path.

        Returns
        -------
        estimator
            A new model with the same `path_`. The original is unchanged.
        """
        other = copy.copy(self)
        other._model, other.lam = self._fitted.at(lam), lam
        return other

    def without_rows(self) -> Self:
        """A copy without the training rows, to pickle or to share. It lacks `at` and `sizes`.

        Returns
        -------
        estimator
        """
        other = copy.copy(self)
        other._hold(self._fitted.without_rows(), ["cv", "method"])
        return other

    def plot(self, terms: Any = 12, ax: Any = None) -> Any:
        """Draw the most important terms, as curves and surfaces.

        Parameters
        ----------
        terms
            The largest number of terms to draw, or their names.
        ax
            The Matplotlib axes to draw in: one for each term, or a single one to subdivide.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plot.additive import model

        return model(self._fitted, terms, ax=ax)

    @classmethod
    def _around(cls, model: AdditiveModel) -> Self:
        """A new instance that wraps a loaded model."""
        shell = cls()
        shell._hold(model, list(vars(shell)) or [field.name for field in fields(model.recipe)])
        return shell

    def _hold(self, model: AdditiveModel, parameters: list[str]) -> None:
        """Store the model, and copy the named parameters from its recipe."""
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
        """y as numbers, coded as in the fit."""
        return one_for_each(checks.real_array(y, "y"), weights)

    def _binned(self, X: Any, offset: Any) -> Binned:
        emit(misaligned(X, offset=offset))
        return self._fitted.binned(X, offset, self.unseen)


class FittedRegressor(Fitted):
    """A fitted additive regression, with `predict` and `score`."""

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The fitted mean; for counts, the rate or the probability.

        Parameters
        ----------
        X, offset
            As in `fit`.

        Returns
        -------
        ndarray
            A number for each row. For a Dask frame, it is a lazy series.
        """
        if is_dask(X):
            return lazily(self, "predict", X, offset, one_column("prediction"))
        return self._fitted.predict(self._binned(X, offset))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """R squared: the share of the variance that the predictions explain, as in scikit-learn.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        float
        """
        fitted = self.predict(as_pandas(X, "X"), offset)
        y = one_for_each(checks.real_array(y, "y"), fitted)
        weights = checked_weights(sample_weight, len(fitted))
        if not np.isfinite(y).all():
            raise ValueError("y must not be NaN or infinity")
        left, total = (weights @ np.square(y - x) for x in (fitted, np.average(y, weights=weights)))
        return float(1 - left / total if total else left == 0)


def one_for_each(y: Any, fitted: Any) -> Any:
    if y.shape not in (fitted.shape, (*fitted.shape, 1)):
        raise ValueError(f"y has shape {y.shape}, but there are {len(fitted)} rows")
    return y.ravel()
