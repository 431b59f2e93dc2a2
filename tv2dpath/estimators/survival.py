"""Cox's model of many features and their pairs, with scikit-learn's interface."""

from typing import Any, Self

from .._additive.fitting import fit_model
from .._additive.recipe import Recipe
from .._additive.rows import misaligned
from .._fitted.survival import FittedSurvival
from .._path.convergence import emit
from .additive_base import AdditiveEstimator
from .refitting import all_or_nothing


class AdditiveSurvival(FittedSurvival, AdditiveEstimator):
    """`AdditiveRegressor` for the log hazard in Cox's model. Its tables hold hazard ratios.

    It supports right censoring, late entry, strata and weights. Ties follow Breslow's rule.

    Parameters
    ----------
    pairs, bins, monotone, method, lam, n_jobs, random_state, cv, standardize, tol, unseen
        As in `AdditiveRegressor`.
    special, shapes, penalty_factors, max_knots, max_terms, max_bands, min_share, relax, base
        As in `AdditiveRegressor`.
    sigma
        Give 1 if the weights are counts of independent rows. Otherwise each row is one observation.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> X = np.random.default_rng(0).integers(0, 8, (600, 2))
    >>> time = np.random.default_rng(1).exponential(np.where(X[:, 0] > 3, 1, 4))
    >>> y = pd.DataFrame({"time": time.clip(0, 5), "event": time < 5})
    >>> AdditiveSurvival(max_knots=1, cv=3).fit(X, y).tables()["x0"].index.tolist()
    ['up to 3', 'above 3']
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
        max_knots: int | None = None,
        max_terms: int | None = None,
        max_bands: int | None = None,
        min_share: float = 0,
        relax: Any = "auto",
        base: Any = None,
        sigma: float | None = None,
    ) -> None:
        self.pairs, self.bins, self.monotone, self.method = pairs, bins, monotone, method
        self.lam, self.n_jobs, self.random_state, self.cv = lam, n_jobs, random_state, cv
        self.standardize, self.tol, self.unseen = standardize, tol, unseen
        self.special, self.shapes, self.penalty_factors = special, shapes, penalty_factors
        self.max_knots, self.max_terms, self.max_bands = max_knots, max_terms, max_bands
        self.min_share, self.relax, self.base, self.sigma = min_share, relax, base, sigma

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        offset: Any = None,
        strata: Any = None,
    ) -> Self:
        """Fit the regularization path, and choose a lambda on it.

        Parameters
        ----------
        X
            The features, from pandas, polars or an array.
        y
            A frame with the columns ``time``, ``event`` (1, or 0 if censored) and, for late entry,
            ``start``. A structured array in scikit-survival's format also works.
        sample_weight
            The weight of each row.
        groups
            A label for each row, such as its patient. Rows of one group need not be independent.
        offset
            A known part of each row's log hazard ratio.
        strata
            A label for each row. Each stratum has a baseline hazard of its own.

        Returns
        -------
        AdditiveSurvival
            The fitted estimator itself.
        """
        recipe = Recipe("cox", **self.get_params(deep=False))
        given = {"sample_weight": sample_weight, "groups": groups, "offset": offset}
        emit(misaligned(X, y=y, strata=strata, **given))
        with all_or_nothing(self) as draft:
            beside = y, sample_weight, groups, offset, strata
            X, y, sample_weight, groups, offset, strata = draft._to_fit(X, *beside)
            draft._model, notes = fit_model(
                X, y, sample_weight, recipe, groups, offset, None, strata
            )
        emit(notes)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
