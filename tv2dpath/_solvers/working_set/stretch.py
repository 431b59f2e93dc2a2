"""Solutions at successive lambdas, kept as arrays until one is asked for."""

from collections.abc import Sequence
from typing import Any

from ..._maths.basis import Coefficients
from ..._maths.compiled import Floats
from ..gap import residual_gap
from ..problem import Problem, Solution
from .rounds import Record


class Stretch(Sequence[Solution]):
    """The solutions at successive lambdas, for equal weights.

    Their sums of squares follow from the correlations. The sequence ends before the first solution
    that those sums do not certify.
    """

    def __init__(self, problem: Problem, knots: Floats, record: Record) -> None:
        self._ends = record.ends[: len(knots) + 1].tolist()
        used = slice(self._ends[-1])
        self._flat, self._values = record.flat[used].copy(), record.values[used].copy()
        norm, alignment, explained, excess = record.sums[:, : len(knots)]
        rss, cost = problem.total_squares - explained - alignment, knots * norm
        objective, gap = rss / 2 + cost, residual_gap(rss, cost, alignment, excess)
        self._measures = [*zip(rss.tolist(), objective.tolist(), gap.tolist(), strict=True)]
        is_sound = rss > 1e-9 * problem.total_squares  # below that, cancellation spoils it
        is_sound &= gap <= problem.accuracy.tol * objective
        self._length = [*is_sound.tolist(), False].index(False)
        self._made: dict[int, Solution] = {}

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if (place := range(self._length)[index]) in self._made:
            return self._made[place]
        own = slice(self._ends[place], self._ends[place + 1])
        fit = Coefficients.from_entries(self._flat[own], self._values[own])
        deviance, objective, gap = self._measures[place]
        self._made[place] = Solution(fit, deviance, objective, gap, engine="working_set")
        return self._made[place]
