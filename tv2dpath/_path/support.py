"""The combinations of options that are refused before any work."""

from .._maths.compiled import Shape
from .._model.options import CRITERIA, FORMULAS, METHODS, VALIDATED, Options, loss_class
from .._model.penalty import ALONG, terms_of
from .._solvers.engines import check_supported
from .data import Data


def check_size(shape: Shape, options: Options, needs: tuple[str, ...]) -> None:
    """Refuse a table that no engine can fit with these options. `auto` needs only `mixed`."""
    penalty, name = options.fixed, options.penalty
    if name in ("edges", "smooth") and getattr(options, f"lam_{name}") is None:
        penalty = penalty.with_lambdas(dict.fromkeys(terms_of(f"lam_{name}"), 1.0))
    penalty = penalty.along(ALONG[options.along], 1.0)
    check_supported(shape, loss_class(options.family), penalty, options.solver, needs)


def check_rule(options: Options, data: Data) -> None:
    """Refuse a rule that has no meaning for these options, and name those that have."""
    if data.terms and options.noise == "correlated":
        raise ValueError("noise='correlated' is not supported with covariates or factors")
    joint = options.penalty != "mixed" or not options.fixed.is_lasso or data.is_tuned_jointly
    cause = data.needs[0] if data.needs else "edges or smooth penalties"
    if (joint or data.needs) and options.relax:
        raise ValueError(f"relax=True is not supported with {cause}: leave it out")
    method, available = options.method, available_rules(options, data)
    possible = (*CRITERIA, "cv") if joint else VALIDATED if options.relax else available
    if method in possible:
        return
    if method in _without_meaning(options):
        name = "family" if options.noise == "independent" else "noise"
        raise ValueError(
            f"method {method!r} rests on independent Gaussian noise, and has no meaning for "
            f"{name}={getattr(options, name)!r}: choose from {', '.join(possible)}"
        )
    if joint or method not in available:
        cause = cause if joint else "penalty_factors"
        raise ValueError(
            f"method {method!r} is not supported with {cause}: use 'sure', 'bic' or 'cv'"
        )
    reason = (
        "counting knots understates a refit's degrees of freedom"
        if method in CRITERIA
        else "that rule has no way to choose the blend"
    )
    raise ValueError(f"relax=True needs method 'cv' or 'cv_1se', not {method!r}: {reason}")


def available_rules(options: Options, data: Data) -> list[str]:
    """Under the paper's penalty. The formulas and the quantile know nothing of any other."""
    if data.is_tuned_jointly:
        return [*CRITERIA, "cv"]
    if data.structure.factors is not None:
        return [*CRITERIA, *VALIDATED]
    return [method for method in METHODS if method not in _without_meaning(options)]


def _without_meaning(options: Options) -> tuple[str, ...]:
    if options.noise == "correlated":
        return "sqrt", *FORMULAS
    return tuple(loss_class(options.family).refused_rules)
