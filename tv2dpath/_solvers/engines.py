"""Which engines to try for a problem, in what order, and why."""

import math
from collections import Counter
from typing import NamedTuple

from .._maths.compiled import Shape
from .._model import sizes
from .._model.losses.base import Loss
from .._model.penalty import Penalty
from .._model.structure import Structure
from .._model.terms import Terms
from .problem import Problem

# This many iterations, times the square root of the shorter side, cost about half of what the
# interior-point method does. A Newton step or an iteration with edges is twice the work. On a small
# table an iteration is mostly overhead, so fewer are worth trying.
_PATIENCE = 120
_UNEVEN = 4.0  # weights count as similar if the largest is below this multiple of the mean

_EDGES, _TRENDS, _TERMS = "lam_edges", "lam_smooth", "covariates or factors"
_TAKES: dict[str, set[str]] = {"glmnet": set(), "working_set": set(), "row_split": {_EDGES}}
"""What each solver takes beyond the paper's penalty. The interior-point method takes all."""


class Attempt(NamedTuple):
    """An engine to try, and its limit on iterations."""

    engine: str
    patience: int | None = None
    """The number of iterations after which the next engine takes over."""


class Stalls:
    """A record of the engines that recently failed to certify a fit.

    An engine that has just stalled would usually stall again at a nearby penalty. So it is skipped
    for the next fit, and for twice as many after each further stall in a row.
    """

    def __init__(self) -> None:
        self._in_a_row: Counter[str] = Counter()
        self._to_sit_out: Counter[str] = Counter()

    def record(self, engine: str, certified: bool) -> None:
        self._in_a_row[engine] = 0 if certified else self._in_a_row[engine] + 1
        self._to_sit_out[engine] = 2 ** self._in_a_row[engine] - 1

    def sits_out(self, engine: str) -> bool:
        self._to_sit_out[engine] -= 1
        return self._to_sit_out[engine] >= 0


def engines_for(problem: Problem, penalty: Penalty, solver: str) -> list[Attempt]:
    """The engines to try, in order.

    The first fit that is certified is returned. If none is, the one with the least gap is.
    """
    shape, native = problem.shape, solver == "native"
    # These two answer only where they can: with no penalty, and from `lambda_max` up.
    direct = [Attempt("data"), Attempt("additive")]
    if needs_beside(problem.terms, problem.structure):
        is_free = not any(problem.structure.monotone)
        return [Attempt("data"), Attempt("interior")] if is_free else [Attempt("interior")]
    if problem.accuracy.smoothed:
        return [Attempt("interior")]
    if native and _can_estimate_trends(problem, penalty):
        return [Attempt("trends", 3 * int(math.sqrt(problem.y.size))), Attempt("interior")]
    if solver == "interior" or needs_factorisation(penalty):
        return [*(direct if penalty.is_lasso else []), Attempt("interior")]
    if native and is_nearly_linear(problem) and problem.y.size <= sizes.TABLE:
        return [*(direct if penalty.is_lasso else []), Attempt("interior")]
    # Holes and wide weights can stall the iterative engines, and cost the interior one nothing.
    if rescue := native and problem.weights is not None and sizes.can_factorise(shape):
        patience = int(
            _PATIENCE * math.sqrt(min(shape) * min(problem.y.size / sizes.TABLE, 1) ** 0.5)
        )
    if not penalty.is_lasso:
        # On a table the interior-point method is quick, and it imputes better.
        table = native and problem.y.size <= sizes.TABLE and problem.accuracy.in_holes
        if problem.along_edges and not problem.holes.any():  # only ADMM gains from a path
            table = False
        if table or min(shape) < 3:
            return [Attempt("interior")]
        return (
            [Attempt("edges", patience // 2), Attempt("interior")] if rescue else [Attempt("edges")]
        )
    if solver == "glmnet" and penalty.knots > 0:
        return [*direct, Attempt("glmnet")]
    rescue = rescue and problem.accuracy.in_holes
    if not problem.loss.is_quadratic:
        steps = [Attempt("newton", patience // 2), Attempt("interior")] if rescue else []
        return [*direct, *(steps or [Attempt("newton")])]
    *exact, split = least_squares_engines(penalty, solver)
    first = [Attempt("row_split", patience), Attempt("interior")] if rescue else []
    return [*direct, *exact, *first, split]


def least_squares_engines(
    penalty: Penalty, solver: str, patience: int | None = None
) -> list[Attempt]:
    """The engines for least squares with the paper's penalty, in order.

    The working set is exact, and declines once it has too many knots to be the quicker.
    """
    exact = [Attempt("working_set")] if penalty.knots > 0 and solver != "row_split" else []
    return [*exact, Attempt("row_split", patience)]


def _can_estimate_trends(problem: Problem, penalty: Penalty) -> bool:
    """Whether the `trends` engine suits the problem.

    It gives only a score, and is quick for measurements of similar weights.
    """
    if problem.accuracy.exact_zeros or not any(penalty.smooth) or penalty.rows + penalty.cols > 0:
        return False
    even = problem.weights is not None and problem.weights.max() < _UNEVEN
    return (
        even
        and problem.structure.is_even
        and problem.loss.is_quadratic
        and problem.y.size > sizes.SMALL
        and min(problem.shape) > 3
    )


def is_nearly_linear(problem: Problem) -> bool:
    """Whether the loss is nearly linear, and the table fits the interior-point method.

    Newton's method converges very slowly on such a loss.
    """
    return problem.is_nearly_linear and sizes.can_factorise(problem.shape)


def needs_beside(terms: Terms | None, structure: Structure) -> tuple[str, ...]:
    """What a problem needs beyond the paper's model, whatever its lambdas, in the user's words."""
    return (_TERMS, *structure.needs) if terms else structure.needs


def needs_of(penalty: Penalty, beside: tuple[str, ...]) -> list[str]:
    """Everything that a problem needs beyond the paper's model, the most demanding first."""
    has_edges = any(penalty.edges)
    present = {
        _TRENDS: any(penalty.smooth),
        "lam_edges with lam_rows or lam_cols": has_edges and penalty.rows + penalty.cols > 0,
        **dict.fromkeys(beside, True),
        _EDGES: has_edges,
    }
    return [need for need, has in present.items() if has]


def needs_factorisation(penalty: Penalty) -> bool:
    return not _TAKES["row_split"].issuperset(needs_of(penalty, ()))


def check_supported(
    shape: Shape, loss: Loss, penalty: Penalty, solver: str, beside: tuple[str, ...]
) -> None:
    needs = needs_of(penalty, beside)
    for need in needs if solver in _TAKES else ():
        if need not in _TAKES[solver]:
            raise ValueError(f"solver={solver!r} does not support {need}")
    if solver == "glmnet" and loss.glmnet_model is None:
        raise ValueError(f"solver='glmnet' does not support family={loss.name!r}")
    causes = [need for need in needs if need not in _TAKES["row_split"]]
    if (causes or solver == "interior") and not sizes.can_factorise(shape, _TRENDS in needs):
        what = causes[0] if causes else "solver='interior'"
        what = f"a fit with {what}" if what in beside else what
        raise ValueError(f"{what} {sizes.too_large(shape, _TRENDS in needs)}")
