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
from .._maths.outliers import lone_cells, tamed
from .._model import correlation
from .._model.dispersion import Dispersion, dispersion
from .._model.losses import HUBER_CUTOFF, LOSSES, Gaussian, Huber, Loss
from .._model.noise import ModelWarning, Noise
from .._model.options import Options
from .counts import checked_sizes
from .labels import Labels, aligned, refuse_cells

_LARGEST, _SMALLEST = 1e140, 1e-140  # values whose squares can be summed
_LONG_HOLE = 16  # cells in a line; from here on a fill travels slowly
_FAINT_NOISE = 1e-4  # of the range of clean data
_TINY = 4  # cells; so few cannot be cross-validated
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
    untamed: Floats | None = None
    """Under Huber's loss, y as it was given, if that had values far beyond the rest.

    Those are moved in, which changes no fit that stays a cutoff short of them, and keeps their
    rounding error out of the other cells.
    """

    @classmethod
    def checked(
        cls, y: Any, companions: Companions = Companions(), options: Options = Options()
    ) -> "Data":
        labels = Labels(y.index, y.columns) if checks.is_frame(y) else None
        values, weights, kind = checks.matrix(y), companions.weights, LOSSES[options.family]
        if weights is not None:
            weights = checks.spread(aligned(weights, labels, "weights"), "weights", values.shape)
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
            data = cls(values, weights, labels, kind(), sizes, notes)
            return replace(data, notes=(*notes, *_already_divided(data)))
        if options.sigma == 0:
            raise ValueError("family='huber' needs a positive sigma, which sets its cutoff")
        within = tamed(values)
        untamed = None if np.array_equal(within, values, equal_nan=True) else values
        data = cls(within, weights, labels, Huber(math.inf), untamed=untamed)
        # Data with neither noise nor an outlier get a cutoff that never binds.
        cutoff: Any = HUBER_CUTOFF * data.noise_level(options)
        if cutoff and weights is not None:
            cutoff = cutoff / np.sqrt(np.where(weights > 0, weights, data.mean_weight))
        return replace(data, loss=Huber(cutoff if np.any(cutoff) else 4 * largest or 1.0))

    @property
    def given(self) -> Floats:
        return self.y if self.untamed is None else self.untamed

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
        if isinstance(self.loss, Huber) and (out := self._standing_out(0.0)).any():
            rest = self.without(out)
            if rest.n_observed > self.n_observed / 2 and noise_level(rest.y, rest.weights)[0] == 0:
                # Clean data with outliers: any cutoff far below their features will do.
                height = np.nanmax(rest.y) - np.nanmin(rest.y) or np.inf
                height = min(height, np.nanmax(self.y) - np.nanmin(self.y))
                return _FAINT_NOISE * float(height) * math.sqrt(self.mean_weight), None
        return noise_level(self.y, self.weights)

    @cached_property
    def outliers(self) -> Mask:
        """Single cells that stand out by 5 sigma or more."""
        return self._standing_out(5 * self.sigma)

    def _standing_out(self, least: float) -> Mask:
        return lone_cells(self.y, self.weights, least) | (np.abs(self.given - self.y) > 0)

    @cached_property
    def plausible(self) -> tuple[float, float]:
        """No fit should lie a whole range beyond the data."""
        low, high = float(np.nanmin(self.observed)), float(np.nanmax(self.observed))
        reach = high - low + 1e-6 * abs(high)
        return low - reach, high + reach

    @cached_property
    def has_few_counts(self) -> bool:
        """Whether most cells lie at a limit of the mean, as for rare events or a 0/1 table."""
        at_limit = np.isin(self.observed, self.loss.limits) if self.is_counts else False
        return bool(2 * np.count_nonzero(at_limit) > self.n_observed > _TINY)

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
        return math.sqrt(self.dispersion.estimate)

    @cached_property
    def dispersion(self) -> Dispersion:
        sizes = np.ones(self.shape) if self.sizes is None else np.nan_to_num(self.sizes)
        return dispersion(self.loss, self.target, sizes, self.mean_weight * self.relative_weights())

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
        return Data(self.y[cells], weights, None, self.loss.of_cells(cells), sizes)

    def without(self, held_out: Mask) -> "Data":
        """The data with no trace of some cells."""
        weights = np.where(held_out, 0.0, 1.0 if self.weights is None else self.weights)
        return Data(np.where(held_out, np.nan, self.y), weights, None, self.loss, self.sizes)


def _already_divided(data: Data) -> list[Warning]:
    """Shares or rates in place of counts vary less than counts, by the factor of their sizes."""
    seen = ~np.isnan(data.y)
    if data.sizes is None or np.array_equal(values := data.y[seen], np.rint(values)):
        return []
    size, (estimate, blocks) = math.exp(np.log(data.sizes[seen]).mean()), data.dispersion
    shares = data.loss.limits[1] == 1
    if size > 1.5 and (
        (shares and values.max() <= 1) or (blocks and 0.1 / size < estimate < size**-0.5)
    ):
        name = data.loss.size_name
        text = (
            f"y looks like {'shares' if shares else 'rates'}, but with {name} it is read as counts "
            f"and divided again: give the counts, or give the {name} as weights= (--weights)"
        )
        return [ModelWarning(text)]
    return []
