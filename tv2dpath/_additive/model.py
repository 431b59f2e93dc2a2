"""A fitted model, with the rows that it was fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._inference.prediction import predicted_end
from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .._path.convergence import ConvergenceWarning, emit
from .design import Design
from .features import Feature
from .path import Path, check_room, lambdas
from .recipe import Recipe
from .rows import as_frame, checked_weights
from .solver import Problem, Solution, Solver
from .steps import Steps
from .tables import table_of
from .terms import Term, flat_term, terms_of
from .uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Training:
    """The rows in their bins, and the atoms that are allowed."""

    recipe: Recipe
    features: tuple[Feature, ...]
    steps: Steps
    pairs: Ints
    codes: Any
    y: Floats
    weights: Floats
    has_names: bool
    """Whether the features came with names of their own."""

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
        return Problem(design, self.loss, self.y - self.centre, self.weights / self.weights.sum())

    @property
    def known_dispersion(self) -> float | None:
        """For weights that sum to 1."""
        return self.recipe.sigma and self.recipe.sigma**2 / float(self.weights.sum())

    def without(self, owners: Sequence[int]) -> "Training":
        pairs = self.pairs[~np.isin(self.pairs, owners).any(axis=1)]
        return replace(self, steps=self.steps.without(owners), pairs=pairs)


def unconverged(solutions: Sequence[Solution], tol: float, what: str = "fit") -> list[Warning]:
    worst = max(solutions, key=lambda solution: solution.gap)
    if worst.gap <= tol:
        return []
    where = f"at lam = {worst.lam:.6g} the duality gap is {worst.gap:.2g}, for tol = {tol:g}"
    return [ConvergenceWarning(f"a {what} did not converge: {where}")]


@dataclass(frozen=True, eq=False)
class AdditiveModel:
    """What `AdditiveRegressor` holds, and documents. It finds a frame's columns by their names."""

    training: Training
    path: Path
    solution: Solution
    classes: Any = None
    """A classifier's two labels."""

    @classmethod
    def of(cls, training: Training, path: Path, place: int) -> "AdditiveModel":
        return cls(training, path, path.solutions[place])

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
        return float(np.sqrt(self.uncertainty.dispersion * self.training.weights.sum()))

    @property
    def path_(self) -> Any:
        table = pd.DataFrame(map(self._measures, self.path.solutions))
        table.insert(4, "score", self.path.scores)
        return table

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

    def leading_pairs(self) -> Ints:
        owners = [term.owners for term in self.terms.values() if len(term.owners) == 2]
        return np.array(owners, np.int64).reshape(-1, 2)

    def codes_of(self, X: Any) -> Any:
        """The constant's bins, and each feature's."""
        frame, features = as_frame(X), self.training.features
        if not hasattr(X, "columns") and frame.shape[1] == len(features):
            frame = frame.set_axis([feature.name for feature in features], axis=1)
        columns = {str(name): column for name, column in frame.items()}
        if absent := [feature.name for feature in features if feature.name not in columns]:
            raise ValueError(f"the model needs the column {absent[0]!r}, which is not there")
        codes = (feature.codes(columns[feature.name]) for feature in features)
        return np.array([np.zeros(len(frame), np.uint16), *codes])

    def linear(self, codes: Any) -> Floats:
        total = np.zeros(codes.shape[1])
        for term in self._predicting:
            total += term.at(codes)
        return total + self.intercept_

    def predict(self, X: Any) -> Floats:
        return self.training.loss.mean(self.linear(self.codes_of(X)))

    def predict_interval(
        self, X: Any, level: float = 0.95, prediction: bool = False, sample_weight: Any = None
    ) -> Floats:
        if not 0 < checks.non_negative(level, "level") < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}")
        if sample_weight is not None and not prediction:
            raise ValueError("sample_weight is that of new rows, and needs prediction=True")
        linear, loss = self.linear(codes := self.codes_of(X)), self.training.loss
        ends = [loss.mean(linear + side) for side in self.uncertainty.margins(codes, level)]
        if not checks.switch(prediction, "prediction"):
            return np.column_stack(ends)
        if not (weights := checked_weights(sample_weight, len(linear))).all():
            raise ValueError(f"sample_weight must be positive, but row {weights.argmin()} has 0")
        noise = self.sigma_**2 / weights, weights if loss.size_argument else None
        sides = zip(ends, ((1 - level) / 2, (1 + level) / 2), strict=True)
        return np.column_stack([predicted_end(loss, loss.mean(linear), *s, *noise) for s in sides])

    def explain(self, X: Any) -> Any:
        codes, index = self.codes_of(X), X.index if checks.is_frame(X) else None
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
        own = self.training
        spreads = [self._importances[term.owners] for term in self._terms]
        known = own.known_dispersion, float(own.weights.sum())
        return Uncertainty(own.problem, self.solution, own.features, self._terms, spreads, *known)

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
        own, found = self.training, {}
        for term in self._terms:
            values = term.at(own.codes)
            squares = (values - np.average(values, weights=own.weights)) ** 2
            found[term.owners] = float(np.sqrt(np.average(squares, weights=own.weights)))
        return found
