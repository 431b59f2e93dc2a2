"""The checked cells of a table, and what follows from their values alone."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._maths.basis import step_deviations
from .._maths.compiled import Floats, Shape
from .._maths.masks import runs
from .._model.losses.base import Loss, NoiseLevel, Observations
from .._model.losses.measurements import Gaussian
from .._model.options import Options
from .._model.penalty import Penalty, PenaltyTerm
from .._model.structure import PLAIN, Structure
from .._model.terms import Terms
from .._solvers.engines import needs_beside
from .alignment import aligned
from .containers import as_column
from .labels import Labels

_LONG_HOLE = 16  # the solvers are slow to impute a run of at least this many missing cells
_SHORT_LINE = 2  # a row or column is short if it has at most this many observed cells
_INFINITY = 40.0  # a linear predictor that counts as infinite: 1 + exp(-40) rounds to 1


@dataclass(frozen=True, eq=False)
class Cells:
    """A table's checked values, with their weights, labels, loss and model structure."""

    y: Floats
    """NaN exactly where the weight is 0."""
    weights: Floats | None = None
    """None for complete data with unit weights."""
    labels: Labels | None = None
    loss: Loss = Gaussian()
    sizes: Floats | None = None
    """The exposure or the trials, if they were given."""
    notes: tuple[Warning, ...] = ()
    """Warnings about the input."""
    terms: Terms | None = None
    measured: NoiseLevel | None = None
    """The estimate of sigma, if it was made on the observations that these data summarise."""
    structure: Structure = PLAIN
    offset: Floats | None = None
    """A known part of the linear predictor."""
    is_series: bool = False
    """Whether y came as 1-D. It is held as one column, so the user's `lam` is `lam_rows` here."""

    def shown(self, image: Any) -> Any:
        """An image, or a stack of them, with as many dimensions as the user's y."""
        return image[..., 0] if self.is_series else image

    def shown_penalty(self, penalty: Penalty) -> Penalty:
        """The penalty with its lambdas under the user's names, which differ for a series."""
        return penalty._replace(knots=penalty.rows, rows=0.0) if self.is_series else penalty

    def inner_name(self, along: str) -> str:
        """The internal name of one of the user's lambdas."""
        return "lam_rows" if self.is_series and along == "lam" else along

    def shown_name(self, along: str) -> str:
        return "lam" if self.is_series and along == "lam_rows" else along

    def laid_out(self, table: Any, name: str) -> Any:
        """A user's table of y's shape, rearranged into the order of y's labels."""
        return aligned(as_column(table) if self.is_series else table, self.labels, name)

    @property
    def shape(self) -> Shape:
        return self.y.shape[0], self.y.shape[1]

    @cached_property
    def n_observed(self) -> int:
        return self.y.size if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def has_holes(self) -> bool:
        return self.n_observed < self.y.size

    @cached_property
    def has_long_holes(self) -> bool:
        """Whether a whole line, or a long run of cells along one, is missing."""
        return self.has_holes and any(run.any() for run in runs(np.isnan(self.y), _LONG_HOLE))

    @cached_property
    def has_short_lines(self) -> bool:
        """Whether a row or column has so few observed cells that one can determine its effect."""
        counts = np.concatenate([(~np.isnan(self.y)).sum(axis=axis) for axis in (0, 1)])
        return bool(((counts > 0) & (counts <= _SHORT_LINE)).any())

    @cached_property
    def mean_weight(self) -> float:
        """The mean weight of the observed cells."""
        return 1.0 if self.weights is None else float(self.weights.sum() / self.n_observed)

    @property
    def total_weight(self) -> float:
        return self.n_observed * self.mean_weight

    @property
    def needs(self) -> tuple[str, ...]:
        """The features of these data that only the interior-point method supports."""
        return needs_beside(self.terms, self.structure)

    @property
    def is_tuned_jointly(self) -> bool:
        """Whether the main effects are tied to the knots, whatever the penalty."""
        return bool(self.terms) or self.structure.couples_effects

    @cached_property
    def linear_range(self) -> float:
        """The range of the observed cells on the scale of the linear predictor, less the offset."""
        start = self.less_offset(self.loss.start(self.target, self.prior_weights))
        return float(np.ptp(start[~np.isnan(self.y)]))

    def less_offset(self, linear: Floats) -> Floats:
        return linear if self.offset is None else linear - self.offset

    def plus_offset(self, image: Floats) -> Floats:
        return image if self.offset is None else image + self.offset

    def without_offset(self) -> Self:
        """Data with the same surface and noise, and no offset, if the family has such data."""
        if self.offset is None:
            return self
        if (found := self.loss.without_offset(self.observations, self.offset)) is None:
            return self
        return replace(self, y=found.y, weights=found.weights, sizes=found.sizes, offset=None)

    def operator(self, term: PenaltyTerm) -> Any:
        if term not in self._operators:
            self._operators[term] = term.operator(self.shape, self.structure)
        return self._operators[term]

    @cached_property
    def _operators(self) -> dict[PenaltyTerm, Any]:
        return {}

    def knot_factors(self, standardize: bool) -> tuple[Floats, Floats]:
        """The knots' penalty factors, as one vector for the rows and one for the columns.

        Both are indexed from line 0. Penalty factors that are not such a product multiply these.
        """
        down, across = (step_deviations(m) if standardize else np.ones(m) for m in self.shape)
        if (lines := self.structure.factors_by_line) is not None:
            down[1:] *= lines[0]
            across[1:] *= lines[1]
        return down, across

    @cached_property
    def separable(self) -> bool:
        """Whether the ANOVA parts are separate problems: least squares with equal weights."""
        equal = self.weights is None or bool((self.weights == self.weights[0, 0]).all())
        return equal and self.loss.is_quadratic and not self.needs

    @property
    def observed(self) -> Floats:
        """The data on the scale of the fitted image: y, or for counts the rate or the share."""
        return self.y if self.sizes is None else self.y / self.sizes

    @cached_property
    def target(self) -> Floats:
        """`observed`, with 0 in the holes. See `losses`."""
        return np.nan_to_num(self.observed)

    @cached_property
    def prior_weights(self) -> Floats:
        weights = self.relative_weights()
        return weights if self.sizes is None else weights * np.nan_to_num(self.sizes)

    @cached_property
    def infinity(self) -> float:
        """Under a link, a linear predictor of this size stands for an infinite one."""
        if not self.loss.has_link:
            return math.inf
        units = np.abs(np.log(self.target[self.target > 0])).max(initial=0.0) - _INFINITY / 2
        sizes = 0.0 if self.sizes is None else math.log(np.nanmax(self.sizes))
        return _INFINITY + max(units, sizes, 0.0)

    @property
    def observations(self) -> Observations:
        return Observations(self.y, self.weights, self.sizes)

    @cached_property
    def plausible(self) -> tuple[float, float]:
        """Bounds for a plausible fit: the range of the data, extended by its width on each side.

        The range includes the values that the data would have under the offsets of the holes.
        """
        low, high = float(np.nanmin(self.observed)), float(np.nanmax(self.observed))
        if self.offset is not None and self.has_holes:
            rest = self.less_offset(self.loss.link(self.observed))
            offsets = self.offset[np.isnan(self.y)]
            ends = np.array([np.nanmin(rest) + offsets.min(), np.nanmax(rest) + offsets.max()])
            least, most = self.loss.mean(ends).tolist()
            low, high = min(low, least), max(high, most)
        reach = high - low + 1e-6 * abs(high)
        return low - reach, high + reach

    @cached_property
    def has_few_counts(self) -> bool:
        """Whether most cells lie at a limit of the mean, as for rare events or a 0/1 table.

        In a series, a tenth is enough: equal neighbours there make AIC undercount the df.
        """
        at_limit = self.loss.has_link and np.isin(self.observed, self.loss.limits)
        share = np.count_nonzero(at_limit) / self.n_observed
        return bool(share > (0.1 if self.is_series else 0.5) and self.n_observed >= Options.folds)

    @cached_property
    def gradient_scale(self) -> float:
        """The gradient that noise of level 1 gives a typical cell: the unit of ``n lam``."""
        if not self.loss.has_link:
            return 1 / math.sqrt(self.mean_weight)
        weights = self.prior_weights
        variances = weights * self.loss.information(self.loss.start(self.target, weights))
        return math.sqrt(math.exp(np.log(variances[weights > 0]).mean()) / self.mean_weight)

    def relative_weights(self) -> Floats:
        """Weights of mean one over the observed cells."""
        return np.ones(self.shape) if self.weights is None else self.weights / self.mean_weight

    def mean_of(self, cells: Floats) -> float:
        """The weighted mean over the observed cells of a loss given per unit of prior weight."""
        return float(np.einsum("jk,jk->", self.prior_weights, cells)) / self.n_observed

    def unfilled(self, image: Floats) -> Floats:
        return np.where(np.isnan(self.y), np.nan, image)
