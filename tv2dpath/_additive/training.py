"""The rows in their bins, with the atoms that a fit to them may use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .design import Design
from .features import Feature
from .recipe import Recipe
from .row_loss import RowLoss
from .solver import Problem
from .steps import Steps


@dataclass(frozen=True, eq=False)
class Training:
    recipe: Recipe
    features: tuple[Feature, ...]
    steps: Steps
    pairs: Ints
    codes: Any
    y: Floats
    weights: Floats
    has_names: bool
    """Whether the features came with names of their own."""
    groups: Ints | None = None
    """Numbered from 0. Rows of one group are not independent."""
    copies: float = 1.0
    """How many of the given rows one stands for, on average over the weight."""

    @cached_property
    def loss(self) -> Loss:
        return self.recipe.loss

    @cached_property
    def centre(self) -> float:
        """What is taken off y, so that a large level costs no digits."""
        return 0.0 if self.loss.has_link else float(np.median(self.y))

    @cached_property
    def problem(self) -> Problem:
        design = Design(self.steps, self.codes, self.pairs)
        weights = self.weights / self.weights.sum()
        return Problem(design, RowLoss(self.loss, self.y - self.centre, weights))

    @property
    def effective_weight(self) -> float:
        """The total weight, with the copies of a row counted once."""
        return float(self.weights.sum()) / self.copies

    @property
    def known_dispersion(self) -> float | None:
        """For weights that sum to 1."""
        return self.recipe.sigma and self.recipe.sigma**2 / self.effective_weight

    @property
    def n_units(self) -> int:
        """A *unit* is independent of the others: a group, or without groups a row."""
        return len(self.y) if self.groups is None else int(self.groups.max()) + 1

    def by_unit(self, values: Floats) -> Floats:
        """The sum of the rows' values in each unit."""
        sums: Any = values if self.groups is None else np.bincount(self.groups, values)
        return np.asarray(sums)

    def without(self, owners: Sequence[int]) -> "Training":
        pairs = self.pairs[~np.isin(self.pairs, owners).any(axis=1)]
        return replace(self, steps=self.steps.without(owners), pairs=pairs)

    def reweighted(self, weights: Floats) -> "Training":
        """The rows that have one of these weights, with steps and penalty factors of their own."""
        rows, steps = np.flatnonzero(weights), self.steps
        codes, directions = self.codes.take(rows, axis=1), steps.direction[steps.starts[1:-1]]
        steps = Steps.of(self.features, codes, weights[rows], directions, self.recipe.standardize)
        groups = None if self.groups is None else np.unique(self.groups[rows], False, True)[1]
        return replace(
            self, steps=steps, codes=codes, y=self.y[rows], weights=weights[rows], groups=groups
        )
