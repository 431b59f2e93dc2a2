"""The combinations of options that are refused before any work."""

from .._maths.compiled import Shape
from .._model.options import CRITERIA, FORMULAS, METHODS, VALIDATED, Options, loss_class
from .._model.penalty import terms_of
from .._solvers.engines import check_supported


def check_size(shape: Shape, options: Options, has_terms: bool) -> None:
    """Refuse a table that no engine can fit with these options. `auto` needs only `mixed`."""
    penalty, name = options.fixed, options.penalty
    if name in ("edges", "smooth") and getattr(options, f"lam_{name}") is None:
        penalty = penalty.with_lambdas(dict.fromkeys(terms_of(f"lam_{name}"), 1.0))
    check_supported(shape, loss_class(options.family), penalty, options.solver, has_terms)


def check_rule(options: Options, has_terms: bool) -> None:
    """Refuse a rule that has no meaning for these options, and name those that have."""
    if has_terms and options.noise == "correlated":
        raise ValueError("noise='correlated' is not supported with covariates or factors")
    joint = has_terms or options.penalty != "mixed" or not options.fixed.is_lasso
    cause = "covariates or factors" if has_terms else "edges or smooth penalties"
    if joint and options.relax:
        raise ValueError(f"relax=True is not supported with {cause}: leave it out")
    method, available = options.method, available_rules(options)
    possible = (*CRITERIA, "cv") if joint else VALIDATED if options.relax else available
    if method in possible:
        return
    if method not in available:
        name = "family" if options.noise == "independent" else "noise"
        raise ValueError(
            f"method {method!r} rests on independent Gaussian noise, and has no meaning for "
            f"{name}={getattr(options, name)!r}: choose from {', '.join(possible)}"
        )
    if joint:
        raise ValueError(
            f"method {method!r} is not supported with {cause}: use 'sure', 'bic' or 'cv'"
        )
    reason = (
        "counting knots understates a refit's degrees of freedom"
        if method in CRITERIA
        else "that rule has no way to choose the blend"
    )
    raise ValueError(f"relax=True needs method 'cv' or 'cv_1se', not {method!r}: {reason}")


def available_rules(options: Options) -> list[str]:
    lacking = loss_class(options.family).refused_rules
    if options.noise == "correlated":
        lacking = "sqrt", *FORMULAS
    return [method for method in METHODS if method not in lacking]
