"""A fitted model of many labels: for each label, a model of its score."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..._maths.compiled import Floats, Ints
from ..basis import Binned
from ..blas import one_blas_thread
from ..coupled_errors import JointErrors
from ..model import AdditiveModel
from ..steps import Atoms
from ..summary import TrainingSummary
from ..ties import Ties
from ..training import Training
from ..uncertainty import Errors
from .loss import log_chances


@dataclass(frozen=True, eq=False)
class MultinomialModel(AdditiveModel):
    """A multinomial model. Its solutions hold all labels' atoms, and its `parts` the terms."""

    summaries: tuple[TrainingSummary, ...] | None = None
    """The training summary of each label's model, once the rows have been dropped."""

    @cached_property
    def by_label(self) -> dict[Any, AdditiveModel]:
        """Each label's model, which is binomial given the other labels' scores as an offset."""
        recipe, origin = replace(self.recipe, family="binomial"), self.origin._replace(classes=None)
        paths = zip(*map(self.labels.split, self.path.solutions), strict=True)
        known = zip(self.classes.tolist(), paths, self.labels.split(self.solution), strict=True)
        found: dict[Any, AdditiveModel] = {}
        for k, (label, fits, fit) in enumerate(known):
            own = self.training and _against_the_rest(self.training, self._fitted_scores, k)
            rest = own, self.summaries and self.summaries[k], self.full_lam
            path = self.path._replace(solutions=list(fits))
            found[label] = LabelModel(recipe, origin, self.basis, 0.0, path, fit, *rest, self, k)  # type: ignore[arg-type]
        return found

    @property
    def parts(self) -> dict[str, AdditiveModel]:
        return {f"{label}, ": part for label, part in self.by_label.items()}

    @property
    def intercept_(self) -> Any:
        return self._stacked("intercept_")

    @property
    def coef_(self) -> Floats:
        return self._stacked("coef_")

    @property
    def base_(self) -> Any:
        return self._stacked("base_")

    @property
    def sigma_(self) -> float:
        return 1.0

    @property
    def terms_(self) -> Any:
        return pd.concat({k: part.terms_ for k, part in self.by_label.items()}, names=["label"])

    def facts(self) -> dict[str, Any]:
        facts = super().facts()
        del facts["base"], facts["class"]
        bases = {f"base of {label}": part.base_ for label, part in self.by_label.items()}
        return facts | {"labels": len(bases)} | bases

    def linear(self, rows: Binned) -> Floats:
        """The labels' scores, of shape (rows, labels)."""
        if rows.offset is not None:
            raise ValueError(
                "an offset refers to the odds of one of two labels, but there are more"
            )
        return np.column_stack([part.linear(rows) for part in self.by_label.values()])

    def predict(self, rows: Binned) -> Floats:
        return np.asarray(np.exp(log_chances(self.linear(rows).T, self.labels.size)).T)

    def predict_interval(self, rows: Binned, *arguments: Any, **options: Any) -> Floats:
        raise ValueError("predict_interval needs two labels: see tables(details=True) for more")

    def explain(self, rows: Binned) -> Any:
        self.linear(rows.only(slice(1)))
        parts = {label: part.explain(rows) for label, part in self.by_label.items()}
        return pd.concat(parts, axis=1, names=["label", "term"])

    def without_rows(self) -> AdditiveModel:
        summaries: Any = tuple(part.without_rows().summary for part in self.by_label.values())
        return replace(
            self, recipe=self.recipe.without_splits(), training=None, summaries=summaries
        )

    @cached_property
    def joint_errors(self) -> tuple[JointErrors, list[Ints]]:
        """The joint errors of all labels, and the positions of each label's knots in them.

        The reference label's intercept is the shared constant.
        """
        atoms, knots, places = [Atoms.intercept()], [np.zeros(1, np.int64)], []
        for label, part in enumerate(self.by_label.values()):
            skipped = int(label == 0)
            first = max(int(own.max(initial=0)) for own in knots) + 1 - skipped
            atoms.append(self.labels.marked(part.ties.atoms.only(slice(skipped, None)), label))
            knots.append(first + part.ties.knots[skipped:])
            places.append(first + np.arange(part.ties.size))
        ties = Ties(reduce(Atoms.then, atoms), np.concatenate(knots))
        with one_blas_thread:
            return JointErrors.of(self.require_rows("intervals"), ties, self.solution), places

    @cached_property
    def _fitted_scores(self) -> Floats:
        linear = self.require_rows("the scores").problem.state(self.solution).linear
        return linear.reshape(self.labels.size, -1) - self.solution.values[0]

    def _stacked(self, name: str) -> Floats:
        return np.array([getattr(part, name) for part in self.by_label.values()])


@dataclass(frozen=True, eq=False)
class LabelModel(AdditiveModel):
    """One label's part of a multinomial model. Its standard errors allow for the other labels."""

    whole: Any = None
    label: int = 0

    @cached_property
    def errors(self) -> Errors:
        errors: Errors = AdditiveModel.errors.func(self)  # type: ignore[attr-defined]
        if self.summary:
            return errors
        joint, places = self.whole.joint_errors
        return joint.in_place_of(errors, places[self.label])


def rest_offset(scores: Floats, label: int) -> Floats:
    """The offset that turns a label's score into its log-odds against all the others.

    `scores` has a row for each label.
    """
    return np.asarray(-logsumexp(np.delete(scores, label, axis=0), axis=0))


def _against_the_rest(training: Training, scores: Floats, label: int) -> Training:
    rows = training.rows._replace(offset=rest_offset(scores, label))
    recipe = replace(training.recipe, family="binomial")
    return replace(training, recipe=recipe, rows=rows, y=1.0 * (training.y == label), n_labels=1)
