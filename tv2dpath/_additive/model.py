"""A fitted model. It predicts without its training rows, which it may or may not keep."""

import functools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._inference.prediction import check_level, for_new_rows
from .._maths import checks
from .._maths.compiled import Floats
from .._model.losses.base import Loss
from .._model.noise import ModelWarning
from .._path.convergence import emit
from .bases import base_row
from .basis import Basis, Binned
from .blas import one_blas_thread
from .features import Feature
from .multinomial.labels import LabelNumbering
from .new_rows import binned
from .path import RowPath, check_room, lambdas, unconverged
from .profiles import profile_of
from .recipe import Recipe
from .screening import certified
from .short.refit import relaxed
from .solver import RowSolution, RowSolver
from .steps import Atoms
from .summary import Origin, TrainingSummary
from .tables import sums_of, table_of
from .terms import FittedTerm, flat_term, shape_word, spread_of, terms_of
from .ties import Ties, knot_owners
from .training import Training
from .uncertainty import Errors, Spreads, Uncertainty, ends_of_means

_FEWEST_ROWS = 5  # a model without its rows keeps a band's totals only if it has this many


@dataclass(frozen=True, eq=False)
class AdditiveModel:
    """The fitted model behind `AdditiveRegressor`, which documents its public methods.

    It has either its `training` rows, which it summarises on demand, or their
    `summary`. Only `at` and `sizes_of` need the rows.
    """

    recipe: Recipe
    origin: Origin
    basis: Basis
    centre: float
    """The constant to add to each solution's intercept."""
    path: RowPath
    solution: RowSolution
    training: Training | None = None
    summary: TrainingSummary | None = None
    full_lam: float | None = None
    """If the solution is a refit: the lambda of the fit on the path that led to its knots."""

    @classmethod
    def of(
        cls, training: Training, origin: Origin, path: RowPath, fit: RowSolution
    ) -> "AdditiveModel":
        return cls(training.recipe, origin, training.basis, training.centre, path, fit, training)

    @property
    def features(self) -> tuple[Feature, ...]:
        return self.basis.features

    @property
    def family(self) -> Loss:
        return self.recipe.loss

    @property
    def classes(self) -> Any:
        return self.origin.classes

    @property
    def labels(self) -> LabelNumbering:
        return LabelNumbering.of(
            self.basis, len(self.classes) if self.recipe.family == "multinomial" else 1
        )

    @property
    def parts(self) -> dict[str, "AdditiveModel"]:
        """The models that hold the terms, keyed by the prefix of their terms' names in a list."""
        return {"": self}

    @property
    def reference(self) -> Binned | None:
        """The row that the linear predictor is relative to, if it has no intercept of its own."""
        return None

    @property
    def lam_(self) -> float:
        return self.solution.lam if self.full_lam is None else self.full_lam

    @property
    def refit_lam_(self) -> float | None:
        return None if self.full_lam is None else self.solution.lam

    @property
    def gap_(self) -> float:
        return self.solution.gap

    @property
    def level(self) -> float:
        """The intercept that goes with the centred terms."""
        return float(self.solution.values[0]) + self.centre

    @property
    def base_level(self) -> float:
        """The intercept that goes with the tables."""
        return self.level + sum(self.shifts.values())

    @property
    def intercept_(self) -> float:
        return self.base_level - sum(self._origins.values())

    @property
    def coef_(self) -> Floats:
        if self.recipe.shapes != "line":
            raise AttributeError('coef_ needs shapes="line": see knots() for other shapes')
        found = np.array([0.0 if _is_number(feature) else np.nan for feature in self.features])
        (places, which), ramps = self.basis.ramps_among(self.solution.atoms), self.basis.ramps
        found[ramps.owner[which] - 1] += self.solution.values[places] / ramps.scale[which]
        return found if self.classes is None else found[None]

    @property
    def base_(self) -> float:
        return float(np.exp(self.base_level)) if self.family.has_link else self.base_level

    @property
    def sigma_(self) -> float:
        return self.errors.sigma

    @property
    def path_(self) -> Any:
        table = pd.DataFrame(map(self._measures, self.path.solutions))
        table.insert(4, "score", self.path.scores)
        return table.assign(score_se=self.path.errors)

    @property
    def terms_(self) -> Any:
        rows = [
            (
                self.importances[t.owners],
                t.n_knots,
                self.names_of(t.owners),
                shape_word(t, self.features),
            )
            for t in self.terms.values()
        ]
        index = pd.Index(list(self.terms), name="term")
        return pd.DataFrame(rows, index, ["importance", "n_knots", "features", "shape"])

    def listed_terms(self) -> Any:
        """As `terms_`, with a single name for each term, and the most important first."""
        parts = (part.terms_.add_prefix(prefix, axis=0) for prefix, part in self.parts.items())
        return pd.concat(parts).sort_values("importance", ascending=False, kind="stable")

    @cached_property
    def terms(self) -> dict[str, FittedTerm]:
        """The terms by name, most important first: each feature, and each pair with a knot.

        Each is 0 at the base, if there is one.
        """
        named: dict[str, FittedTerm] = {}
        for term in sorted(self.every_term, key=lambda term: len(term.owners)):
            name = ":".join(self.names_of(term.owners))
            while name in named:  # a feature's own name may hold a colon
                name += "'"
            named[name] = term._replace(table=term.table - self.shifts.get(term.owners, 0.0))
        return dict(sorted(named.items(), key=lambda item: -self.importances[item[1].owners]))

    @cached_property
    def every_term(self) -> list[FittedTerm]:
        """The terms that have knots, and then a flat term for each other feature."""
        terms = self._predicting
        if self.basis.steps.direction.any():
            terms = terms_of(self.basis, *self.plain_fit)
        fitted = {term.owners for term in terms}
        idle = (owner for owner in range(1, len(self.features) + 1) if (owner,) not in fitted)
        return [*terms, *(flat_term(self.features, owner) for owner in idle)]

    @cached_property
    def plain_fit(self) -> tuple[Atoms, Floats]:
        """The intercept and the knots, with their values."""
        return self.basis.plain(self.solution.atoms, self.solution.values)

    @cached_property
    def ties(self) -> Ties:
        return Ties.of(self.basis, *self.plain_fit)

    @cached_property
    def base(self) -> Binned | None:
        if self.summary or self.recipe.base is None:
            return self.summary and self.summary.base
        return base_row(self.require_rows("base"), self.every_term)

    @cached_property
    def shifts(self) -> dict[tuple[int, ...], float]:
        """The value of each centred term at the base."""
        if (base := self.base) is None:
            return {}
        return {term.owners: float(term.at(base)[0]) for term in self.every_term if term.n_knots}

    @cached_property
    def importances(self) -> Spreads:
        if self.summary:
            return self.summary.importances
        own = self.require_rows("importances")
        return {term.owners: spread_of(term, own.rows, own.weights) for term in self.every_term}

    @cached_property
    def errors(self) -> Errors:
        if self.summary:
            return self.summary.errors
        with one_blas_thread:
            own = self.require_rows("intervals")
            fits = (fit for fit in self.path.solutions if fit.lam == self.lam_)
            full = next(fits, None) if self.recipe.is_refitted else None
            score = self.path.score_at(self.lam_)
            return Errors.of(own, self.solution, score, self.every_term, self.importances, full)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(
            self.errors, self.basis, self.ties, self.every_term, self.importances, self.reference
        )

    def names_of(self, owners: Any) -> tuple[str, ...]:
        return tuple(self.features[owner - 1].name for owner in owners if owner)

    def facts(self) -> dict[str, Any]:
        """The family and the main figures of the fit, for a summary."""
        family = {"family": self.family.name, **self.family.parameters}
        if self.classes is not None:
            family["class"] = str(self.classes[1])
        sizes = {"rows": self.origin.n_rows, "base": self.base_, **self._measures(self.solution)}
        sizes |= {} if self.full_lam is None else {"lam": self.lam_, "refit_lam": self.refit_lam_}
        return (
            family | sizes | ({} if self.origin.offset is None else {"offset": self.origin.offset})
        )

    def coefficient_paths(self) -> tuple[Atoms, Floats]:
        """Every knot of the path, and the coefficients, of shape (lambdas, knots)."""
        fits = [self.basis.plain(fit.atoms, fit.values) for fit in self.path.solutions]
        every = functools.reduce(Atoms.then, (atoms for atoms, _ in fits))
        keys, firsts = np.unique(every.keys, return_index=True)
        curves = np.zeros((len(fits), len(keys)))
        for curve, (atoms, values) in zip(curves, fits, strict=True):
            curve[np.searchsorted(keys, atoms.keys)] = values
        return every.only(firsts[1:]), curves[:, 1:]

    def binned(self, X: Any, offset: Any = None, unseen: str | None = None) -> Binned:
        """New rows, binned for the other methods."""
        if offset is None and self.origin.offset is not None:
            text = "the model was fitted with an offset, and none is given, so it is taken to be 0"
            emit([ModelWarning(f"{text}: pass the rows' offsets, or offset=0 if you mean that")])
        is_used = np.isin(
            np.arange(len(self.features)) + 1,
            self.basis.owners(self.labels.bare(self.solution.atoms)),
        )
        known = self.features, is_used, self.origin.has_names
        return binned(X, *known, offset, unseen or self.recipe.unseen)

    def linear(self, rows: Binned) -> Floats:
        total = np.zeros(rows.n_rows)
        for term in self._predicting:
            total += term.at(rows)
        return total + self.level + (0.0 if rows.offset is None else rows.offset)

    def predict(self, rows: Binned) -> Floats:
        return self.family.mean(self.linear(rows))

    def predict_interval(
        self, rows: Binned, level: float, prediction: bool = False, sample_weight: Any = None
    ) -> Floats:
        check_level(level)
        if not checks.switch(prediction, "prediction") and sample_weight is not None:
            raise ValueError("sample_weight applies to new rows, and needs prediction=True")
        linear = self.linear(rows)
        ends = ends_of_means(self.family, linear, self.uncertainty.margins(rows, level))
        if prediction:
            mean = self.family.mean(linear)
            ends = for_new_rows(self.family, mean, ends, level, self.sigma_, sample_weight)
        return np.column_stack(ends)

    def explain(self, rows: Binned) -> Any:
        parts = {
            name: term.at(rows) + self._origins.get(term.owners, 0.0)
            for name, term in self.terms.items()
        }
        if rows.offset is not None:
            parts["offset" + "'" * ("offset" in parts)] = rows.offset
        return pd.DataFrame(parts, rows.labels)

    def tables(self) -> dict[str, Any]:
        return {
            name: table_of(term, self.features, self.shares(term), self.family.link_name)
            for name, term in self.terms.items()
        }

    def at(self, lam: float) -> "AdditiveModel":
        lam, training = checks.positive(lam, "lam"), self.require_rows("at")
        if self.recipe.is_short:
            raise ValueError("at needs a model with no limit on its size: see sizes(), or give lam")
        known = *self.path.solutions, *[self.solution] * (self.full_lam is None)
        start = min((s for s in known if s.lam >= lam), key=lambda s: s.lam, default=known[0])
        solution = start._replace(lam=lam)
        if 0 < lam < start.lam:
            solver = RowSolver(training.problem, self.recipe.tol, start)
            for step in lambdas(start.lam, lam):
                check_room(solution := solver.solve(step), lam)
        elif start is not self.solution:
            solution = certified(training, solution)
        found = replace(
            self, recipe=replace(self.recipe, lam=lam), solution=solution, full_lam=None
        )
        found = found.relaxed() if self.recipe.is_refitted else found
        emit(unconverged([solution, found.solution], self.recipe.tol))
        return found

    def relaxed(self) -> "AdditiveModel":
        """A copy of the model with all its knots refitted."""
        refit = relaxed(self.require_rows("relax"), self.solution, self.path.solutions[0].lam)
        return replace(self, solution=refit, full_lam=self.lam_)

    def without_rows(self) -> "AdditiveModel":
        if self.summary:
            return self
        totals = {term.owners: self.totals(term, _FEWEST_ROWS) for term in self.every_term}
        drawn = (term for term in self.terms.values() if term.n_knots and len(term.owners) == 1)
        profiles: Any = {term.owners: self.profile(term) for term in drawn}
        summary = TrainingSummary(self.importances, totals, profiles, self.errors, self.base)
        return replace(self, recipe=self.recipe.without_splits(), training=None, summary=summary)

    def require_rows(self, purpose: str) -> Training:
        if self.training is None:
            raise ValueError(
                f"{purpose} needs the training rows, and this model was saved without them"
            )
        return self.training

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle, without cached values, which can be large."""
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"training": self.training and replace(self.training)}

    @cached_property
    def _origins(self) -> dict[tuple[int, ...], float]:
        """What `explain` adds to each centred line, so that it equals `coef_` times the value."""
        if self.recipe.shapes != "line":
            return {}
        (places, which), ramps = self.basis.ramps_among(self.solution.atoms), self.basis.ramps
        sizes = self.solution.values[places] * ramps.mean[which] / ramps.scale[which]
        owned = zip(ramps.owner[which].tolist(), sizes.tolist(), strict=True)
        numbers = ((j, size) for j, size in owned if _is_number(self.features[j - 1]))
        return {(j,): size + self.shifts.get((j,), 0.0) for j, size in numbers}

    def _measures(self, solution: RowSolution) -> dict[str, Any]:
        owners = knot_owners(self.basis, self.labels.split(solution))
        return {
            "lam": solution.lam,
            "n_knots": len(owners),
            "n_pairs": len(np.unique(owners[owners[:, 1] > 0], axis=0)),
            "deviance": solution.deviance,
            "gap": solution.gap,
        }

    def shares(self, term: FittedTerm) -> Floats:
        """The share of the total weight in each row of the term's table."""
        if self.summary:
            weights = self.summary.totals[term.owners][0]
        else:
            own = self.require_rows("tables")
            weights = sums_of(term, self.features, own.rows, own.weights)[0, :-1]
        return np.asarray(weights / weights.sum())

    def totals(self, term: FittedTerm, fewest: int = 0) -> Floats:
        """Three arrays over the rows of the term's table: weight, observed and expected total.

        The last two are NaN for a band of under `fewest` rows, whose data they would disclose.
        """
        if self.summary:
            return self.summary.totals[term.owners]
        own = self.require_rows("tables")
        columns = None, own.weights, own.weights * own.y, own.weights * self._fitted_means
        counts, *sums = sums_of(term, self.features, own.rows, *columns)[:, :-1]
        is_withheld = (counts > 0) & (counts < fewest)
        return np.array([sums[0], *np.where(is_withheld, np.nan, sums[1:])])

    def profile(self, term: FittedTerm) -> Floats | None:
        """The result of `profile_of` for one of `terms`."""
        if self.summary:
            return self.summary.profiles.get(term.owners)
        return profile_of(self.require_rows("a plot"), term, self._fitted_means)

    @cached_property
    def _fitted_means(self) -> Floats:
        return self.predict(self.require_rows("the fitted means").rows)

    @cached_property
    def _predicting(self) -> list[FittedTerm]:
        """The terms used for prediction.

        Each pair keeps its monotonicity corrections, so that its table is monotone where required.
        """
        return terms_of(self.basis, *self.solution[1:3])


def _is_number(feature: Feature) -> bool:
    return feature.axis is not None and feature.axis.scale.kind == "numbers"
