"""The function `intervals`, and the classes of its results."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._input.labels import first_cell
from .._maths import checks
from .._maths.compiled import Floats, Shape
from .._model import sizes
from .._model.noise import ModelWarning
from .._model.options import Options
from .._path.convergence import emit
from .._results.estimate import read_only
from .._results.fits import Fit
from .._selection.results import Selection
from .._selection.rules import choose
from .._selection.store import Store
from .line_covariates import line_factor_warnings
from .posterior import Posterior
from .prediction import predicted_end
from .term_tables import TermTables

if TYPE_CHECKING:
    import pandas as pd

# Warn if SURE's fit is over two standard errors away in a larger share of cells.
_MOST_OUTSIDE = 0.2
_SPARSE_RULES = "bic", "cv_1se", "quantile"


class Total(NamedTuple):
    """A sum over cells, with its standard error and the ends of its interval."""

    value: float
    se: float
    low: float
    high: float


def intervals(
    result: Fit | Selection,
    level: float = 0.95,
    prediction: bool = False,
    sigma: float | str | None = None,
) -> "Intervals":
    """Confidence or prediction intervals for a fit's cells, its terms and any total.

    The intervals cover the truth in about `level` of the cells, on average over the table and at
    the chosen lambdas. They cover less often at a sharp edge, and more often on flat ground.
    The rules ``"bic"``, ``"cv_1se"`` and ``"quantile"`` accept some bias for a simpler fit. Their
    intervals for cells and totals are widened to hold those around SURE's fit too.

    Parameters
    ----------
    result
        A fit or a selection.
    level
        The share that the intervals should cover, between 0 and 1.
    prediction
        Cover a new observation, and not its mean.
    sigma
        The noise level, as in `fit`. By default a selection's, or what `select` would take.

    Returns
    -------
    Intervals
        With `low` and `high` for each cell, and methods for terms, totals and draws.

    Examples
    --------
    >>> from tv2dpath import select
    >>> from tv2dpath.datasets import add_noise, square
    >>> band = intervals(select(add_noise(square(24), 0.3)))
    >>> bool(((band.low <= square(24)) & (square(24) <= band.high)).mean() > 0.9)
    True
    """
    if not isinstance(result, Fit | Selection):
        raise TypeError(f"intervals takes a Fit or a Selection, not {type(result).__name__}")
    if not 0 < checks.non_negative(level, "level") < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    fit = result.fit if isinstance(result, Selection) else result
    correlated = isinstance(result, Selection) and result.correlations is not None
    check_possible(fit._data.shape, any(fit.lam_smooth), correlated)
    if sigma is None and isinstance(result, Selection):
        noise = replace(result._noise_model, sigma=result.sigma)
    else:
        noise = fit._data.noise(Options.checked({"sigma": sigma}))
        emit(noise.doubts())
    if (sigma := noise.sigma) == 0:
        raise ValueError("intervals need a positive sigma, and these data show no noise: give one")
    posterior, around_sure = Posterior(fit, sigma), None
    settings = float(level), checks.switch(prediction, "prediction"), sigma
    if isinstance(result, Selection) and result.method not in ("sure", "cv"):
        emit(_oversmoothing(result, posterior, by_sure := _chosen_by_sure(result)))
        if result.method in _SPARSE_RULES:
            around_sure = Intervals(
                by_sure, *settings, Posterior(by_sure, sigma), _sigma_df=noise.df
            )
    emit(line_factor_warnings(fit._data))
    return Intervals(fit, *settings, posterior, _tuned_factors(result), around_sure, noise.df)


def _tuned_factors(result: Fit | Selection) -> tuple[str, ...]:
    if not isinstance(result, Selection):
        return ()
    given = result.fit._data.ridges(result._given_options)
    pairs = zip(result.lam_factors.items(), given, strict=True)
    return tuple(name for (name, ridge), fixed in pairs if fixed is None and ridge > 0)


def _fingerprint(fit: Fit) -> int:
    """A hash of a fit's data and lambdas.

    The lambdas are rounded, since their last digits can differ between processors.
    """
    data, lambdas = fit._data, fit._point.penalty.lambdas.values()
    digest = hashlib.sha256(" ".join(f"{lam:.3g}" for lam in lambdas).encode())
    for table in (data.y, data.weights, data.sizes, data.offset):
        digest.update(b"" if table is None else np.nan_to_num(table).tobytes())
    return int.from_bytes(digest.digest()[:16])


def _chosen_by_sure(chosen: Selection) -> Fit:
    data, given = chosen.fit._data.without_codes(), chosen._given_options
    penalty = chosen.penalty if given.along == "lam" else given.penalty
    store = Store(data, replace(given, method="sure", relax=False, penalty=penalty))
    store.noise = chosen._noise_model
    return Fit(data, chosen.fit._settings, choose(store, "sure", penalty).point)


def _oversmoothing(chosen: Selection, posterior: Posterior, by_sure: Fit) -> list[Warning]:
    """A warning if a rule that prefers sparse fits has left a large bias."""
    distances = np.abs(by_sure._linear - chosen.fit._linear)
    outside = float(np.mean((distances > 2 * posterior.se)[~np.isnan(by_sure._data.y)]))
    if outside <= _MOST_OUTSIDE:
        return []
    purpose = "" if chosen.method in _SPARSE_RULES else " for intervals"
    return [
        ModelWarning(
            f"too much may be smoothed{purpose}: in {outside:.0%} of the cells, SURE's fit is "
            f'over two standard errors from that of {chosen.method!r}. Try method="sure"'
        )
    ]


def check_possible(shape: Shape, smooth: bool, correlated: bool) -> None:
    if correlated:
        raise ValueError("intervals are not supported with noise='correlated'")
    if not sizes.can_factorise(shape, smooth):
        raise ValueError(f"a fit with intervals {sizes.too_large(shape, smooth)}")


@dataclass(frozen=True, eq=False, repr=False)
class Intervals:
    """The uncertainty of a fit, as `intervals` returns it.

    Attributes
    ----------
    fit
        The fit that they surround.
    level, prediction, sigma
        As they were given or found.

    Examples
    --------
    >>> from tv2dpath import datasets, select
    >>> chosen = select(datasets.add_noise(datasets.square(16), 0.2))
    >>> band = intervals(chosen)
    >>> band.total().low < 64 < band.total().high
    True
    """

    fit: Fit
    level: float
    prediction: bool
    sigma: float
    _posterior: Posterior
    _tuned: tuple[str, ...] = ()
    _around_sure: "Intervals | None" = None
    _sigma_df: float | None = None

    @property
    def low(self) -> Floats:
        """The lower ends, on the scale of `fit.image`."""
        return self.fit._shown(self._ends[0])

    @property
    def high(self) -> Floats:
        """The upper ends."""
        return self.fit._shown(self._ends[1])

    @property
    def se(self) -> Floats:
        """The standard error of `fit.linear`. It is infinite where the data say nothing."""
        return self.fit._shown(self._posterior.se)

    def terms(self) -> "pd.DataFrame":
        """`fit.terms()`, with each estimate's `se`, and its interval from `low` to `high`."""
        return self._tables.estimates()

    def covariance(self, term: str | None = None) -> "pd.DataFrame":
        """The covariance matrix of a factor's effects, or by default of all the terms."""
        return self._tables.covariance(term)

    def differences(self, term: str, reference: Any = None) -> "pd.DataFrame":
        """Differences between a factor's levels, on the scale of `fit.linear`, surface excluded.

        Parameters
        ----------
        term
            The factor's name.
        reference
            A level to compare each of the others with. By default every pair has a row.

        Returns
        -------
        DataFrame
            Indexed by `level` and `other`: the `estimate` of the first less the second, its `se`,
            `low` and `high`. The intervals are not adjusted for multiple comparisons.
        """
        return self._tables.differences(term, reference)

    def means(self, term: str) -> "pd.DataFrame":
        """For each level of a factor, the mean of `fit.image` if every cell had that level.

        The columns are `estimate`, `se`, `low` and `high`. Cells that the data do not determine
        are left out.
        """
        return self._tables.means(term)

    def total(self, where: Any = None) -> Total:
        """The sum of `fit.expected` over some cells, with its uncertainty.

        With exposure or trials, it is a sum of expected counts, and not of rates.

        Parameters
        ----------
        where
            A mask in the data's shape, or a weight for each cell. Weights of both signs give a
            contrast. By default, all cells.

        Returns
        -------
        Total
            `value`, `se`, `low` and `high`. With `prediction`, they are for new observations. The
            interval is longer on one side, by the estimated bias of the fit.
        """
        data, centre = self.fit._data, self._posterior.centre
        given = np.ones(data.shape) if where is None else data.laid_out(where, "where")
        weights = checks.complete_matrix(checks.spread(given, "where", data.shape), "where")
        if data.sizes is not None:
            if (unknown := np.isnan(data.sizes) & (weights != 0)).any():
                place = first_cell(unknown, data.labels)
                raise ValueError(f"the total has no {data.loss.size_argument} for {place}")
            weights = weights * np.nan_to_num(data.sizes)
        cells, variances = weights != 0, data.loss.variance(data.loss.mean(centre))
        on_linear = weights * data.loss.mean_slope(centre)
        variance, shift = (
            self._posterior.variance_of(on_linear),
            float((on_linear * self._posterior.bias).sum()),
        )
        if self.prediction:
            variance += float((weights**2 * variances * self._dispersions)[cells].sum())
        value = float((weights * self.fit._image)[cells].sum())
        se = np.inf if np.isinf(self._posterior.se[cells]).any() else variance**0.5
        limits = np.sort(np.multiply.outer(data.loss.limits, weights[cells]), axis=0).sum(axis=1)
        ends = value + min(shift, 0) - self._z * se, value + max(shift, 0) + self._z * se
        low, high = np.clip(ends, *limits).tolist()
        if self._around_sure is not None:
            other = self._around_sure.total(where)
            low, high = min(low, other.low), max(high, other.high)
        return Total(value, float(se), low, high)

    def sample(self, n: int, random_state: Any = 0) -> Floats:
        """Draw images from the approximate posterior, to find the uncertainty of any quantity.

        They are centred on the fit, and unlike `total` do not allow for its bias.

        Parameters
        ----------
        n
            How many.
        random_state
            A seed or a NumPy generator. A seed is combined with the fit's data and lambdas, so the
            draws of different fits are independent, and those of one fit can be repeated.

        Returns
        -------
        ndarray
            n images in y's shape, on the scale of `fit.image`. With `prediction`, new observations.
        """
        loss, posterior = self.fit._data.loss, self._posterior
        seed = Options.checked({"random_state": random_state}).random_state
        seed = [int(seed), _fingerprint(self.fit)] if isinstance(seed, Integral) else seed
        random = np.random.default_rng(seed)
        images = np.empty((checks.whole(n, "n"), *self.fit._data.shape))
        for image in images:
            image[:] = loss.mean(posterior.centre + posterior.draw(random))
            if self.prediction:
                image[:] = loss.draw(image, self._dispersions, random)
        return np.asarray(self.fit._data.shown(images))

    def to_frame(self) -> "pd.DataFrame":
        """A row per cell, indexed by the input's labels: `observed`, `fit`, `se`, `low`, `high`."""
        import pandas as pd

        data = self.fit._data
        rows, cols = (
            side.to_flat_index() for side in data.labels or map(pd.RangeIndex, data.shape)
        )
        index = pd.MultiIndex.from_product(
            [rows, cols], names=[rows.name or "row", cols.name or "col"]
        )
        columns = {
            "observed": data.observed,
            "fit": self.fit._image,
            "se": self._posterior.se,
            "low": self.low,
            "high": self.high,
        }
        table = pd.DataFrame({name: cells.ravel() for name, cells in columns.items()}, index)
        return (
            table.set_axis(data.labels.rows if data.labels else rows) if data.is_series else table
        )

    def __repr__(self) -> str:
        kind = "prediction" if self.prediction else "confidence"
        return f"Intervals({100 * self.level:g}% {kind}, sigma={self.sigma:.4g}, fit={self.fit!r})"

    @cached_property
    def _z(self) -> float:
        """The normal quantile for this level, or Student's if sigma is estimated."""
        from scipy.special import stdtrit

        df = np.inf if self._sigma_df is None else max(self._sigma_df, 1.0)
        return float(stdtrit(df, (1 + self.level) / 2))

    @cached_property
    def _dispersions(self) -> Floats:
        """The dispersion of a new observation in each cell.

        A hole has the mean weight. A cell with no exposure or trials gets NaN.
        """
        data = self.fit._data
        weights = data.mean_weight * np.where(np.isnan(data.y), 1.0, data.relative_weights())
        if data.sizes is not None:
            weights *= np.where(data.sizes > 0, data.sizes, np.nan)
        return self.sigma**2 / weights

    @cached_property
    def _tables(self) -> TermTables:
        return TermTables(self.fit, self._posterior, self._z, self._tuned)

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        data, image, ends = self.fit._data, self.fit._image, []
        for sign in (-1, 1):
            end = data.loss.mean(self._posterior.centre + sign * self._z * self._posterior.se)
            end = np.where(np.isinf(self._posterior.se), data.loss.limits[sign > 0], end)
            end = image + sign * np.maximum(sign * (end - image), 0.0)
            if self.prediction:
                level = (1 + sign * self.level) / 2
                end = predicted_end(data.loss, image, end, level, self._dispersions, self._sizes)
            if self._around_sure is not None:
                end = sign * np.maximum(sign * end, sign * self._around_sure._ends[sign > 0])
            ends.append(read_only(end))
        return ends[0], ends[1]

    @property
    def _sizes(self) -> Any:
        """Each cell's exposure or trials, if the data are whole counts. Otherwise None."""
        data = self.fit._data
        if not data.loss.size_argument or np.nanmax(data.y % 1):
            return None
        return 1.0 if data.sizes is None else np.where(data.sizes > 0, data.sizes, np.nan)
