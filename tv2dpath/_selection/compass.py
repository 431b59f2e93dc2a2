"""The search for the least score over several lambdas at once."""

from collections.abc import Callable, Sequence

import numpy as np

Place = tuple[int, ...]
"""Each lambda, in steps of `RATIO` from its starting value. The first is `lam`."""

RATIO = 2**0.5
_FARTHEST = 40  # steps: a factor of a million, at which a term is absent or absolute


def compass(
    score: Callable[[Place], float], start: Place, strides: Sequence[int], gain: float
) -> Place:
    """In one direction after another, move while the score falls by more than `gain`.

    The terms can stand in for each other, so one direction trades `lam` against all the rest.
    `score` is asked for a place more than once, and should remember.
    """
    axes = np.eye(len(start), dtype=int)
    best, directions = start, [*axes, 2 * axes[0] - 1][: 2 * len(start) - 1]
    for stride in strides:
        turn = idle = 0
        while idle < len(directions):
            before = best
            for _ in range(2):
                while max(map(abs, trial := _moved(best, stride * directions[turn]))) <= _FARTHEST:
                    if not score(best) - gain > score(trial):
                        break
                    best = trial
                if best != before:
                    break
                directions[turn] = -directions[turn]
            turn, idle = (turn + 1) % len(directions), idle + 1 if best == before else 1
    return best


def _moved(place: Place, step: np.ndarray) -> Place:
    return tuple((place + step).tolist())
