"""Checked input, as it travels below the public functions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Mask, Shape
from .._maths.masks import runs
from .._maths.noise import noise_level
from .._model.losses import Gaussian, Loss
from .._model.options import Options
from .labels import Labels, aligned

_LARGEST, _SMALLEST = 1e140, 1e-140  # values whose squares can be summed
_LONG_HOLE = 16  # cells in a line; from here on a fill travels slowly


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


@dataclass(frozen=True, eq=False)
class Data:
    y: Floats
    """NaN exactly where the weight is 0."""
    weights: Floats | None = None
    """None for complete data with unit weights."""
    labels: Labels | None = None
    loss: Loss = Gaussian()

    @classmethod
    def checked(cls, y: Any, weights: Any = None) -> "Data":
        labels = Labels(y.index, y.columns) if checks.is_frame(y) else None
        values = checks.matrix(y)
        missing = np.isnan(values)
        if weights is not None:
            weights = checks.matrix(aligned(weights, labels, "weights"), "weights", values.shape)
            if (weights < 0).any():
                row, col = np.argwhere(weights < 0)[0]
                raise ValueError(
                    f"weights must not be negative, but are at row {row}, column {col}"
                )
            missing |= ~(weights > 0)
        if missing.all():
            raise ValueError("y has no observed cell: every cell is missing or has weight 0")
        if missing.any():
            values[missing] = np.nan
            weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
        largest = max(np.nanmax(values), -np.nanmin(values))
        if largest > _LARGEST or 0 < largest < _SMALLEST:
            raise ValueError(f"y's values (up to {largest:.3g}) cannot be squared: rescale them")
        return cls(values, weights, labels)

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
    def has_empty_lines(self) -> bool:
        missing = np.isnan(self.y)
        return bool(missing.all(axis=0).any() or missing.all(axis=1).any())

    @cached_property
    def has_long_holes(self) -> bool:
        """Whether a whole line, or a long run of cells along one, is missing."""
        return self.has_holes and any(run.any() for run in runs(np.isnan(self.y), _LONG_HOLE))

    @cached_property
    def mean_weight(self) -> float:
        """Over the observed cells."""
        return 1.0 if self.weights is None else float(self.weights.sum() / self.n_observed)

    @cached_property
    def separable(self) -> bool:
        """Whether all weights are equal, so that the ANOVA parts are separate problems."""
        return self.weights is None or bool((self.weights == self.weights[0, 0]).all())

    @cached_property
    def sigma(self) -> float:
        """The estimated noise level of a cell of weight 1."""
        return noise_level(self.y, self.weights)

    def relative_weights(self) -> Floats:
        """Weights of mean one over the observed cells."""
        return np.ones(self.shape) if self.weights is None else self.weights / self.mean_weight

    def deviance(self, linear: Floats) -> float:
        """The weighted mean over the observed cells."""
        cells = self.relative_weights() * self.loss.deviance(self.y, linear)
        return float(np.nansum(cells)) / self.n_observed

    def without(self, held_out: Mask) -> "Data":
        """The data with no trace of some cells."""
        weights = np.where(held_out, 0.0, 1.0 if self.weights is None else self.weights)
        return replace(self, y=np.where(held_out, np.nan, self.y), weights=weights, labels=None)
