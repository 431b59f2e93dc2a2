"""Cox's partial likelihood, with Breslow's rule for ties.

It is the Poisson likelihood of the events with the baseline hazard profiled out, so it has the
Poisson gradient. The solver's steps use the Poisson curvatures, which are larger than its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from ..._maths.compiled import Floats, Ints
from ..row_loss import RowLoss, State
from .risk_sets import RiskSets

# The floor on a row's log hazard relative to the highest, so that no risk set sums to 0.
_LEAST_LOG = -300.0


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxLoss(RowLoss):
    """Cox's loss, which does not change if a constant is added to the predictor."""

    times: Floats

    @cached_property
    def sets(self) -> RiskSets:
        return RiskSets.of(self.times, self.y > 0)

    @cached_property
    def events(self) -> Floats:
        """The total weight of the events in each slot of `sets`."""
        return self.sets.at_exit(self._counts)

    @property
    def dispersion(self) -> float:
        return float(self._counts @ self.weights / self._counts.sum())

    def event_worths(self) -> list[float]:
        return [float(np.median(self.weights[self._ended]))]

    def constant(self) -> float:
        return 0.0

    def risks(self, linear: Floats) -> tuple[Floats, Floats]:
        """The rows' weighted relative hazards, and each slot's baseline hazard in the same unit."""
        shifted = self._shifted(linear)
        risks = self.weights * np.exp(np.maximum(shifted - shifted.max(), _LEAST_LOG))
        totals = self.sets.at_risk(risks)
        if self.sets.first is not None:  # a difference of sums may have lost all its digits
            ended = self._ended
            totals = np.maximum(
                totals, np.bincount(self.sets.last[ended], risks[ended], len(totals))
            )
        return risks, np.divide(self.events, totals, out=0 * totals, where=self.events > 0)

    def state(self, linear: Floats) -> State:
        expected = self.information(linear)
        return State(linear, self._counts - expected, expected)

    def information(self, linear: Floats) -> Floats:
        risks, hazards = self.risks(linear)
        return np.maximum(risks * self.sets.over_time(hazards), 0.0)

    def means(self, linear: Floats) -> Floats:
        """The events that each row is expected to have while it is at risk."""
        return self.information(linear) / self.weights

    def deviances(self, linear: Floats) -> Floats:
        """Each row's deviance, which is 0 without an event.

        The sum is 0 if only the rows with an event were at risk.
        """
        out, counts = np.zeros(len(self.y)), self._counts[self._ended]
        out[self._ended] = 2 * counts * np.log(counts / self._chances(linear))
        return out

    def mismatch(self, linear: Floats, slopes: Floats) -> float:
        """A bound on the loss's part of the duality gap, for `slopes` s times those at `linear`.

        In each risk set they imply a mixture: s of the events' fitted distribution, and 1 - s of
        the observed one. The bound is that mixture's divergence from the fitted distribution.
        """
        own = self.state(linear).slopes
        share = float(np.clip(slopes @ own / (own @ own or 1.0), 0, 1)) if own.any() else 1.0
        fitted, observed = self._chances(linear), self._counts[self._ended]
        mixed = share * fitted + (1 - share) * observed
        rest = xlogy(share, share) * (observed.sum() - fitted.sum())
        return abs(float(xlogy(mixed, mixed / fitted).sum() + rest))

    def scores(self, linear: Floats, column: Floats) -> tuple[Floats, Floats]:
        """Each row's score residual along `column`, and the exact Hessian times `column`.

        Both compare the row with the means of its risk sets.
        """
        risks, hazards = self.risks(linear)
        means = self.risk_set_means(risks, hazards, column)
        curved = risks * (
            column * self.sets.over_time(hazards) - self.sets.over_time(hazards * means)
        )
        return self._counts * (column - means[self.sets.last]) - curved, curved

    def risk_set_means(self, risks: Floats, hazards: Floats, column: Floats) -> Floats:
        """The column's risk-weighted mean over the risk set, in each slot that has an event."""
        sums = self.sets.at_risk(risks * column) * hazards
        return np.divide(sums, self.events, out=0 * sums, where=self.events > 0)

    def _chances(self, linear: Floats) -> Floats:
        """For each row with an event, its fitted part of the weight of the events at that time."""
        risks, hazards = self.risks(linear)
        return risks[self._ended] * hazards[self.sets.last[self._ended]]

    @cached_property
    def _counts(self) -> Floats:
        return self.weights * self.y

    @cached_property
    def _ended(self) -> Ints:
        return np.flatnonzero(self.y)
