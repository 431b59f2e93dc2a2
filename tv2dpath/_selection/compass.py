"""The search for the least score over several lambdas at once."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from .._maths.compiled import Ints

Place = tuple[int, ...]
"""Each lambda, in steps from its starting value. The first is `lam`."""

_FARTHEST = 40  # the most steps from the start: a ratio of a million, where a term is 0 or dominant


@dataclass
class _Direction:
    """One direction of the search, with its current stride."""

    way: Ints
    stride: int
    moved: bool = False
    """Whether its last turn took a step."""


def compass(
    score: Callable[[Place], float],
    start: Place,
    strides: tuple[int, int],
    gain: float,
    rivals: bool = True,
    is_smooth: bool = False,
) -> Place:
    """Try one step in each direction in turn, and take it if the score falls by more than `gain`.

    Taking turns keeps one term from running off to where it no longer matters, and so cannot come
    back. Each direction has its own stride, between the two `strides`, which doubles after two
    steps in a row and halves after none.

    One direction moves all terms: it trades `lam` against the rest if they are `rivals`, which can
    stand in for each other, and otherwise it moves them together. Rough scores have bumps, so
    before the search ends every direction gets a last try at the longest stride. If the score
    `is_smooth`, only the directions that move `lam` do, since the score is flat wherever `lam` is
    too small to matter. `score` is called more than once for a place, so it should cache.
    """
    axes, (shortest, longest), best = np.eye(len(start), dtype=int), strides, start
    joint = 2 * axes[0] - 1 if rivals else -axes.sum(axis=0)
    ways = [*axes, joint] if rivals else [joint, *axes]
    first = max(shortest, longest // 2)
    directions = [_Direction(way, first) for way in (ways if len(start) > 1 else [joint])]

    def step(way: Ints, stride: int) -> bool:
        """Try a step forwards, then backwards. `way` is left pointing where the step went."""
        nonlocal best
        for _ in range(2):
            trial = tuple((best + stride * way).tolist())
            near = np.abs(np.subtract(trial, start)).max() <= _FARTHEST
            if near and score(best) - gain > score(trial):
                best = trial
                return True
            way *= -1
        return False

    idle = 0
    for direction in cycle(directions):
        moved = step(direction.way, direction.stride)
        idle = idle + 1 if not moved and direction.stride == shortest else 0
        factor = (2 if direction.moved else 1) if moved else 0.5
        direction.stride = int(np.clip(factor * direction.stride, shortest, longest))
        direction.moved = moved
        if idle == len(directions):
            tries = (each.way for each in directions if each.way[0] or not is_smooth)
            if not any(step(way, longest) for way in tries):
                break
            idle = 0
    return best
