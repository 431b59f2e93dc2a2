"""What shapes the penalty beside its lambdas, and so stays fixed along any path."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

MONOTONE, UNEVEN_FACTORS = "monotone", "penalty_factors that are not a row's times a column's"
WRAP = "wrap"
_FAINT = 1e-13  # replaces a penalty of 0, so that infinite penalty factors still apply

Signs = int | tuple[int, ...]
"""One sign for a whole axis, or one for each gap between its lines. 0 leaves a gap free."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The penalty factors, spacing, monotone constraints and wrapped axes of a model."""

    penalty_factors: Any = None
    """Each knot's penalty factor, in the shape (n1 - 1, n2 - 1). None stands for ones."""
    positions: tuple[Any, Any] = (None, None)
    """The positions of the rows and of the columns, for trends. None stands for even spacing."""
    monotone: tuple[Signs, Signs] = (0, 0)
    """The signs that first differences must have, down the columns and along the rows."""
    wrap: tuple[bool, bool] = (False, False)
    """Whether the last row is next to the first, and likewise the last column."""

    @property
    def is_plain(self) -> bool:
        return self.penalty_factors is None and self.is_even and not self.couples_effects

    @property
    def couples_effects(self) -> bool:
        """Whether it ties the main effects to the knots, so that no count of knots gives the df."""
        return any(self.monotone) or any(self.wrap)

    def gap_signs(self, axis: int, length: int) -> Any:
        """The sign of each first difference along an axis. That across a seam is free."""
        signs = np.broadcast_to(self.monotone[axis], length - 1)
        return np.pad(signs, (0, int(self.wrap[axis])))

    @cached_property
    def forbids_knots(self) -> bool:
        return self.penalty_factors is not None and bool(np.isinf(self.penalty_factors).any())

    @property
    def constrains(self) -> bool:
        """Whether the fit differs from the data even with no penalty."""
        return any(self.monotone) or self.forbids_knots

    def knot_penalty(self, penalty: float) -> float:
        """The knots' penalty in the engines' units, kept positive if some knots are forbidden.

        Infinite penalty factors then apply at a lambda of 0, as they do just above it.
        """
        return penalty or (_FAINT if self.forbids_knots else 0.0)

    @property
    def is_even(self) -> bool:
        return all(side is None for side in self.positions)

    @cached_property
    def factors_by_line(self) -> tuple[Any, Any] | None:
        """Positive row and column vectors whose outer product is the penalty factors, or None.

        Every engine supports such products. Other penalty factors need the interior-point method.
        """
        factors = self.penalty_factors
        if factors is None or not (factors.size and ((factors > 0) & (factors < np.inf)).all()):
            return None
        across = factors[0] / np.exp(np.log(factors[0]).mean())
        down = factors[:, 0] / across[0]
        return (down, across) if np.allclose(np.outer(down, across), factors, 1e-12, 0) else None

    def all_factors(self, down: Any, across: Any) -> Any:
        """Every knot's penalty factor, from vectors by line that include `factors_by_line`."""
        product = np.outer(down[1:], across[1:])
        return product * self.penalty_factors if UNEVEN_FACTORS in self.needs else product

    @cached_property
    def typical_factor(self) -> float:
        """The median of the penalty factors that are neither 0 nor infinite."""
        factors = np.ravel(1.0 if self.penalty_factors is None else self.penalty_factors)
        usual = factors[(factors > 0) & (factors < np.inf)]
        return float(np.median(usual)) if len(usual) else 1.0

    @cached_property
    def needs(self) -> tuple[str, ...]:
        """The features that only the interior-point method supports, in the user's words."""
        uneven = self.penalty_factors is not None and self.factors_by_line is None
        present = {MONOTONE: any(self.monotone), WRAP: any(self.wrap), UNEVEN_FACTORS: uneven}
        return tuple(need for need, has in present.items() if has)


PLAIN = Structure()


def made_monotone(image: Any, signs: tuple[Signs, Signs]) -> Any:
    """The image made exactly monotone by running maxima or minima.

    It is meant for an image that is already monotone up to the solver's error.
    """
    image = image.copy() if any(signs) else image
    for lines, own in zip((image, image.T), signs, strict=True):
        for sign, first, last in monotone_runs(own, len(lines)):
            run = lines[first : last + 1]
            run[:] = (np.maximum if sign > 0 else np.minimum).accumulate(run)
    return image


def monotone_runs(signs: Signs, length: int) -> list[tuple[int, int, int]]:
    """Each stretch of an axis that has one sign: that sign, its first line and its last."""
    if isinstance(signs, int):
        return [(signs, 0, length - 1)] if signs else []
    runs, first = [], 0
    for sign, gaps in groupby(signs):
        runs.append((sign, first, first := first + len(list(gaps))))
    return [run for run in runs if run[0]]
