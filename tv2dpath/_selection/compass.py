"""The search for the least score over several lambdas at once."""

from collections.abc import Callable, Sequence

import numpy as np

Place = tuple[int, ...]
"""Each lambda, in steps from its starting value. The first is `lam`."""

_FARTHEST = 40  # steps: a factor of a million, at which a term is absent or absolute


def compass(
    score: Callable[[Place], float],
    start: Place,
    strides: Sequence[int],
    gain: float,
    rivals: bool = True,
) -> Place:
    """In one direction after another, move while the score falls by more than `gain`.

    One direction moves all terms: it trades `lam` against the rest if they are `rivals`, which can
    stand in for each other, and otherwise it moves them together.
    `score` is asked for a place more than once, and should remember.
    """
    axes = np.eye(len(start), dtype=int)
    best, directions = start, list(axes)
    if len(start) > 1:
        directions = [*axes, 2 * axes[0] - 1] if rivals else [-axes.sum(axis=0), *axes]
    for stride in strides:
        turn = idle = 0
        while idle < len(directions):
            before = best
            for _ in range(2):
                while True:
                    trial = tuple((best + stride * directions[turn]).tolist())
                    far = np.abs(np.subtract(trial, start)).max() > _FARTHEST
                    if far or not score(best) - gain > score(trial):
                        break
                    best = trial
                if best != before:
                    break
                directions[turn] = -directions[turn]
            turn, idle = (turn + 1) % len(directions), idle + 1 if best == before else 1
    return best
