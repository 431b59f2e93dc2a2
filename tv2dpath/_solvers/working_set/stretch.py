"""Solutions at successive lambdas, kept as arrays until one is asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._maths.basis import Coefficients
from ..._maths.compiled import Floats
from ..gap import residual_gap
from ..problem import Problem, Solution
from .rounds import Record

ROUNDING = 1e-13
"""Tied atoms can stay active with only this value."""


class Stretch(Sequence[Solution]):
    """With equal weights, the sums of squares follow from the correlations.

    It ends before the first solution that those do not certify.
    """

    def __init__(self, problem: Problem, knots: Floats, record: Record) -> None:
        self._ends = ends = np.append(0, record.ends[: len(knots)])
        used = slice(ends[-1])
        flat, values, gradient = record.flat[used], record.values[used], record.gradient[used]
        self._flat, self._values = flat.copy(), values * (np.abs(values) > ROUNDING)
        rows, owners = flat // problem.shape[1], np.arange(len(knots)).repeat(np.diff(ends))
        factors = problem.row_factors[rows] * problem.col_factors[flat - rows * problem.shape[1]]
        terms = factors * np.sign(values), gradient, problem.correlations.ravel()[flat]
        norm, alignment, explained = (
            np.bincount(owners, t * self._values, len(knots)) for t in terms
        )
        rss, cost = problem.total_squares - explained - alignment, knots * norm
        gap = residual_gap(rss, cost, alignment, record.excesses[: len(knots)])
        self._measures = np.column_stack([rss, rss / 2 + cost, gap])
        is_sound = rss > 1e-9 * problem.total_squares  # or too much has cancelled
        is_sound &= gap <= problem.accuracy.tol * (rss / 2 + cost)
        self._length = int(np.append(is_sound, False).argmin())
        self._made: dict[int, Solution] = {}

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if (place := range(self._length)[index]) in self._made:
            return self._made[place]
        own = slice(self._ends[place], self._ends[place + 1])
        fit = Coefficients.from_entries(self._flat[own], self._values[own])
        deviance, objective, gap = self._measures[place].tolist()
        self._made[place] = Solution(fit, deviance, objective, gap, engine="working_set")
        return self._made[place]
