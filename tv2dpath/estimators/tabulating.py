"""Binning rows into a table, and estimating their noise level from the spread within cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._additive.copies import Copies, Likeness
from .._input.data import Data
from .._maths.compiled import Floats, Ints
from .._model import sizes
from .._model.losses.base import Loss, NoiseLevel, Observations
from .._model.losses.measurements import GROSS
from .._model.options import Options, loss_class
from .._model.pearson import pooled, skewness, step_of
from .._selection.sigma_checks import is_overdispersed
from .sides import Side

_REPEATS = 3  # mean rows per distinct value, from which each value keeps its own bin
_FEWEST_REPLICATES = 8  # the degrees of freedom within cells that an estimate of sigma needs
_CELLS_PER_REPLICATE = 20  # it also needs one degree of freedom for this many occupied cells
_FINER, _SIGNIFICANT = 1.5, 0.01  # a refinement's ratio of bin counts, and its F test's level
_REFINEMENTS = 2  # the most refinements of the bins, which give about five cells per row
_ROUNDING = 1e-12  # a residual below this fraction of y is rounding error
_HUBER_STEPS = 30  # iterations of reweighting for the cells' Huber means


class SurfaceRows(NamedTuple):
    """The observations that a surface is fitted to."""

    columns: list[tuple[str, Any]]
    """The two features, each with its name."""
    y: Floats
    weights: Floats


class BinnedTable(NamedTuple):
    """The rows aggregated into a table over the bins of the two features."""

    sides: tuple[Side, ...]
    values: Floats
    companions: dict[str, Floats]
    """The weights, the exposure or the trials, by the name of that argument."""
    noise: NoiseLevel | None
    """The noise level within cells. If None, sigma comes from the options or from the table."""


def tabulated(rows: SurfaceRows, most: list[Any], options: Options) -> BinnedTable:
    """The rows as a table. `most` has each feature's largest number of bins, or its cut points."""
    loss = loss_class(options.family).of(options)
    cells = _gathered(rows if loss.size_argument else _without_copies(rows), most, loss)
    given = options.sigma not in (None, "auto")
    noise = None if given else cells.noise()
    values, totals = cells.means, cells.totals
    if loss.is_robust:
        values, totals = cells.huber_means(
            options.sigma if given else noise.sigma if noise else 0.0
        )
    if not loss.size_argument:
        return BinnedTable(cells.sides, values, {"weights": totals}, noise)
    if options.sigma is None and not (noise and is_overdispersed(noise)):
        noise = None
    counts = values * totals
    counts = np.where(np.isclose(counts, counts.round(), 1e-9, 0), counts.round(), counts)
    if np.isfinite(loss.limits[1]):
        counts = np.minimum(counts, loss.limits[1] * totals)
    return BinnedTable(cells.sides, counts, {loss.size_argument: totals}, noise)


def cells_of(sides: Sequence[Side], columns: Sequence[tuple[str, Any]]) -> Ints:
    """Each row's cell, in C order."""
    rows, cols = (side.bins_of(column) for side, (_, column) in zip(sides, columns, strict=True))
    return rows * sides[1].n_bins + cols


def medians(cells: Ints, y: Floats, weights: Floats, size: int) -> Floats:
    """The weighted median of each cell, and 0 for an empty one."""
    order = np.lexsort((y, cells))
    totals = np.bincount(cells, weights, size)
    middles, running = np.cumsum(totals) - totals / 2, np.cumsum(weights[order])
    sides = (np.searchsorted(running, middles + 1e-9 * sign * totals) for sign in (-1, 1))
    return np.mean([y[order][np.minimum(side, len(y) - 1)] for side in sides], 0) * (totals > 0)


