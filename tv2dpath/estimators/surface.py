"""A surface over two features, fitted to rows of observations."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .._additive.rows import checked_target, checked_weights, misaligned, without_codes
from .._inference.intervals import intervals
from .._inference.prediction import for_new_rows
from .._input.checking import checked_data
from .._input.containers import as_pandas
from .._maths import checks
from .._maths.compiled import Floats, Ints, Mask
from .._model.options import FAMILIES, Options, loss_class
from .._path.convergence import emit
from .._selection.results import Selection
from .._selection.select import solve_each
from .refitting import all_or_nothing
from .tabulating import SurfaceRows, cells_of, tabulated


class SurfaceRegressor(RegressorMixin, BaseEstimator):
    """The mean of y as a surface over two features, tuned automatically.

    The rows are gathered into a table, which `tv2dpath.select` fits. A prediction is the fit in
    its row's cell, so the surface is constant beyond the range of the data.

    Parameters
    ----------
    features
        Two columns of X, by position or by name. The others are ignored.
    bins
        The largest number of bins: one number for both features, or a pair. Either entry of a pair
        may instead list cut points, as in ``([25, 40, 65], 8)``; a value equal to a cut point goes
        to the lower bin. An ordered category gets a bin for each level. A feature with no more
        distinct values than `bins` gets one for each value, if the values repeat. Other features
        are cut at quantiles. Small data get fewer bins: about one row per cell, unless the data
        show finer detail.
    family, power
        As in `tv2dpath.fit`. For ``"poisson"``, y is the rate and `sample_weight` the exposure.
        For ``"binomial"``, y is the proportion of successes and `sample_weight` the number of
        trials. ``"huber"`` fits the Huber mean of each cell.
    penalty, method, random_state
        As in `tv2dpath.select`.
    sigma
        The noise standard deviation of a row of weight 1. By default it is estimated from the
        spread within cells. For counts it stays 1, unless they are clearly overdispersed or sigma
        is ``"auto"``.
    monotone
        A sign for each feature: with 1 the predictions never fall as it grows, with -1 they never
        rise, and 0 leaves them free.

    Attributes
    ----------
    selection_
        The `tv2dpath.Selection` for the table, whose labels are the bins' mean values.
    bin_edges_
        An array of bin edges for each feature. A category's edges lie half-way between the
        positions of its levels. A date's edges are numbers of ticks of its time unit.
    bin_ranges_
        The bins as pandas intervals, in the features' own types. For a category, its levels.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> X = np.random.default_rng(0).integers(0, 8, (2000, 2))
    >>> y = (X.min(axis=1) > 3) + np.random.default_rng(1).normal(0, 0.3, 2000)
    >>> SurfaceRegressor().fit(X, y).predict([[1, 6], [6, 6]]).round().astype(int).tolist()
    [0, 1]
    """

    def __init__(
        self,
        features: Any = (0, 1),
        bins: Any = 64,
        family: str = Options.family,
        penalty: str = "auto",
        method: str = Options.method,
        power: float | None = None,
        random_state: Any = Options.random_state,
        sigma: float | str | None = None,
        monotone: Any = None,
    ) -> None:
        self.features, self.bins, self.family, self.power = features, bins, family, power
        self.penalty, self.method, self.random_state = penalty, method, random_state
        self.sigma, self.monotone = sigma, monotone

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SurfaceRegressor":
        """Gather the rows into a table, and tune its fit.

        Parameters
        ----------
        X, y
            The features, as an array or a DataFrame, and a number for each row.
        sample_weight
            Inverse variances, exposures or trials.

        Returns
        -------
        SurfaceRegressor
            The fitted estimator itself.
        """
        emit(misaligned(X, y=y, sample_weight=sample_weight))
        with all_or_nothing(self) as draft:
            notes = draft._fit(X, y, sample_weight)
        emit(notes)
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> list[Warning]:
        parameters = self.get_params()
        if isinstance(self.random_state, np.random.RandomState):
            parameters["random_state"] = self.random_state.randint(2**31)
        # Quantile bins count as equally spaced.
        options = replace(Options.among(parameters), spacing="even")
        columns = self._columns(X, reset=True)
        loss = loss_class(options.family).of(options)
        weights = checked_weights(sample_weight, len(columns[0][1]))
        if y is None:
            raise ValueError("SurfaceRegressor requires y to be passed, but the target y is None")
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
        y, weights, coded = without_codes(checked_target(y, weights, loss), weights, loss)
        impossible = (("family", f) for f in FAMILIES if _outside(y, weights, f).any())
        options = replace(options, lacking=(*options.lacking, *impossible))
        table = tabulated(SurfaceRows(columns, y, weights), _checked_bins(self.bins), options)
        self._sides, self.bin_edges_ = table.sides, tuple(side.axis.edges for side in table.sides)
        self.bin_ranges_ = tuple(side.ranges for side in table.sides)
        frame = pd.DataFrame(table.values, *(side.labels for side in table.sides))
        data = checked_data(frame, table.companions, options, measured=table.noise)
        (selection,), notes = solve_each([data], options)
        assert isinstance(selection, Selection)
        self.selection_ = selection
        return [*coded, *notes]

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
        check_is_fitted(self, "selection_")
        return self.selection_.fit.image.ravel()[self._cells(self._columns(X))]

    def predict_interval(
        self, X: Any, level: float = 0.95, prediction: bool = False, sample_weight: Any = None
    ) -> Floats:
        """Intervals for the mean in each row's cell, or for a new y there.

        Parameters
        ----------
        X
            As in `fit`.
        level
            The confidence level: the share of the cells that the intervals should cover.
        prediction
            If True, give prediction intervals for a new y, and not intervals for its mean.
        sample_weight
            With `prediction`, the new rows' weights, exposures or trials. By default 1.

        Returns
        -------
        ndarray
            Of shape (rows, 2): the lower and the upper end.
        """
        check_is_fitted(self, "selection_")
        cells, band = self._cells(self._columns(X)), intervals(self.selection_, level)
        ends = [band.low.ravel()[cells], band.high.ravel()[cells]]
        if checks.switch(prediction, "prediction"):
            loss, mean = band.fit._data.loss, band.fit.image.ravel()[cells]
            ends = for_new_rows(loss, mean, ends, level, band.sigma, sample_weight)
        return np.column_stack(ends)

    def plot(self, ax: Any = None) -> Any:
        """Draw the surface, in the features' units.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plot.axes import figure_of, literal, panels

        check_is_fitted(self, "selection_")
        (ax,), fit = panels(ax, 1, (6.0, 4.5)), self.selection_.fit
        edges = (e if e[0] < e[-1] else e + np.array([-0.5, 0.5]) for e in self.bin_edges_)
        edges = (side.axis.scale.values(e) for side, e in zip(self._sides, edges, strict=True))
        mesh = ax.pcolormesh(
            *(e.days + e.seconds / 86400 if e.dtype.kind == "m" else e for e in edges),
            fit.image.T,
            cmap="YlGnBu_r",
            rasterized=True,
        )
        figure_of(ax).colorbar(mesh, ax=ax, label=f"fitted {fit._data.loss.mean_name}")
        for drawn, (axis, category) in zip((ax.xaxis, ax.yaxis), self._sides, strict=True):
            drawn.set_label_text(literal(axis.name))
            if category:
                drawn.set_ticks(axis.centres, [literal(level) for level in category.levels])
        return figure_of(ax)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the checks' signal is not in the first two columns
        kind = loss_class(self.family) if self.family in FAMILIES else None
        tags.target_tags.positive_only = kind is not None and kind.limits[0] == 0
        return tags

    def _columns(self, X: Any, reset: bool = False) -> list[tuple[str, Any]]:
        """The two features, each with its name."""
        labelled = checks.is_frame(X := as_pandas(X, "X"))
        X = validate_data(
            self,
            X,
            reset=reset,
            skip_check_array=labelled,
            ensure_min_features=1 + reset,
            ensure_all_finite=False,
        )
        if np.ndim(self.features) != 1 or len(self.features) != 2:
            raise ValueError(f"features must be a pair of columns, not {self.features!r}")
        names = list(getattr(self, "feature_names_in_", ()))
        columns = []
        for feature in self.features:
            place = names.index(feature) if feature in names else feature
            if isinstance(place, str) or place not in range(-X.shape[1], X.shape[1]):
                raise ValueError(f"X has no column {feature!r}: it has {names or X.shape[1]}")
            name = names[place] if names else f"x{place}"
            columns.append((name, X.iloc[:, place] if labelled else X[:, place]))
        return columns

    def _cells(self, columns: list[tuple[str, Any]]) -> Ints:
        return cells_of(self._sides, columns)


def _checked_bins(bins: Any) -> list[Any]:
    """For each of the two features, its number of bins or its cut points."""
    pair = list(bins) if np.iterable(bins) and not isinstance(bins, str) else [bins]
    if len(pair) not in (1, 2):
        raise ValueError(f"bins must be a number or a pair, not {bins!r}")
    return [each if np.ndim(each) else checks.whole(each, "bins") for each in (pair[0], pair[-1])]


def _outside(y: Floats, weights: Floats, family: str) -> Mask:
    low, high = loss_class(family).limits
    return np.asarray(((y < low) | (y > high)) & (weights > 0))
