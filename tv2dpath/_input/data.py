"""Checked input, in the form that the public functions pass to the rest of the package."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._maths.codes import coded_cells, in_words
from .._maths.compiled import Mask
from .._model import correlation
from .._model.noise import ModelWarning, Noise
from .._model.options import Options
from .._model.penalty import ALONG, Penalty
from .cells import Cells
from .labels import first_cell
from .noise_estimates import NoiseEstimates


class Settings(NamedTuple):
    """The options that a result keeps, to solve again."""

    standardize: bool = Options.standardize
    tol: float = Options.tol
    solver: str = Options.solver
    along: str = Options.along

    @classmethod
    def of(cls, options: Options, data: "Data | None" = None) -> "Settings":
        if options.solver == "glmnet":
            from .._solvers.glmnet import import_glmstar

            import_glmstar()
        along = options.along if data is None else data.inner_name(options.along)
        return cls(options.standardize, options.tol, options.solver, along)


@dataclass(frozen=True, eq=False)
class Data(Cells):
    """The cells, with their noise level and the lambdas that the options fix."""

    @cached_property
    def noise_estimates(self) -> NoiseEstimates:
        # Pass a copy, so that no reference cycle keeps large arrays alive.
        return NoiseEstimates(replace(self.without_offset()))

    def with_sigma(self, sigma: float) -> "Data":
        """These data with the loss set to this sigma.

        The noise estimates do not depend on it, so they are shared.
        """
        other = replace(self, loss=self.loss.with_sigma(self.without_offset().observations, sigma))
        vars(other)["noise_estimates"] = self.noise_estimates
        return other

    @property
    def sigma(self) -> float:
        return self.noise_estimates.best.sigma

    @property
    def noiseless(self) -> Mask | None:
        return self.noise_estimates.noiseless

    @property
    def noisy_share(self) -> float:
        return 1.0 if self.noiseless is None else 1 - int(self.noiseless.sum()) / self.n_observed

    def ridges(self, options: Options) -> tuple[float | None, ...]:
        """Each factor's lambda, where it was given."""
        names, given = (
            [f.name for f in self.terms.factors] if self.terms else [],
            options.lam_factors,
        )
        if given is not None and not names:
            raise ValueError("lam_factors needs factors")
        if not isinstance(given, dict):
            return (given,) * len(names)
        if unknown := [name for name in given if name not in names]:
            raise ValueError(
                f"lam_factors names {unknown[0]!r}, but the factors are {', '.join(names)}"
            )
        return tuple(given.get(name) for name in names)

    def fixed_penalty(self, options: Options) -> Penalty:
        """The lambdas that were given, and 0 for the rest."""
        ridges = tuple(lam or 0.0 for lam in self.ridges(options))
        penalty = options.fixed._replace(ridges=ridges)
        return penalty.along(ALONG[self.inner_name("lam")], options.lam or 0.0)

    def noise(self, options: Options) -> Noise:
        """The noise model. A sigma that was measured beforehand replaces the family's default."""
        assumed = None if self.measured else self.loss.default_sigma
        given: Any = assumed if options.sigma is None else options.sigma
        estimated, correlations = given in (None, "auto"), None
        if estimated:
            sigma, df, source = self.noise_estimates.best[:3]
        else:
            sigma, df, source = float(given), None, "family" if options.sigma is None else "given"
        if options.noise == "correlated":
            y = self.less_offset(self.y)
            y = y if self.noiseless is None else np.where(self.noiseless, np.nan, y)
            found, correlations = correlation.estimate(y, self.weights)
            sigma = max(found, sigma) if estimated else sigma
        return Noise(sigma, self.mean_weight, estimated, self.noisy_share, correlations, source, df)

    def part(self, cells: Any) -> "Data":
        """The rows and columns in an index from `numpy.ix_`, with a plain structure."""
        weights, sizes, offset = (
            None if x is None else x[cells] for x in (self.weights, self.sizes, self.offset)
        )
        loss, terms = self.loss.of_cells(cells), self.terms and self.terms.part(cells)
        return Data(self.y[cells], weights, None, loss, sizes, terms=terms, offset=offset)

    def without_codes(self) -> "Data":
        """The data with missing-value codes as holes, and a warning, if the loss is robust."""
        if not self.loss.is_robust or not (coded := coded_cells(self.y, bool(self.terms))).any():
            return self
        note = ModelWarning(
            f"{in_words(self.y[coded])}, first at {first_cell(coded, self.labels)}: "
            f"{coded.sum():,} of the cells are treated as missing. Make them NaN"
        )
        rest = self.without(coded)
        return replace(self, y=rest.y, weights=rest.weights, notes=(*self.notes, note))

    def without(self, held_out: Mask) -> "Data":
        """The data with the held-out cells made missing."""
        weights = np.where(held_out, 0.0, 1.0 if self.weights is None else self.weights)
        y = np.where(held_out, np.nan, self.y)
        return replace(self, y=y, weights=weights, labels=None, notes=(), measured=None)
