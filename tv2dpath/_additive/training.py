"""The rows in their bins, with the atoms that a fit to them may use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints, Mask
from .._model.losses.base import Loss, Observations
from .basis import Basis, Binned
from .design import Prices, RowDesign
from .features import Feature
from .multinomial.design import LabelDesign
from .multinomial.labels import LabelNumbering
from .multinomial.loss import MultinomialLoss
from .recipe import Recipe
from .row_loss import RowLoss, State
from .solver import Operations, RowProblem, RowSolution
from .steps import Atoms, Steps
from .survival.loss import CoxLoss
from .terms import spread_of, terms_of


@dataclass(frozen=True, eq=False)
class Training:
    """The binned rows, target and weights, with the atoms and penalties that a fit may use."""

    recipe: Recipe
    basis: Basis
    pairs: Ints
    rows: Binned
    y: Floats
    weights: Floats
    groups: Ints | None = None
    """Each row's group, numbered from 0. Rows of one group are not independent."""
    copies: float = 1.0
    """The weighted mean number of input rows that one row represents."""
    robust_sigma: float | None = None
    """The noise level that sets the cutoff of a robust loss."""
    prices: Prices = field(default_factory=dict)
    splits: Floats | None = None
    """The user's splits: for each fold, the rows' training weights and test weights."""
    n_labels: int = 1
    """The number of linear predictors: 1, or one for each label of a multinomial model."""
    label_factors: tuple[float, ...] | None = None
    """The penalty factor of each label's knots."""
    allowed_pairs: Ints | None = None
    """All pairs that the returned fit may use, if screening has narrowed `pairs`."""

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
        """The constant subtracted from y, so that a large mean does not cost precision."""
        offset = 0.0 if self.rows.offset is None else self.rows.offset
        return 0.0 if self.family.has_link else float(np.median(self.y - offset))

    @cached_property
    def loss(self) -> RowLoss:
        loss = self.loss_at(self.rows, self.y, self.weights, float(self.weights.sum()))
        return replace(loss, is_fitted=True) if isinstance(loss, MultinomialLoss) else loss

    @property
    def labels(self) -> LabelNumbering:
        return LabelNumbering.of(self.basis, self.n_labels)

    @cached_property
    def problem(self) -> RowProblem:
        return RowProblem(self.design_at(self.rows), self.loss)

    def design_at(self, rows: Binned) -> Operations:
        design = RowDesign(self.basis, rows, self.pairs, self.prices)
        return (
            design if self.n_labels == 1 else LabelDesign(design, self.labels, self.label_factors)
        )

    def loss_at(self, rows: Binned, y: Floats, weights: Floats, total: float) -> RowLoss:
        """The loss for evaluating fits at any rows, whose weights are divided by `total`."""
        family, offset = self.family, rows.offset
        if rows.times is not None:
            return CoxLoss(family, y, weights / total, offset, times=rows.times)
        if self.n_labels > 1:
            return MultinomialLoss(family, y, weights / total, n_labels=self.n_labels)
        if self.robust_sigma is not None:
            family = family.with_sigma(Observations(y, weights, None), self.robust_sigma)
        if offset is not None and not family.has_link:
            y, offset = y - offset, None
        return RowLoss(family, y - self.centre if self.centre else y, weights / total, offset)

    @property
    def effective_weight(self) -> float:
        """The total weight, with the copies of a row counted once."""
        return float(self.weights.sum()) / self.copies

    @property
    def known_dispersion(self) -> float | None:
        """The dispersion that a given sigma implies, for weights that sum to 1."""
        sigma = None if self.family.is_robust else self.recipe.sigma
        return sigma and sigma**2 / self.effective_weight

    @property
    def n_units(self) -> int:
        """The number of independent *units*: groups, or rows if there are no groups."""
        return len(self.y) if self.groups is None else int(self.groups.max()) + 1

    def by_unit(self, values: Floats) -> Floats:
        """The sum of the rows' values in each unit."""
        sums: Any = values if self.groups is None else np.bincount(self.groups, values)
        return np.asarray(sums)

    def owners(self, atoms: Atoms) -> Ints:
        """The features of each atom, as in `Basis.owners`, ignoring its label."""
        return self.basis.owners(self.labels.bare(atoms))

    def states(self, fit: RowSolution) -> list[State]:
        """A `State` for each label, with the curvatures of that label's own predictor."""
        state = self.problem.state(fit)
        if self.n_labels == 1:
            return [state]
        linear, slopes, expected = (x.reshape(self.n_labels, -1) for x in state)
        return list(map(State, linear, slopes, expected * (1 - expected / self.loss.weights)))

    def spreads(self, fit: RowSolution) -> dict[tuple[int, ...], float]:
        """The standard deviation of each term that has a knot. Variances add across labels."""
        found: dict[tuple[int, ...], float] = {}
        for part in self.labels.split(fit):
            for term in terms_of(self.basis, *self.basis.plain(part.atoms, part.values)):
                own = spread_of(term, self.rows, self.weights)
                found[term.owners] = math.hypot(found.get(term.owners, 0.0), own)
        return found

    def are_free(self, atoms: Atoms) -> Mask:
        """Which atoms are unpenalised. The intercept is one of them."""
        owners = (tuple(j for j in pair if j) for pair in self.owners(atoms).tolist())
        return np.array([not own or self.prices.get(own) == 0 for own in owners])

    def with_steps(self, steps: Steps) -> "Training":
        return replace(self, basis=self.basis._replace(steps=steps))

    def without(self, owners: Sequence[int]) -> "Training":
        """A copy with all atoms of these features excluded."""

        def others(pairs: Ints) -> Ints:
            return pairs[~np.isin(pairs, owners).any(axis=1)]

        allowed = None if self.allowed_pairs is None else others(self.allowed_pairs)
        narrower = self.with_steps(self.steps.without(owners))
        return replace(narrower, pairs=others(self.pairs), allowed_pairs=allowed)

    def with_pairs(self, pairs: Ints) -> "Training":
        """A copy with exactly these pairs, and no screened-out pairs left to check."""
        return replace(self, pairs=pairs, allowed_pairs=None)

    def reweighted(self, weights: Floats) -> "Training":
        """A copy with these weights, no rows of weight 0, and new means and penalty factors."""
        kept = np.flatnonzero(weights)
        rows, weights = self.rows.only(kept), weights[kept]
        basis = self.basis.measured(rows, weights, self.recipe.standardize)
        groups = None if self.groups is None else np.unique(self.groups[kept], False, True)[1]
        known: Any = {"y": self.y[kept], "weights": weights, "groups": groups, "splits": None}
        return replace(self, basis=basis, rows=rows, **known)
