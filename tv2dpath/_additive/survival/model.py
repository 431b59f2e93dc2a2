"""A fitted Cox model, with its baseline hazard."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._inference.prediction import check_level
from ..._maths.compiled import Floats
from ..basis import Binned
from ..blas import one_blas_thread
from ..coupled_errors import JointErrors
from ..model import AdditiveModel
from ..uncertainty import Errors
from .loss import CoxLoss

_MOST_STEPS = 2000  # the most steps stored of a stratum's baseline hazard, however many rows it has


class SurvivalModel(AdditiveModel):
    """A Cox model. It predicts the log hazard ratio against the base, or else the rows' mean."""

    @property
    def level(self) -> float:
        return -sum(self.shifts.values()) + 0.0

    @property
    def reference(self) -> Binned | None:
        return self.base

    @cached_property
    def errors(self) -> Errors:
        errors = AdditiveModel.errors.func(self)  # type: ignore[attr-defined]
        if self.summary:
            return self.summary.errors
        with one_blas_thread:
            joint = JointErrors.of(self.require_rows("intervals"), self.ties, self.solution)
            return joint.in_place_of(errors, np.arange(self.ties.size))

    @cached_property
    def baseline(self) -> Floats:
        """Three rows: the stratum, the time and Breslow's cumulative hazard at a predictor of 0.

        Each stratum ends with the last time at which any of its rows was followed.
        """
        if self.summary:
            return np.asarray(self.summary.baseline)
        own = self.require_rows("a baseline")
        assert isinstance(own.loss, CoxLoss)
        linear, sets = self.linear(own.rows._replace(offset=None)), own.loss.sets
        highest = self.linear(own.rows).max()  # the loss scales hazards by the highest one
        hazards = sets.cumulative(own.loss.risks(linear)[1]) * np.exp(-highest)
        kept = []
        last_times = pd.Series(own.loss.times[1]).groupby(own.loss.times[2]).max().to_numpy()
        slots = np.split(np.arange(len(hazards)), np.flatnonzero(sets.is_start)[1:])
        for own_slots in slots:  # a stratum's first slot is the time before any event
            kept.append(own_slots[: 0 : -math.ceil(len(own_slots) / _MOST_STEPS)])
        steps, ends = np.array([sets.strata, sets.times, hazards]), [each[-1] for each in slots]
        closing = np.array([sets.strata[ends], last_times, hazards[ends]])
        return np.unique(np.hstack([steps[:, np.concatenate(kept)], closing]), axis=1)

    @property
    def baseline_(self) -> Any:
        strata, times, hazards = self.baseline
        table = pd.DataFrame({"time": times, "hazard": hazards, "survival": np.exp(-hazards)})
        if self.origin.strata is not None:
            table.insert(0, "stratum", self.origin.strata[strata.astype(int)])
        return table

    def facts(self) -> dict[str, Any]:
        events = {"events": int(np.count_nonzero(self.training.y))} if self.training else {}
        strata = {} if self.origin.strata is None else {"strata": len(self.origin.strata)}
        return super().facts() | events | strata

    def predict(self, rows: Binned) -> Floats:
        return self.linear(rows)

    def predict_interval(
        self, rows: Binned, level: float, prediction: bool = False, sample_weight: Any = None
    ) -> Floats:
        check_level(level)
        if prediction:
            raise ValueError("a survival model has no interval for a new time: see its curves")
        return self.linear(rows)[:, None] + np.column_stack(self.uncertainty.margins(rows, level))

    def hazards(self, strata: Any, times: Any) -> tuple[Floats, Any]:
        """The cumulative baseline hazard, and whether each time is past its stratum's follow-up.

        `strata` and `times` broadcast. Past the follow-up, the cumulative hazard stays constant.
        """
        (own, steps, hazards), (strata, times) = self.baseline, np.broadcast_arrays(strata, times)
        grid = np.unique(steps)
        keys = own * (len(grid) + 1) + grid.searchsorted(steps, "right")
        places = (
            keys.searchsorted(strata * (len(grid) + 1) + grid.searchsorted(times, "right"), "right")
            - 1
        )
        found = np.where((places >= 0) & (own[places] == strata), hazards[places], 0.0)
        return found, times > steps[own.searchsorted(strata, "right") - 1]

    def survival(self, rows: Binned, strata: Any, times: Floats) -> Floats:
        """The survival probabilities, of shape (rows, times). They are NaN beyond the follow-up."""
        numbers, which = np.unique(strata, return_inverse=True)
        hazards, is_past = self.hazards(numbers[:, None], times)
        hazards[is_past] = np.nan
        return np.asarray(np.exp(-self.family.mean(self.linear(rows))[:, None] * hazards[which]))

    def without_rows(self) -> AdditiveModel:
        bare = super().without_rows()
        assert bare.summary
        return replace(bare, summary=bare.summary._replace(baseline=self.baseline))

    @cached_property
    def _fitted_means(self) -> Floats:
        own = self.require_rows("the fitted means")
        return own.loss.means(own.problem.state(self.solution).linear)
