"""Checked input, as it travels below the public functions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Mask, Shape
from .._maths.masks import has_empty_lines, runs
from .._maths.noise import noise_level
from .._model import correlation
from .._model.dispersion import dispersion
from .._model.losses import HUBER_CUTOFF, LOSSES, Gaussian, Huber, Loss
from .._model.noise import Noise
from .._model.options import Options
from .counts import checked_sizes
from .labels import Labels, aligned, refuse_cells

_LARGEST, _SMALLEST = 1e140, 1e-140  # values whose squares can be summed
_LONG_HOLE = 16  # cells in a line; from here on a fill travels slowly
_FAR = 40.0  # exp(-40) is lost beside 1


class Settings(NamedTuple):
    """The options that a result keeps, to solve again."""

    standardize: bool = Options.standardize
    tol: float = Options.tol
    solver: str = Options.solver

    @classmethod
    def of(cls, options: Options) -> "Settings":
        if options.solver == "glmnet":
            from .._solvers.glmnet import import_glmstar

            import_glmstar()
        return cls(options.standardize, options.tol, options.solver)


class Companions(NamedTuple):
    """The user's tables that go with y, before they are checked."""

    weights: Any = None
    exposure: Any = None
    trials: Any = None


@dataclass(frozen=True, eq=False)
class Data:
    y: Floats
    """NaN exactly where the weight is 0."""
    weights: Floats | None = None
    """None for complete data with unit weights."""
    labels: Labels | None = None
    loss: Loss = Gaussian()
    sizes: Floats | None = None
    """The exposure or the trials, if they were given."""
    notes: tuple[Warning, ...] = ()
    """About the input."""

    @classmethod
    def checked(
        cls, y: Any, companions: Companions = Companions(), options: Options = Options()
    ) -> "Data":
        labels = Labels(y.index, y.columns) if checks.is_frame(y) else None
        values, weights, kind = checks.matrix(y), companions.weights, LOSSES[options.family]
        if weights is not None:
            weights = checks.matrix(aligned(weights, labels, "weights"), "weights", values.shape)
            refuse_cells(weights < 0, weights, labels, "weights must not be negative")
            values[~(weights > 0)] = np.nan
        given = {"exposure": companions.exposure, "trials": companions.trials}
        sizes, notes = checked_sizes(values, kind, given, labels)
        if (missing := np.isnan(values)).all():
            raise ValueError("y has no observed cell: every cell is missing or has weight 0")
        if missing.any():
            weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
        largest = max(np.nanmax(values), -np.nanmin(values))
        if largest > _LARGEST or 0 < largest < _SMALLEST:
            raise ValueError(f"y's values (up to {largest:.3g}) cannot be squared: rescale them")
        if kind is not Huber:
            return cls(values, weights, labels, kind(), sizes, notes)
        if options.sigma == 0:
            raise ValueError("family='huber' needs a positive sigma, which sets its cutoff")
        data = cls(values, weights, labels)
        # Data without noise have no outlier either, and get a cutoff that never binds.
        return replace(
            data, loss=Huber(HUBER_CUTOFF * (data.noise_level(options) or 2 * largest or 1))
        )

    @property
    def shape(self) -> Shape:
        return self.y.shape[0], self.y.shape[1]

    @property
    def is_counts(self) -> bool:
        return self.loss.size_name is not None

    @cached_property
    def n_observed(self) -> int:
        return self.y.size if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def has_holes(self) -> bool:
        return self.n_observed < self.y.size

    @cached_property
    def has_empty_lines(self) -> bool:
        return has_empty_lines(np.isnan(self.y))

    @cached_property
    def has_long_holes(self) -> bool:
        """Whether a whole line, or a long run of cells along one, is missing."""
        return self.has_holes and any(run.any() for run in runs(np.isnan(self.y), _LONG_HOLE))

    @cached_property
    def mean_weight(self) -> float:
        """Over the observed cells."""
        return 1.0 if self.weights is None else float(self.weights.sum() / self.n_observed)

    @property
    def total_weight(self) -> float:
        return self.n_observed * self.mean_weight

    @cached_property
    def separable(self) -> bool:
        """Least squares with equal weights, whose ANOVA parts are separate problems."""
        equal = self.weights is None or bool((self.weights == self.weights[0, 0]).all())
        return equal and isinstance(self.loss, Gaussian)

    @property
    def observed(self) -> Floats:
        """On the scale of the fit's image: y, or the rate or the share for counts."""
        return self.y if self.sizes is None else self.y / self.sizes

    @cached_property
    def target(self) -> Floats:
        """`observed`, with 0 in the holes. See `losses`."""
        return np.nan_to_num(self.observed)

    @cached_property
    def mass(self) -> Floats:
        weights = self.relative_weights()
        return weights if self.sizes is None else weights * np.nan_to_num(self.sizes)

    @cached_property
    def far(self) -> float:
        """For counts, a linear predictor of this size stands for an infinite one."""
        return _FAR + (0.0 if self.sizes is None else max(math.log(np.nanmax(self.sizes)), 0.0))

    @cached_property
    def _local_noise(self) -> tuple[float, Mask | None]:
        return noise_level(self.y, self.weights)

    @property
    def noiseless(self) -> Mask | None:
        """The cells of padding, saturation and the like, if there are any."""
        return None if self.is_counts else self._local_noise[1]

    @property
    def noisy_share(self) -> float:
        return 1.0 if self.noiseless is None else 1 - int(self.noiseless.sum()) / self.n_observed

    @cached_property
    def sigma(self) -> float:
        """The estimated noise level of a cell of weight 1; for counts, the dispersion's root."""
        if not self.is_counts:
            return self._local_noise[0]
        return math.sqrt(dispersion(self.loss, self.target, self.mass) * self.mean_weight)

    def noise(self, options: Options) -> Noise:
        sigma, correlations = self.noise_level(options), None
        estimated = options.sigma == "auto" or (options.sigma is None and not self.is_counts)
        if options.noise == "correlated":
            y = self.y if self.noiseless is None else np.where(self.noiseless, np.nan, self.y)
            found, correlations = correlation.estimate(y, self.weights)
            sigma = max(found, sigma) if estimated else sigma
        return Noise(sigma, self.mean_weight, estimated, self.noisy_share, correlations)

    def noise_level(self, options: Options) -> float:
        if options.sigma is None and self.is_counts:
            return 1.0
        return self.sigma if options.sigma in (None, "auto") else float(options.sigma)

    @cached_property
    def pull(self) -> float:
        """How hard noise of level 1 pulls on a typical cell: the natural unit of ``n lam``."""
        if not self.is_counts:
            return 1 / math.sqrt(self.mean_weight)
        start, seen = self.loss.start(self.target, self.mass), self.mass > 0
        variances = (self.mass * self.loss.curvature(self.target, start))[seen]
        return math.sqrt(math.exp(np.log(variances).mean()) / self.mean_weight)

    def relative_weights(self) -> Floats:
        """Weights of mean one over the observed cells."""
        return np.ones(self.shape) if self.weights is None else self.weights / self.mean_weight

    def mean_of(self, cells: Floats) -> float:
        """Of a loss per unit of mass, over the observed cells."""
        return float(np.einsum("jk,jk->", self.mass, cells)) / self.n_observed

    def unfilled(self, image: Floats) -> Floats:
        return np.where(np.isnan(self.y), np.nan, image)

    def part(self, cells: Any) -> "Data":
        """The table of the rows and columns in an index from `numpy.ix_`."""
        weights, sizes = (None if x is None else x[cells] for x in (self.weights, self.sizes))
        return Data(self.y[cells], weights, None, self.loss, sizes)

    def without(self, held_out: Mask) -> "Data":
        """The data with no trace of some cells."""
        weights = np.where(held_out, 0.0, 1.0 if self.weights is None else self.weights)
        return replace(self, y=np.where(held_out, np.nan, self.y), weights=weights, labels=None)