def _without_copies(rows: SurfaceRows) -> SurfaceRows:
    """The rows with duplicates merged.

    A duplicate, as in a bootstrap sample, repeats the same noise, and so adds no weight.
    """
    import pandas as pd

    kept = np.flatnonzero(rows.weights)
    frame = pd.DataFrame(
        {side: pd.Series(column).array for side, (_, column) in enumerate(rows.columns)}
    )
    likeness = Likeness.of(frame.iloc[kept])
    if (copies := Copies.among(likeness, rows.y[kept], rows.weights[kept])) is None:
        return rows
    y, weights, firsts = rows.y.copy(), np.zeros(len(rows.y)), kept[copies.firsts]
    y[firsts], weights[firsts] = copies.y, copies.weights / copies.counts
    return rows._replace(y=y, weights=weights)


def _gathered(rows: SurfaceRows, most: list[Any], loss: Loss) -> "_Cells":
    """The rows in cells: about one per cell, or finer while that lowers the spread within cells."""
    count = np.count_nonzero(rows.weights)
    finest = [
        Side.of(*column, rows.weights, bins)
        for column, bins in zip(rows.columns, most, strict=True)
    ]
    lengths = [side.n_bins for side in finest]
    kept = [
        not isinstance(bins, int) or (side.axis.is_exact and _REPEATS * side.n_bins <= count)
        for side, bins in zip(finest, most, strict=True)
    ]

    def with_cells(size: float) -> _Cells:
        sides = list(finest)
        for place, column in enumerate(rows.columns):
            bins = int(max(math.sqrt(size), size / lengths[1 - place], 2))
            if bins < lengths[place] and not kept[place]:
                sides[place] = Side.of(*column, rows.weights, bins)
        if (cells := math.prod(side.n_bins for side in sides)) > sizes.FACTORISED:
            raise ValueError(
                f"the bins would make {cells:,} cells, and {sizes.FACTORISED:,} are the most: "
                "ask for fewer, or merge a category's levels"
            )
        return _Cells(rows, tuple(sides), loss)

    size = float(count)
    best = cells = with_cells(size)
    for _ in range(_REFINEMENTS):
        if list(cells.shape) == lengths:
            break
        cells = with_cells(size := size * _FINER**2)
        if cells.has_less_spread_than(best):
            best = cells
    return best


