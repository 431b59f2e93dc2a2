"""Warnings that a fit did not converge."""

import inspect
import warnings
from collections.abc import Iterable

from .point import Point


class ConvergenceWarning(UserWarning):
    """A fit's duality gap is above the tolerance."""


def convergence_warnings(points: Iterable[Point], tol: float, what: str = "fit") -> list[Warning]:
    """One warning for all the points that missed the tolerance, or none."""
    missed = [point for point in points if not point.converged]
    if not missed:
        return []
    worst = max(missed, key=lambda point: point.gap)
    count = f"the {what}" if len(missed) == 1 else f"{len(missed)} {what}s"
    cause = f"the duality gap is {worst.gap:.2g}" if worst.gap > tol else "the refit stopped short"
    name, lam = next(((n, v) for n, v in worst.penalty.lambdas.items() if v), ("knots", 0.0))
    where = f"at {'lam' if name == 'knots' else f'lam_{name}'} = {lam:.6g} {cause}"
    return [ConvergenceWarning(f"{count} did not converge: {where}, for tol = {tol:g}")]


def emit(notes: Iterable[Warning]) -> None:
    """Issue each distinct warning once, attributed to the line that called the package."""
    frame, level, package = inspect.currentframe(), 1, f"{__name__.partition('.')[0]}."
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(package):
        frame, level = frame.f_back, level + 1
    for note in {str(note): note for note in notes}.values():
        warnings.warn(note, stacklevel=level)
