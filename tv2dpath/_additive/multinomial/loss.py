"""The multinomial deviance. Its predictor holds all rows for one label after another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import rel_entr, xlogy

from ..._maths.compiled import Floats
from ..row_loss import RowLoss, State

_ABSENT = 0.25  # the fraction of a row that a fold is given of a label that it lacks
_LEAST_LOG = -300.0  # the floor on a log probability, so that no probability is 0


@dataclass(frozen=True, eq=False, kw_only=True)
class MultinomialLoss(RowLoss):
    """The multinomial loss. Its curvatures are weight times probability, which give the Hessian."""

    n_labels: int
    is_fitted: bool = False
    """If True, a label with no rows gets a little weight, to keep its intercept finite."""

    @property
    def is_quadratic(self) -> bool:
        return False

    @property
    def dispersion(self) -> float:
        return float(self.weights @ self.weights)

    def departures(self) -> Floats:
        """A distinct number for each label, so that the folds can be stratified by label."""
        labels = self.y + 1
        return np.where(self.y == np.bincount(self.y.astype(int)).argmax(), 0.0, labels)

    def event_worths(self) -> list[float]:
        return [float(np.median(self.weights))]

    def assumed_curvature(self, move: Floats, curvatures: Floats) -> float:
        move, curvatures = (x.reshape(self.n_labels, -1) for x in (move, curvatures))
        centred = move - (curvatures * move).sum(axis=0) / self.weights
        return float((curvatures * centred * centred).sum())

    def constant(self) -> float:
        return 0.0

    def state(self, linear: Floats) -> State:
        expected = self.information(linear)
        return State(linear, (self.weights * self._targets).ravel() - expected, expected)

    def information(self, linear: Floats) -> Floats:
        return (self.weights * self.means(linear)).ravel()

    def means(self, linear: Floats) -> Floats:
        """The probabilities, with a row for each label."""
        return np.asarray(np.exp(np.maximum(log_chances(linear, self.n_labels), _LEAST_LOG)))

    def deviances(self, linear: Floats) -> Floats:
        fitted = (self._targets * log_chances(linear, self.n_labels)).sum(axis=0)
        return np.asarray(2 * self.weights * (self._best - fitted))

    def mismatch(self, linear: Floats, slopes: Floats) -> float:
        implied = np.maximum(self._targets - slopes.reshape(self.n_labels, -1) / self.weights, 0.0)
        return float(self.weights @ np.abs(rel_entr(implied, self.means(linear)).sum(axis=0)))

    def _over_rows(self, function: Callable[[slice], Any]) -> list[Any]:
        """Apply the function to all rows at once, since a row's labels lie far apart in memory."""
        return [function(slice(None))]

    @cached_property
    def _targets(self) -> Floats:
        targets = 1.0 * (self.y == np.arange(self.n_labels)[:, None])
        if self.is_fitted:
            targets[~targets.any(axis=1)] = _ABSENT / len(self.y)
        return np.asarray(targets / targets.sum(axis=0))

    @cached_property
    def _best(self) -> Floats:
        return np.asarray(xlogy(self._targets, self._targets).sum(axis=0))


def log_chances(linear: Floats, n_labels: int) -> Floats:
    """The log probabilities, with a row for each label."""
    scores = linear.reshape(n_labels, -1)
    scores = scores - scores.max(axis=0)
    return np.asarray(scores - np.log(np.exp(scores).sum(axis=0)))
