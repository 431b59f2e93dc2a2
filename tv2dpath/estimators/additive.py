"""A regression on many features and their pairs, with scikit-learn's interface."""

from typing import Any, Self

from sklearn.base import RegressorMixin

from .._additive.fitting import fit_model
from .._additive.recipe import FAMILIES, Recipe
from .._additive.rows import misaligned
from .._fitted.shells import FittedRegressor
from .._maths import checks
from .._model.options import loss_class
from .._path.convergence import emit
from .additive_base import AdditiveEstimator
from .classifier import AdditiveClassifier as AdditiveClassifier  # programs import it from here too
from .refitting import all_or_nothing


class AdditiveRegressor(FittedRegressor, RegressorMixin, AdditiveEstimator):
    """The mean of y as steps, a line or bends in each feature, plus an image for some pairs.

    It is the paper's lasso, with one lambda for all terms. The features may be numbers, dates,
    ordered or nominal categories, and missing.

    Parameters
    ----------
    family, power
        As in `tv2dpath.fit`. For ``"poisson"``, y is the rate and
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
        For ``"huber"`` it only sets the cutoff.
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
        ``"warn"``, ``"raise"`` or ``"ignore"``. Unless it raises, the feature has its mean effect.
    special
        A dict of codes such as -9 for each feature. Each code has an effect of its own, outside the
        order of the other values and any constraint.
    shapes
        Of a feature's own term: ``"steps"``, a ``"line"``, ``"bends"``, or ``"auto"`` for all of
        them in competition. Or a dict, in which the features not listed take steps. With ``"line"``
        and ``pairs=0`` the model is glmnet's lasso, and X may be a sparse matrix.
    penalty_factors
        A dict that multiplies the penalty of a feature's own term, or of a pair given as a tuple.
        0 leaves the term free, and infinity leaves it out.
    max_knots, max_terms
        The most knots, and the most terms that have any. With any limit the model is short: its
        cuts are round, and levels with like effects share a band. It then has at most 100 knots,
        unless `max_knots` says otherwise.
    max_bands, min_share
        The most bands in a feature's own term, and the least share of the weight in each. Missing
        values and special codes do not count.
    relax
        True fits the chosen knots again without their penalty. ``"auto"`` lets folds decide that
        for a short model, and is otherwise False.
    base
        The bands whose effect is 0: ``"largest"``, or a dict that gives features a level or a
        value, with the largest for the others. By default, each term's mean is 0.

    Attributes
    ----------
    lam_, gap_
        The lambda, and the fit's duality gap over all pairs that are allowed.
    refit_lam_
        For a short or a relaxed model, the penalty of the last fit. `gap_` is then that fit's, on
        its own knots. `lam_` and `path_` belong to the full model that led to them.
    intercept_, base_
        The linear predictor's constant; and the same on the scale of `tables`.
    coef_
        With ``shapes="line"``, each feature's slope, or NaN if it is not a number.
    sigma_
        The noise level of a row of weight 1, as the intervals take it.
    path_
        A DataFrame with a row for each lambda: ``lam``, ``n_knots``, ``n_pairs``, the mean
        ``deviance``, the method's ``score`` on the same scale, ``gap``, and ``score_se``.
    terms_
        A DataFrame with a row for each feature, and for each pair that has a knot, by decreasing
        ``importance``: the term's standard deviation over the rows. ``shape`` has its form.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> import numpy as np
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
        special: Any = None,
        shapes: Any = "steps",
        penalty_factors: Any = None,
        max_knots: int | None = None,
        max_terms: int | None = None,
        max_bands: int | None = None,
        min_share: float = 0,
        relax: Any = "auto",
        base: Any = None,
    ) -> None:
        self.family, self.pairs, self.bins, self.monotone = family, pairs, bins, monotone
        self.method, self.lam, self.sigma, self.n_jobs = method, lam, sigma, n_jobs
        self.random_state, self.power, self.cv = random_state, power, cv
        self.standardize, self.tol, self.unseen = standardize, tol, unseen
        self.special, self.shapes, self.penalty_factors = special, shapes, penalty_factors
        self.max_knots, self.max_terms, self.max_bands = max_knots, max_terms, max_bands
        self.min_share, self.relax, self.base = min_share, relax, base

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> Self:
        """Fit a path, and choose a lambda on it.

        Parameters
        ----------
        X, y
            The features, from pandas, polars, Dask or an array, and a number for each row.
        sample_weight
            Inverse variances, exposures or trials.
        groups
            A label for each row, such as its patient. Rows of one group need not be independent:
            folds keep them together, and the intervals allow for that.
        offset
            A known part of each row's linear predictor, such as the log of a current tariff.

        Returns
        -------
        AdditiveRegressor
            This one.
        """
        checks.one_of(self.family, "family", FAMILIES)
        recipe = Recipe(**self.get_params(deep=False))
        emit(misaligned(X, y=y, sample_weight=sample_weight, groups=groups, offset=offset))
        with all_or_nothing(self) as draft:
            X, y, weights, groups, offset = draft._to_fit(X, y, sample_weight, groups, offset)
            draft._model, notes = fit_model(X, self._column(y), weights, recipe, groups, offset)
        emit(notes)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        is_known = self.family in FAMILIES
        tags.target_tags.positive_only = is_known and loss_class(self.family).limits[0] == 0
        return tags
