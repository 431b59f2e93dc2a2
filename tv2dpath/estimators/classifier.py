"""A classifier of many features and their pairs, with scikit-learn's interface."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import type_of_target

from .._additive.fitting import fit_model
from .._additive.recipe import Recipe
from .._additive.rows import check_labels, checked_weights, misaligned
from .._fitted.classifier import FittedClassifier
from .._path.convergence import emit
from .additive_base import AdditiveEstimator
from .refitting import all_or_nothing


class AdditiveClassifier(FittedClassifier, ClassifierMixin, AdditiveEstimator):
    """`AdditiveRegressor` for class labels: a logistic model of two, or a multinomial one of more.

    With more than two labels, each has its own score. `tables`, `terms_`, `knots` and `explain`
    then report by label, and `monotone`, `positive` and offsets are not supported.

    Parameters
    ----------
    pairs, bins, monotone, method, lam, n_jobs, random_state, cv, standardize, tol, unseen
        As in `AdditiveRegressor`.
    special, shapes, penalty_factors, max_knots, max_terms, max_bands, min_share, relax, base
        As in `AdditiveRegressor`.
    sigma
        Give 1 if the weights are counts of independent rows. Otherwise each row is one observation.
    positive
        The label whose odds the tables, the intervals and `monotone` refer to. By default it is the
        second of `classes_`.

    Attributes
    ----------
    classes_
        The labels, in order. The other attributes are those of `AdditiveRegressor`.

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
        special: Any = None,
        shapes: Any = "steps",
        penalty_factors: Any = None,
        positive: Any = None,
        max_knots: int | None = None,
        max_terms: int | None = None,
        max_bands: int | None = None,
        min_share: float = 0,
        relax: Any = "auto",
        base: Any = None,
        sigma: float | None = None,
    ) -> None:
        self.positive = positive
        self.pairs, self.bins, self.monotone, self.method = pairs, bins, monotone, method
        self.lam, self.n_jobs, self.random_state, self.cv = lam, n_jobs, random_state, cv
        self.standardize, self.tol, self.unseen = standardize, tol, unseen
        self.special, self.shapes, self.penalty_factors = special, shapes, penalty_factors
        self.max_knots, self.max_terms, self.max_bands = max_knots, max_terms, max_bands
        self.min_share, self.relax, self.base, self.sigma = min_share, relax, base, sigma

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> Self:
        """Fit the regularization path, and choose a lambda on it.

        Parameters
        ----------
        X, y
            The features, from pandas, polars, Dask or an array, and a label for each row.
        sample_weight
            The weight of each row.
        groups
            A label for each row, such as its patient. Rows of one group need not be independent:
            folds keep them together, and the intervals allow for that.
        offset
            A known part of each row's linear predictor, such as the log of a current tariff.

        Returns
        -------
        AdditiveClassifier
            The fitted estimator itself.
        """
        emit(misaligned(X, y=y, sample_weight=sample_weight, groups=groups, offset=offset))
        with all_or_nothing(self) as draft:
            X, y, sample_weight, groups, offset = draft._to_fit(X, y, sample_weight, groups, offset)
            _check_target(y := self._column(y))
            classes = np.unique(y[checked_weights(sample_weight, len(y)) > 0])
            if len(classes) < 2:
                raise ValueError("y has only one class among the rows that have weight")
            family = "binomial" if len(classes) == 2 else "multinomial"
            recipe = Recipe(family, **self.get_params(deep=False))
            draft.classes_, classes = classes, recipe.with_positive_last(classes)
            places = pd.Index(classes).get_indexer(y).clip(0)
            draft._model, notes = fit_model(
                X, places, sample_weight, recipe, groups, offset, classes
            )
        emit(notes)
        return self


def _check_target(y: Any) -> None:
    if (bad := ~np.isfinite(y) if y.dtype.kind == "f" else pd.isna(y)).any():
        raise ValueError(f"y must not be NaN or infinity, but row {bad.argmax()} is")
    # scikit-learn warns if there are very many labels. `check_labels` raises an error instead.
    with warnings.catch_warnings(action="ignore"):
        kind = type_of_target(y, input_name="y", raise_unknown=True)
    if kind == "continuous":
        raise ValueError("Unknown label type: y is continuous. For that, use AdditiveRegressor")
    check_labels(np.unique(y), len(y), "use AdditiveRegressor")
