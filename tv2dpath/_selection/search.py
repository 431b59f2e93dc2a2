"""The search for the least score along a grid of lambdas."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .._model.penalty import Penalty

_PAST = 3  # grid steps beyond the best before a score can count as turned
_STEEP = 4  # a rise of this many margins needs no such confirmation on a strided grid
_DEEPEST = 1e-3  # how far the search may go below the end of a default grid


class Score(NamedTuple):
    value: float
    settled: bool = True
    """False while the residuals still hold signal that a smaller lambda could fit."""
    distant: bool = False
    """True where fits are slow and the residuals far above the noise."""
    slack: float = 0.0
    """By how much more than doubling the value may rise, and still come down again."""
    exhausted: bool = False
    """True once lambda is so small that no smaller one could change the fit."""


class Grid(NamedTuple):
    """Decreasing lambdas. A default grid is searched; one that the user gave is used in full."""

    others: Penalty
    """The terms that stay fixed."""
    lambdas: Floats
    stride: int
    exhaustive: bool
    landing: int = 0
    """Where a search goes on from a `distant` score."""

    @classmethod
    def searchable(cls, others: Penalty, lambdas: Floats, stride: int, landing: int) -> "Grid":
        """A log-spaced grid, continued below its end."""
        if len(lambdas) > 1:
            ratio = lambdas[-1] / lambdas[-2]
            extra = np.arange(1, np.ceil(np.log(_DEEPEST) / np.log(ratio)) + 1)
            lambdas = np.concatenate([lambdas, lambdas[-1] * ratio**extra])
        return cls(others, lambdas, stride, False, landing)

    def penalties(self, indices: list[int]) -> list[Penalty]:
        return [self.others.at(lam) for lam in self.lambdas[indices].tolist()]


def search(
    grid: Grid,
    evaluate: Callable[[list[int]], Iterable[Score]],
    margin: Callable[[float], float],
    guess: int = 0,
    local: bool = False,
) -> dict[int, Score]:
    """Scores by grid index: down in strides until they have clearly turned, then in single steps.

    They have turned once they exceed the best by `margin(best)`. With a `guess` at
    the best index, the way there is one batch, in strides twice as long on a strided grid. A
    `local` search trusts the guess, and only walks downhill from it.
    """
    count = len(grid.lambdas)
    scores: dict[int, Score] = {}

    def need(indices: Iterable[int]) -> bool:
        fresh = sorted({i for i in indices if 0 <= i < count} - scores.keys())
        if fresh:
            scores.update(zip(fresh, evaluate(fresh), strict=True))
        return bool(fresh)

    def rise(index: int, best: int) -> float:
        """In margins."""
        return (scores[index].value - scores[best].value) / (margin(scores[best].value) or 1e-300)

    def turned(index: int) -> bool:
        best = best_index({i: score for i, score in scores.items() if i <= index})
        early = grid.stride > 1 and rise(index, best) > _STEEP
        hopeless = scores[index].value > 2 * scores[best].value + scores[index].slack
        risen = early or (index - best >= _PAST and rise(index, best) > 1)
        return scores[index].exhausted or (risen and (scores[index].settled or hopeless))

    def unknown_neighbours(best: int) -> Iterator[int]:
        """On each side, the next index that could still beat the best."""
        for side in (-1, 1):
            for index in range(best + side, best + side * grid.stride, side):
                if index not in scores:
                    yield index
                if index not in scores or rise(index, best) > 1:
                    break

    index = min(guess + 1, count - 1) if guess else 0
    head = range(0 if local else guess - 1, 0, -1 if grid.stride == 1 else -2 * grid.stride)
    need(range(count) if grid.exhaustive else [0, *head, guess, index])
    while not local and index < count - 1 and not turned(index):
        step = max(grid.stride, grid.landing - index if scores[index].distant else 0)
        need([index := min(index + step, count - 1)])
    while need(unknown_neighbours(best_index(scores))):
        pass
    return scores


def best_index(scores: dict[int, Score]) -> int:
    """Ties go to the larger lambda."""
    return min(scores, key=lambda index: (scores[index].value, index))
