"""Step functions of many features and of their pairs, with scikit-learn's interface."""

import copy
from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .._additive.fitting import fit_model
from .._additive.model import AdditiveModel
from .._additive.new_rows import NewRows
from .._additive.recipe import FAMILIES, Recipe
from .._additive.rows import checked_weights
from .._maths import checks
from .._maths.compiled import Floats
from .._model.options import loss_class
from .._path.containers import as_pandas
from .._path.convergence import emit
from .refitting import all_or_nothing

_FITTED = "lam_", "gap_", "intercept_", "base_", "sigma_", "path_", "terms_"


class _Additive(BaseEstimator):
    """A shell on an `AdditiveModel`."""

    _model: AdditiveModel
    unseen: str
    # With metadata routing, the groups that a splitter gets come here too.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __getattr__(self, name: str) -> Any:
        if name not in (*_FITTED, "_fitted"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        check_is_fitted(self)
        return self._model if name == "_fitted" else getattr(self._model, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(_FITTED if self.__sklearn_is_fitted__() else ())]

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def predict_interval(
        self, X: Any, level: float = 0.95, prediction: bool = False, sample_weight: Any = None
    ) -> Floats:
        """Intervals for each row's mean, rate or probability, or for a new y there.

        Parameters
        ----------
        X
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
        return self._fitted.predict_interval(self._binned(X), level, prediction, sample_weight)

    def explain(self, X: Any) -> Any:
        """What each term adds to each row's linear predictor.

        Parameters
        ----------
        X
            As in `fit`.

        Returns
        -------
        DataFrame
            A column for each term. With `intercept_` they sum to the linear predictor.
        """
        return self._fitted.explain(self._binned(X))

    def tables(self) -> dict[str, Any]:
        """Each term as a table, in the features' units, with equal neighbours merged.

        Returns
        -------
        dict of DataFrame
            A row for each band, or pair of bands: its bounds, its value and its ``share`` of the
            weight. The values are ``effect``, which add to `base_`, or under a link ``relativity``
            or ``odds_ratio``, which multiply it.
        """
        return self._fitted.tables()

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
        other._model = self._fitted.at(lam)
        other.set_params(lam=lam)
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

    def _binned(self, X: Any) -> NewRows:
        return self._fitted.binned(self._checked(X), self.unseen)

    def _checked(self, X: Any, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        is_frame = checks.is_frame(X := as_pandas(X, "X"))
        if isinstance(X, list | tuple):  # or NumPy would make text of the numbers beside text
            X = np.array(X, dtype=object)
        elif isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(object), np.nan)
        options = {} if is_frame else {"dtype": None, "ensure_all_finite": False}
        X = validate_data(self, X, reset=reset, skip_check_array=is_frame, **options)
        if reset or not is_frame:
            return X
        # scikit-learn checks only names that are text. Others, such as 0 and 1, may have moved.
        names = [feature.name for feature in self._model.training.features]
        return X if set(map(str, X.columns)) == set(names) else X.set_axis(names, axis=1)

    def _column(self, y: Any) -> Any:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        if isinstance(y, np.ma.MaskedArray):
            y = np.where(np.ma.getmaskarray(y), np.nan, y.data)
        return column_or_1d(y, warn=True)


class AdditiveRegressor(RegressorMixin, _Additive):
    """The mean of y as a step function of each feature, plus an image for some pairs of them.

    It is the paper's lasso, with one lambda for all terms. The features may be numbers, dates,
    ordered or nominal categories, and missing.

    Parameters
    ----------
    family, power
        As in `tv2dpath.fit`, but for ``"huber"``. For ``"poisson"``, y is the rate and
        `sample_weight` the exposure. For ``"binomial"`` they are the share and the trials.
    pairs
        ``"auto"`` allows every pair. Or the most to keep, 0 for none, or a list of pairs of
        features. A feature is given by its name, or by its place from 0.
    bins
        ``"auto"`` is 256 quantiles for a feature alone and 64 in a pair. Or a number for both, or a
        dict that gives features a number or their cuts. A value on a cut goes to the lower bin.
    monotone
        A dict. With 1 the predictions never fall as that feature grows, and with -1 never rise.
    method
        How lambda is chosen. ``"sure"`` cross-validates small data, and scores large data by a
        formula. ``"bic"`` gives fewer knots. ``"cv"`` and ``"cv_1se"`` are glmnet's two rules.
    lam
        Take this lambda, whatever the method.
    sigma
        The noise level of a row of weight 1, if it is known. The score is then Stein's, or AIC.
    n_jobs
        Folds at a time, through joblib.
    random_state
        For the folds, and for the formula's probes.
    cv
        Cross-validate with this number of folds, this splitter of scikit-learn's, or this list of
        splits. ``method="cv"`` alone takes 5 random folds.
    standardize
        Penalise a knot by the root of its standard deviation, and twice that in a pair. With
        False, every penalty factor is 1, as in the paper.
    tol
        The relative duality gap to reach.
    unseen
        What a prediction does about a level, or a missing value, that the fit never saw:
        ``"warn"``, ``"raise"`` or ``"ignore"``. Unless it raises, that feature gets its mean effect.

    Attributes
    ----------
    lam_, gap_
        The lambda, and the fit's duality gap over all pairs that are allowed.
    intercept_, base_
        The linear predictor's constant; and the same on the scale of `tables`.
    sigma_
        The noise level of a row of weight 1, as the intervals take it.
    path_
        A DataFrame with a row for each lambda: ``lam``, ``n_knots``, ``n_pairs``, the mean
        ``deviance``, the method's ``score`` on the same scale, ``gap``, and ``score_se``.
    terms_
        A DataFrame with a row for each feature, and for each pair that has a knot, by decreasing
        ``importance``: the term's standard deviation over the rows.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> X = np.random.default_rng(0).integers(0, 8, (2000, 4))
    >>> y = 4 * (X[:, 0] > 3) + 2 * (X[:, 1] > 1) * (X[:, 2] > 4)
    >>> model = AdditiveRegressor().fit(X, np.random.default_rng(1).normal(y))
    >>> model.terms_.index[:4].tolist()
    ['x0', 'x2', 'x1:x2', 'x1']
    """

    def __init__(
        self,
        family: str = "gaussian",
        pairs: Any = "auto",
        bins: Any = "auto",
        monotone: Any = None,
        method: str = "sure",
        lam: float | None = None,
        sigma: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        power: float | None = None,
        cv: Any = None,
        standardize: bool = True,
        tol: float = Recipe.tol,
        unseen: str = "warn",
    ) -> None:
        self.family, self.pairs, self.bins, self.monotone = family, pairs, bins, monotone
        self.method, self.lam, self.sigma, self.n_jobs = method, lam, sigma, n_jobs
        self.random_state, self.power, self.cv = random_state, power, cv
        self.standardize, self.tol, self.unseen = standardize, tol, unseen

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit a path, and choose a lambda on it.

        Parameters
        ----------
        X, y
            The features, from pandas, polars or an array, and a number for each row.
        sample_weight
            Inverse variances, exposures or trials.
        groups
            A label for each row, such as its patient. Rows of one group need not be independent:
            folds keep them together, and the intervals allow for that.

        Returns
        -------
        AdditiveRegressor
            This one.
        """
        recipe = Recipe(**self.get_params(deep=False))
        emit(_misaligned(X, y=y, sample_weight=sample_weight, groups=groups))
        with all_or_nothing(self) as draft:
            X, y = draft._checked(X, reset=True), self._column(y)
            draft._model, notes = fit_model(X, y, sample_weight, recipe, groups)
        emit(notes)
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted mean; for counts, the rate or the probability.

        Parameters
        ----------
        X
            As in `fit`.

        Returns
        -------
        ndarray
            A number for each row.
        """
        return self._fitted.predict(self._binned(X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        is_known = self.family in FAMILIES
        tags.target_tags.positive_only = is_known and loss_class(self.family).limits[0] == 0
        return tags


class AdditiveClassifier(ClassifierMixin, _Additive):
    """`AdditiveRegressor` for the log-odds of one of two classes.

    Parameters
    ----------
    pairs, bins, monotone, method, lam, n_jobs, random_state, cv, standardize, tol, unseen
        As in `AdditiveRegressor`.
    positive
        The label whose odds the tables, the intervals and `monotone` refer to. By default it is the
        second of `classes_`.

    Attributes
    ----------
    classes_
        The two labels, in order. The other attributes are those of `AdditiveRegressor`.

    Examples
    --------
    >>> X = np.random.default_rng(0).integers(0, 8, (1000, 3))
    >>> y = np.where(np.random.default_rng(1).normal(X[:, 0]) > 4, "yes", "no")
    >>> AdditiveClassifier().fit(X, y).predict([[1, 2, 2], [7, 2, 2]]).tolist()
    ['no', 'yes']
    """

    def __init__(
        self,
        pairs: Any = "auto",
        bins: Any = "auto",
        monotone: Any = None,
        method: str = "sure",
        lam: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        cv: Any = None,
        standardize: bool = True,
        tol: float = Recipe.tol,
        unseen: str = "warn",
        positive: Any = None,
    ) -> None:
        self.positive = positive
        self.pairs, self.bins, self.monotone, self.method = pairs, bins, monotone, method
        self.lam, self.n_jobs, self.random_state, self.cv = lam, n_jobs, random_state, cv
        self.standardize, self.tol, self.unseen = standardize, tol, unseen

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit a path, and choose a lambda on it.

        Parameters
        ----------
        X, y
            The features, from pandas, polars or an array, and one of two labels for each row.
        sample_weight
            How much each row counts.
        groups
            A label for each row, such as its patient. Rows of one group need not be independent:
            folds keep them together, and the intervals allow for that.

        Returns
        -------
        AdditiveClassifier
            This one.
        """
        recipe = Recipe("binomial", **self.get_params(deep=False))
        emit(_misaligned(X, y=y, sample_weight=sample_weight, groups=groups))
        with all_or_nothing(self) as draft:
            X, y = draft._checked(X, reset=True), self._column(y)
            draft.classes_ = _classes_of(y)
            classes = recipe.with_positive_last(draft.classes_)
            labels = y == classes[-1]
            if not np.ptp(1 * labels[checked_weights(sample_weight, len(y)) > 0]):
                raise ValueError("y has only one class among the rows that have weight")
            draft._model, notes = fit_model(X, 1 * labels, sample_weight, recipe, groups, classes)
        emit(notes)
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of the second of `classes_`, as in scikit-learn, whatever `positive` is.

        Parameters
        ----------
        X
            As in `fit`.

        Returns
        -------
        ndarray
            A number for each row.
        """
        odds = self._fitted.linear(self._binned(X).codes)
        return odds if self._model.classes[1] == self.classes_[1] else -odds

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities of the two classes.

        Parameters
        ----------
        X
            As in `fit`.

        Returns
        -------
        ndarray
            A row for each of X, and a column for each of `classes_`.
        """
        odds = self.decision_function(X)
        return self._model.training.loss.mean(np.column_stack([-odds, odds]))

    def predict(self, X: Any) -> Any:
        """The likelier class.

        Parameters
        ----------
        X
            As in `fit`.

        Returns
        -------
        ndarray
            A label for each row.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _classes_of(y: Any) -> Any:
    if (bad := ~np.isfinite(y) if y.dtype.kind == "f" else pd.isna(y)).any():
        raise ValueError(f"y must not be NaN or infinity, but row {bad.argmax()} is")
    if (kind := type_of_target(y, input_name="y", raise_unknown=True)) == "continuous":
        raise ValueError("Unknown label type: y is continuous. For that, use AdditiveRegressor")
    classes = np.unique(y)
    if kind != "binary":
        raise ValueError(f"Only binary classification is supported: y has {len(classes)} classes")
    return classes


def _misaligned(X: Any, **columns: Any) -> list[Warning]:
    """As everywhere in scikit-learn, rows are matched by their place."""
    return [
        UserWarning(f"{name} has the index of X in another order, but is matched to it by place")
        for name, column in columns.items()
        if isinstance(column, pd.Series) and checks.is_frame(X)
        if not column.index.equals(X.index) and set(column.index) == set(X.index)
    ]


def estimator_of(model: AdditiveModel) -> _Additive:
    """Around a model that was loaded."""
    estimator = AdditiveRegressor() if model.classes is None else AdditiveClassifier()
    recipe, names = model.training.recipe, [feature.name for feature in model.training.features]
    own = (field.name for field in fields(recipe) if field.name in estimator.get_params())
    estimator.set_params(**{name: getattr(recipe, name) for name in own})
    estimator._model, estimator.n_features_in_ = model, len(names)
    if model.training.has_names:
        estimator.feature_names_in_ = np.array(names, dtype=object)
    if model.classes is not None:
        estimator.classes_ = np.sort(model.classes)
    return estimator
