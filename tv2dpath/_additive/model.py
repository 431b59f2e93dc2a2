"""A fitted model, with the rows that it was fitted to."""

import functools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._inference.prediction import predicted_end
from .._maths import checks
from .._maths.compiled import Floats
from .._path.convergence import emit
from .new_rows import NewRows
from .path import Path, check_room, lambdas, unconverged
from .recipe import Recipe
from .rows import checked_weights
from .solver import Solution, Solver
from .steps import Atoms
from .tables import table_of
from .terms import Term, flat_term, spread_of, terms_of
from .training import Training
from .uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class AdditiveModel:
    """What `AdditiveRegressor` holds, and documents. It finds a frame's columns by their names."""

    training: Training
    path: Path
    solution: Solution
    classes: Any = None
    """A classifier's two labels. The odds of the second are modelled."""

    @property
    def lam_(self) -> float:
        return self.solution.lam

    @property
    def gap_(self) -> float:
        return self.solution.gap

    @property
    def intercept_(self) -> float:
        return float(self.solution.values[0]) + self.training.centre

    @property
    def base_(self) -> float:
        return float(np.exp(self.intercept_)) if self.training.loss.has_link else self.intercept_

    @property
    def sigma_(self) -> float:
        return float(np.sqrt(self.uncertainty.dispersion * self.training.effective_weight))

    @property
    def path_(self) -> Any:
        table = pd.DataFrame(map(self._measures, self.path.solutions))
        table.insert(4, "score", self.path.scores)
        return table.assign(score_se=self.path.errors)

    @property
    def recipe(self) -> Recipe:
        return self.training.recipe

    def coefficient_paths(self) -> tuple[Any, Floats]:
        """For every knot of the path: its term's name, and its value at each lambda (down)."""
        steps, features = self.training.steps, self.training.features
        fits = [steps.plain(fit.atoms, fit.values) for fit in self.path.solutions]
        every = functools.reduce(Atoms.then, (atoms for atoms, _ in fits))
        keys, firsts = np.unique(every.keys, return_index=True)
        curves = np.zeros((len(fits), len(keys)))
        for curve, (atoms, values) in zip(curves, fits, strict=True):
            curve[np.searchsorted(keys, atoms.keys)] = values
        owners = np.column_stack([steps.owner[side[firsts[1:]]] for side in every[:2]])
        names = [":".join(features[j - 1].name for j in pair if j) for pair in owners]
        return np.array(names, dtype=object), curves[:, 1:]

    def facts(self) -> dict[str, Any]:
        """For a summary."""
        own = self.training
        family = {"family": own.loss.name, **own.loss.parameters}
        if self.classes is not None:
            family["class"] = str(self.classes[1])
        return {**family, "rows": len(own.y), "base": self.base_, **self._measures(self.solution)}

    def _measures(self, solution: Solution) -> dict[str, Any]:
        steps, (lam, atoms, values, deviance, gap) = self.training.steps, solution
        first, second, _ = steps.plain(atoms, values)[0]
        pairs = set(zip(*(steps.owner[side[second > 0]] for side in (first, second)), strict=True))
        sizes = {"n_knots": len(first) - 1, "n_pairs": len(pairs)}
        return {"lam": lam, **sizes, "deviance": deviance, "gap": gap}

    @property
    def terms_(self) -> Any:
        rows = [
            (self._importances[term.owners], term.n_knots, self.names_of(term))
            for term in self.terms.values()
        ]
        index = pd.Index(list(self.terms), name="term")
        return pd.DataFrame(rows, index, ["importance", "n_knots", "features"])

    def importance(self, owners: tuple[int, ...]) -> float:
        return self._importances[owners]

    def names_of(self, term: Term) -> tuple[str, ...]:
        return tuple(self.training.features[owner - 1].name for owner in term.owners)

    @cached_property
    def terms(self) -> dict[str, Term]:
        """By name, from the most important: each feature, and each pair that has a knot."""
        named: dict[str, Term] = {}
        for term in sorted(self._terms, key=lambda term: len(term.owners)):
            name = ":".join(self.names_of(term))
            while name in named:  # a feature's own name may hold a colon
                name += "'"
            named[name] = term
        return dict(sorted(named.items(), key=lambda item: -self._importances[item[1].owners]))

    def binned(self, X: Any, unseen: str | None = None) -> NewRows:
        """Every method that takes X also takes what this returns."""
        own = self.training
        return (
            X
            if isinstance(X, NewRows)
            else NewRows.of(X, own.features, unseen or own.recipe.unseen)
        )

    def linear(self, codes: Any) -> Floats:
        total = np.zeros(codes.shape[1])
        for term in self._predicting:
            total += term.at(codes)
        return total + self.intercept_

    def predict(self, X: Any) -> Floats:
        return self.training.loss.mean(self.linear(self.binned(X).codes))

    def predict_interval(
        self, X: Any, level: float = 0.95, prediction: bool = False, sample_weight: Any = None
    ) -> Floats:
        if not 0 < checks.non_negative(level, "level") < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}")
        if sample_weight is not None and not prediction:
            raise ValueError("sample_weight is that of new rows, and needs prediction=True")
        linear, loss = self.linear(codes := self.binned(X).codes), self.training.loss
        ends = self.uncertainty.ends(codes, linear, level)
        if not checks.switch(prediction, "prediction"):
            return np.column_stack(ends)
        if not (weights := checked_weights(sample_weight, len(linear))).all():
            raise ValueError(f"sample_weight must be positive, but row {weights.argmin()} has 0")
        noise = self.sigma_**2 / weights, weights if loss.size_argument else None
        sides = zip(ends, ((1 - level) / 2, (1 + level) / 2), strict=True)
        return np.column_stack([predicted_end(loss, loss.mean(linear), *s, *noise) for s in sides])

    def explain(self, X: Any) -> Any:
        codes, index = self.binned(X)
        return pd.DataFrame({name: term.at(codes) for name, term in self.terms.items()}, index)

    def tables(self) -> dict[str, Any]:
        own = self.training
        known = own.features, own.codes, own.weights, own.loss.link_name
        return {name: table_of(term, *known) for name, term in self.terms.items()}

    def at(self, lam: float) -> "AdditiveModel":
        lam, recipe = checks.positive(lam, "lam"), self.training.recipe
        known = *self.path.solutions, self.solution
        start = min((s for s in known if s.lam >= lam), key=lambda s: s.lam, default=known[0])
        solution = start._replace(lam=lam)
        if 0 < lam < start.lam:
            solver = Solver(self.training.problem, recipe.tol, start)
            for step in lambdas(start.lam, lam):
                check_room(solution := solver.solve(step), lam)
        emit(unconverged([solution], recipe.tol))
        training = replace(self.training, recipe=replace(recipe, lam=lam))
        return replace(self, training=training, solution=solution)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.training, self.solution, self._terms, self._importances)

    def __getstate__(self) -> dict[str, Any]:
        """Without what was only cached, which can be large."""
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"training": replace(self.training)}

    @cached_property
    def _predicting(self) -> list[Term]:
        """With the loans inside the pairs, so that each table is monotone where it has to be."""
        return terms_of(self.training.features, self.training.steps, *self.solution[1:3])

    @cached_property
    def _terms(self) -> list[Term]:
        features, steps, terms = self.training.features, self.training.steps, self._predicting
        if steps.direction.any():
            terms = terms_of(features, steps, *steps.plain(*self.solution[1:3]))
        fitted = {term.owners for term in terms}
        idle = (owner for owner in range(1, len(features) + 1) if (owner,) not in fitted)
        return [*terms, *(flat_term(features, owner) for owner in idle)]

    @cached_property
    def _importances(self) -> dict[tuple[int, ...], float]:
        """Each term's standard deviation over the rows."""
        own = self.training
        return {term.owners: spread_of(term, own.codes, own.weights) for term in self._terms}