@dataclass(frozen=True, eq=False)
class _Cells:
    """The rows grouped into the cells of one choice of bins."""

    rows: SurfaceRows
    sides: tuple[Side, ...]
    loss: Loss

    @property
    def shape(self) -> tuple[int, int]:
        return self.sides[0].n_bins, self.sides[1].n_bins

    @cached_property
    def of_rows(self) -> Ints:
        return cells_of(self.sides, self.rows.columns)

    @cached_property
    def totals(self) -> Floats:
        return self._sums(self.rows.weights)

    @cached_property
    def means(self) -> Floats:
        return self._means(self.rows.weights)

    def huber_means(self, sigma: float) -> tuple[Floats, Floats]:
        """Each cell's Huber mean and total weight. The means start from the medians, and equal them
        if sigma is 0.

        A gross outlier adds no weight, so a cell of two rows that lie far apart is ignored.
        """
        _, y, weights = self.rows
        centres = medians(self.of_rows, y, weights, self.totals.size).reshape(self.shape)
        loss = self.loss.with_sigma(Observations(y, weights, None), sigma)
        for _ in range(_HUBER_STEPS if sigma else 0):
            centres = self._means(weights * loss.curvature(y, centres.ravel()[self.of_rows]))
        if not sigma:
            return centres, self.totals
        squares = weights * (y - centres.ravel()[self.of_rows]) ** 2
        totals = self._sums(weights * (squares < (GROSS * sigma) ** 2))
        return centres, totals if totals.any() else self.totals

    def noise(self) -> NoiseLevel | None:
        """The noise level, from the spread within cells.

        It assumes nothing about the surface, unless the variance depends on the mean. Smoothed
        means are then used: one large value would raise its own cell's mean, and so its own
        expected variance.
        """
        means = self.means
        if self.loss.has_link and self.totals.size > 1:
            means = self._smoothed_means()
        return self._spread(means)

    def has_less_spread_than(self, coarse: "_Cells") -> bool:
        """Whether an F test finds less spread within these cells than within the `coarse` ones.

        Both evaluate the variance function at the coarse cells' means.
        """
        from scipy.special import fdtrc

        means = coarse.means.ravel()[coarse.of_rows]
        ours, theirs = (
            self._spread(self._means(self.rows.weights, means)),
            coarse._spread(coarse.means),
        )
        if not (ours and theirs and theirs.df > ours.df):
            return False
        gained = theirs.sigma**2 * theirs.df - ours.sigma**2 * ours.df
        ratio = max(gained, 0.0) / (theirs.df - ours.df) / ours.sigma**2
        return bool(fdtrc(theirs.df - ours.df, ours.df, ratio) < _SIGNIFICANT)

    def _spread(self, means: Floats) -> NoiseLevel | None:
        """The pooled noise level within cells, with the variance function taken at `means`.

        It is None if too few rows share a cell, or if those that do are all equal.
        """
        squares, spare, rows = self._between_rows if self.loss.is_robust else self._around_means
        variances = self.loss.variance(mean := means.ravel()[self.of_rows[rows]])
        used = variances > 0
        fewest = max(_FEWEST_REPLICATES, np.count_nonzero(self.totals) / _CELLS_PER_REPLICATE)
        if spare[used].sum() < fewest or not squares[used].any():
            return None
        y, weights = self.rows.y[rows][used], self.rows.weights[rows][used]
        skew, step = skewness(self.loss, mean[used], weights), step_of(y, weights)
        found = pooled(self.loss, squares[used] / variances[used], spare[used], skew, step)
        return (
            NoiseLevel(math.sqrt(found.variance), found.df, "replicates")
            if found.variance
            else None
        )

    @cached_property
    def _around_means(self) -> tuple[Floats, Floats, Ints]:
        """The weighted squared residuals from the cell means, 1 - leverage, and their rows."""
        (_, y, weights), cells = self.rows, self.of_rows
        rows = np.flatnonzero((weights > 0) & (weights < self.totals.ravel()[cells]))
        residuals = (y - self.means.ravel()[cells])[rows]
        residuals[np.abs(residuals) <= _ROUNDING * np.abs(y[rows])] = 0.0
        spare = 1 - weights[rows] / self.totals.ravel()[cells[rows]]
        return weights[rows] * residuals**2, spare, rows

    @cached_property
    def _between_rows(self) -> tuple[Floats, Floats, Ints]:
        """As `_around_means`, from differences of successive rows: an outlier spoils only two."""
        (_, y, weights), cells = self.rows, self.of_rows
        order = np.random.default_rng(0).permutation(np.flatnonzero(weights))  # y may be sorted
        order = order[np.argsort(cells[order], kind="stable")]
        pairs = cells[order[1:]] == cells[order[:-1]]
        first, second = order[:-1][pairs], order[1:][pairs]
        squares = (y[first] - y[second]) ** 2 / (1 / weights[first] + 1 / weights[second])
        return squares, np.ones(len(first)), first

    def _smoothed_means(self) -> Floats:
        """The mixed model's fitted means. Cells outside its sample are put at the lower limit of
        the mean, where they carry no information.
        """
        table = np.where(self.totals > 0, self.means, np.nan)
        expected = Data(table, self.totals, loss=self.loss).noise_estimates.mixed_model.mean
        return np.where(np.isnan(expected), self.loss.limits[0], expected)

    def _sums(self, values: Any) -> Any:
        return np.bincount(self.of_rows, values, math.prod(self.shape)).reshape(self.shape)

    def _means(self, weights: Floats, values: Floats | None = None) -> Floats:
        totals = self._sums(weights)
        sums = self._sums(weights * (self.rows.y if values is None else values))
        return sums / np.where(totals > 0, totals, 1.0)
