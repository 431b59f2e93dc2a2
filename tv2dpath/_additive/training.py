"""The rows in their bins, with the atoms that a fit to them may use."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints, Mask
from .._model.losses.base import Loss, Observations
from .basis import Basis, Binned
from .design import Design, Prices
from .features import Feature
from .recipe import Recipe
from .row_loss import RowLoss
from .solver import Problem
from .steps import Atoms, Steps


@dataclass(frozen=True, eq=False)
class Training:
    recipe: Recipe
    basis: Basis
    pairs: Ints
    rows: Binned
    y: Floats
    weights: Floats
    groups: Ints | None = None
    """Numbered from 0. Rows of one group are not independent."""
    copies: float = 1.0
    """How many of the given rows one stands for, on average over the weight."""
    robust_sigma: float | None = None
    """What sets the cutoff of a robust loss."""
    prices: Prices = field(default_factory=dict)
    splits: Floats | None = None
    """Those of the user's splitter: for each fold, the rows' weights in its fit and in its test."""

    @property
    def features(self) -> tuple[Feature, ...]:
        return self.basis.features

    @property
    def steps(self) -> Steps:
        return self.basis.steps

    @property
    def codes(self) -> Any:
        return self.rows.codes

    @property
    def family(self) -> Loss:
        return self.recipe.loss

    @cached_property
    def centre(self) -> float:
        """What is taken off y, so that a large level costs no digits."""
        offset = 0.0 if self.rows.offset is None else self.rows.offset
        return 0.0 if self.family.has_link else float(np.median(self.y - offset))

    @cached_property
    def loss(self) -> RowLoss:
        return self.loss_at(self.rows, self.y, self.weights, float(self.weights.sum()))

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.design_at(self.rows), self.loss)

    def design_at(self, rows: Binned) -> Design:
        return Design(self.basis, rows, self.pairs, self.prices)

    def loss_at(self, rows: Binned, y: Floats, weights: Floats, total: float) -> RowLoss:
        """The loss of its fits at any rows, whose weights are divided by `total`."""
        family, offset = self.family, rows.offset
        if self.robust_sigma is not None:
            family = family.with_sigma(Observations(y, weights, None), self.robust_sigma)
        if offset is not None and not family.has_link:
            y, offset = y - offset, None
        return RowLoss(family, y - self.centre, weights / total, offset)

    @property
    def effective_weight(self) -> float:
        """The total weight, with the copies of a row counted once."""
        return float(self.weights.sum()) / self.copies

    @property
    def known_dispersion(self) -> float | None:
        """For weights that sum to 1."""
        sigma = None if self.family.is_robust else self.recipe.sigma
        return sigma and sigma**2 / self.effective_weight

    @property
    def n_units(self) -> int:
        """A *unit* is independent of the others: a group, or without groups a row."""
        return len(self.y) if self.groups is None else int(self.groups.max()) + 1

    def by_unit(self, values: Floats) -> Floats:
        """The sum of the rows' values in each unit."""
        sums: Any = values if self.groups is None else np.bincount(self.groups, values)
        return np.asarray(sums)

    def are_free(self, atoms: Atoms) -> Mask:
        """The intercept is."""
        owners = (tuple(j for j in pair if j) for pair in self.basis.owners(atoms).tolist())
        return np.array([not own or self.prices.get(own) == 0 for own in owners])

    def with_steps(self, steps: Steps) -> "Training":
        return replace(self, basis=self.basis._replace(steps=steps))

    def without(self, owners: Sequence[int]) -> "Training":
        pairs = self.pairs[~np.isin(self.pairs, owners).any(axis=1)]
        return replace(self.with_steps(self.steps.without(owners)), pairs=pairs)

    def reweighted(self, weights: Floats) -> "Training":
        """The rows that have one of these weights, with means and penalty factors of their own."""
        kept = np.flatnonzero(weights)
        rows, weights = self.rows.only(kept), weights[kept]
        basis = self.basis.measured(rows, weights, self.recipe.standardize)
        groups = None if self.groups is None else np.unique(self.groups[kept], False, True)[1]
        known: Any = {"y": self.y[kept], "weights": weights, "groups": groups, "splits": None}
        return replace(self, basis=basis, rows=rows, **known)
