"""Covariates and factors: the terms that stand beside the surface in the linear predictor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints, Mask


class Term(NamedTuple):
    """One covariate or factor, with its value in each cell."""

    name: str
    values: Any
    """For each cell, a covariate's value, or the index of a factor's level (-1 for none)."""
    levels: Any = None
    """A factor's levels, as a pandas Index."""


@dataclass(frozen=True, eq=False)
class Terms:
    """A model's covariates and factors.

    Their coefficients form one vector: first those of the covariates, then each factor's effects.
    """

    covariates: tuple[Term, ...]
    factors: tuple[Term, ...]

    def __getstate__(self) -> dict[str, Any]:
        return {"covariates": self.covariates, "factors": self.factors}

    @cached_property
    def owners(self) -> Ints:
        """For each coefficient, the index of its factor, or -1 for a covariate."""
        counts = [len(self.covariates), *(len(factor.levels) for factor in self.factors)]
        return np.repeat(np.arange(-1, len(self.factors)), counts)

    @cached_property
    def centres(self) -> Floats:
        """The centre subtracted from each column, so that a covariate is not nearly constant."""
        return self._padded([term.values.mean() for term in self.covariates], 0.0)

    @cached_property
    def spreads(self) -> Floats:
        """The scale by which each centred column is divided."""
        return self._padded([term.values.std() or 1.0 for term in self.covariates], 1.0)

    @cached_property
    def entries(self) -> tuple[Ints, Floats]:
        """By term and cell, the column and the value of its entry in the engines' design."""
        columns, values = [], []
        for place, term in enumerate(self.covariates):
            columns.append(np.full(term.values.size, place))
            values.append((term.values.ravel() - self.centres[place]) / self.spreads[place])
        for place, term in enumerate(self.factors):
            columns.append(np.searchsorted(self.owners, place) + term.values.ravel().clip(0))
            values.append(1.0 * (term.values.ravel() >= 0))
        return np.array(columns), np.array(values)

    @cached_property
    def design(self) -> Any:
        """The engines' columns, as a sparse matrix with a row for each cell."""
        from scipy import sparse

        columns, values = self.entries
        cells = np.broadcast_to(np.arange(columns.shape[1]), columns.shape)[values != 0]
        shape = columns.shape[1], len(self.owners)
        return sparse.csr_array((values[values != 0], (cells, columns[values != 0])), shape)

    def ridge(self, lambdas: tuple[float, ...]) -> Floats:
        """The ridge penalty of each coefficient, from the lambda of each factor."""
        return np.array([*lambdas, 0.0])[self.owners]

    def by_factor(self, values: Floats) -> Floats:
        """The sum of some value over each factor's levels."""
        return np.bincount(self.owners + 1, values, len(self.factors) + 1)[1:].astype(float)

    def part(self, cells: Any) -> "Terms":
        """The terms for the part of the table that an index selects."""
        covariates, factors = (
            tuple(term._replace(values=term.values[cells]) for term in terms)
            for terms in (self.covariates, self.factors)
        )
        return Terms(covariates, factors)

    def index(self) -> Any:
        """A (term, level) for each coefficient. A covariate's level is empty."""
        import pandas as pd

        pairs = [(term.name, "") for term in self.covariates]
        pairs += [(term.name, level) for term in self.factors for level in term.levels]
        names, levels = (
            pd.Index(part, dtype=object, tupleize_cols=False) for part in zip(*pairs, strict=True)
        )
        (name_codes, names), (level_codes, levels) = names.factorize(), levels.factorize()
        return pd.MultiIndex([names, levels], [name_codes, level_codes], names=["term", "level"])

    def seen(self, observed: Mask) -> Mask:
        """Which coefficients have an observed cell."""
        return np.asarray(abs(self.design).T @ observed.ravel() > 0)

    def complete(self, observed: Mask) -> list[Mask]:
        """For each factor that labels every observed cell, the coefficients that have data.

        A constant can move between those and the surface at no change to the fit.
        """
        seen, labelled = (
            self.seen(observed),
            [(t.values[observed] >= 0).all() for t in self.factors],
        )
        return [seen & (self.owners == place) for place in np.flatnonzero(labelled)]

    def _padded(self, values: list[float], rest: float) -> Floats:
        return np.append(values, np.full(len(self.owners) - len(values), rest))


class Effects(NamedTuple):
    """Fitted terms."""

    terms: Terms
    coefficients: Floats
    df: Floats
    """The degrees of freedom that each factor's effects add, given its own ridge penalty."""

    def reliability(self, observed: Mask) -> Floats:
        """For each factor, df / (observed levels - 1), capped at 1."""
        levels = self.terms.by_factor(self.terms.seen(observed).astype(np.float64))
        return np.minimum(self.df / np.maximum(levels - 1, 1), 1.0)

    def image(self) -> Floats:
        terms, shape = self.terms, (self.terms.covariates + self.terms.factors)[0].values.shape
        centred = terms.design @ (self.coefficients * terms.spreads)
        return np.asarray(centred + (self.coefficients * terms.centres).sum()).reshape(shape)
