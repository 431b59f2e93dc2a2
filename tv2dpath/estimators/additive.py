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
    """An additive model of the mean of y, with main effects and selected pairwise interactions.

    A main effect is a step function, a line or a piecewise linear curve, and an interaction is a
    surface over two features. The penalty is the paper's lasso, with one lambda for all terms. The
    features may be numbers, dates, or ordered or nominal categories, and may have missing values.

    Parameters
    ----------
    family, power
        As in `tv2dpath.fit`. For ``"poisson"``, y is the rate and `sample_weight` the exposure. For
        ``"binomial"``, y is the proportion of successes and `sample_weight` the number of trials.
    pairs
        The interactions to consider: ``"auto"`` for every pair of features, a number for the most
        pairs to keep (0 for none), or a list of pairs. A feature is given by its name, or by its
        position from 0.
    bins
        ``"auto"`` uses 256 quantile bins for a main effect and 64 in a pair. A number sets both. A
        dict gives each listed feature a number of bins or its cut points. A value equal to a cut
        point goes to the lower bin.
    monotone
        A dict from features to signs. With 1 the predictions never fall as that feature grows, and
        with -1 they never rise.
    method
        How lambda is chosen. ``"sure"`` uses cross-validation for small data, and an estimate of
        the prediction error by formula for large data. ``"bic"`` gives fewer knots. ``"cv"`` and
        ``"cv_1se"`` are glmnet's minimum and one-standard-error rules.
    lam
        A fixed lambda, which overrides `method`.
    sigma
        The noise standard deviation of a row of weight 1, if it is known. Lambda is then scored by
        Stein's unbiased risk estimate, or by AIC. For ``"huber"``, sigma only sets the cutoff.
    n_jobs
        The number of cross-validation folds to fit in parallel, through joblib.
    random_state
        The seed for the folds, and for the random probes that the formula of `method` uses.
    cv
        Cross-validate with this number of folds, this splitter of scikit-learn's, or this list of
        splits. ``method="cv"`` alone takes 5 random folds.
    standardize
        Give each knot a penalty factor: the square root of its column's standard deviation, and
        twice that in a pair. With False, every penalty factor is 1, as in the paper.
    tol
        The relative duality gap to reach.
    unseen
        What a prediction does about a level, or a missing value, that the fit never saw:
        ``"warn"``, ``"raise"`` or ``"ignore"``. Unless it raises, the feature has its mean effect.
    special
        A dict from features to special codes, such as -9. Each code has an effect of its own,
        outside the order of the other values and free of any constraint.
    shapes
        The shape of the main effects: ``"steps"``, ``"line"``, ``"bends"`` (piecewise linear), or
        ``"auto"`` to let the lasso choose among all three. A dict sets the shape by feature, with
        steps for those not listed. With ``"line"`` and ``pairs=0`` the model is glmnet's lasso, and
        X may be a sparse matrix.
    penalty_factors
        A dict of multipliers for the penalty of a feature's main effect, or of a pair given as a
        tuple. 0 leaves the term free (unpenalised), and infinity leaves it out.
    max_knots, max_terms
        Upper limits on the number of knots, and on the number of terms with a knot. Setting any
        limit gives a *short model*: its cut points are round numbers, and levels with similar
        effects share a band. It has at most 100 knots, unless `max_knots` says otherwise.
    max_bands, min_share
        The largest number of bands in a main effect, and the smallest share of the total weight in
        each band. Missing values and special codes do not count.
    relax
        True refits the chosen knots without their penalty, as in the relaxed lasso. ``"auto"``
        decides by cross-validation for a short model, and otherwise means False.
    base
        The reference bands, whose effect is 0. ``"largest"`` takes each feature's largest band. A
        dict gives features a level or a value, and the others take their largest band. By default,
        each term is centred to a mean of 0.

    Attributes
    ----------
    lam_, gap_
        The chosen lambda, and the fit's duality gap over all pairs that are allowed.
    refit_lam_
        For a short or a relaxed model, the lambda of the final refit. `gap_` is then the gap of
        that refit, over its own knots, while `lam_` and `path_` describe the full model that the
        knots came from.
    intercept_, base_
        The intercept of the linear predictor, and the same value on the scale of `tables`.
    coef_
        With ``shapes="line"``, each feature's slope, or NaN for a feature that is not numeric.
    sigma_
        The noise standard deviation of a row of weight 1, as used in the intervals.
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
        """Fit the regularization path, and choose a lambda on it.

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
            The fitted estimator itself.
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
