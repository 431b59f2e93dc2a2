"""The combinations of options that are refused, or warned about, before any work."""

from .._maths.compiled import Shape
from .._model.options import CRITERIA, FORMULAS, METHODS, VALIDATED, Options, loss_class
from .._model.penalty import ALONG, TERMS, terms_of
from .._solvers.engines import check_supported
from .data import Data

_OF_JUMPS = "sqrt", "universal", "quantile"  # the other formulas count the knots of a table


def check_size(shape: Shape, options: Options, needs: tuple[str, ...]) -> None:
    """Refuse a table that no engine can fit with these options. `auto` needs only `mixed`."""
    penalty, name = options.fixed, options.penalty
    if name in ("edges", "smooth") and getattr(options, f"lam_{name}") is None:
        penalty = penalty.with_lambdas(dict.fromkeys(terms_of(f"lam_{name}"), 1.0))
    penalty = penalty.along(ALONG[options.along], 1.0)
    check_supported(shape, loss_class(options.family), penalty, options.solver, needs)


def idle_lambdas(shape: Shape, options: Options, is_series: bool) -> list[Warning]:
    """A warning for each lambda that is given, or given a grid, and has no difference to act on."""
    given = options.fixed.at(0.0 if is_series else options.lam or 0.0)
    terms: dict[str, list[str]] = {}
    for name in (name for name, lam in given.lambdas.items() if lam):
        terms.setdefault(TERMS[name].argument, []).append(name)
    is_varied = options.lambdas is not None or options.along != "lam"
    if is_varied and not (is_series and options.along == "lam"):
        terms[options.along] = list(ALONG[options.along])
    idle = (name for name, own in terms.items() if not any(TERMS[t].count(shape) for t in own))
    return [idle_lambda(name, shape) for name in idle]


def idle_lambda(name: str, shape: Shape) -> Warning:
    text = f"{name} has no effect, since data of {shape[0]} x {shape[1]} have no such differences"
    if name == "lam":
        text = (
            "lam has no effect, since a single row or column has no knots. Pass it as a 1-D array "
            "(--series), and lam is the penalty on its jumps"
        )
    return UserWarning(text)


def check_rule(options: Options, data: Data) -> None:
    """Refuse a rule for lambda that does not apply to these options, and name those that do."""
    if data.terms and options.noise == "correlated":
        raise ValueError("noise='correlated' is not supported with covariates or factors")
    if data.is_series or options.along != "lam":
        _check_rule_along(options, data)
        return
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


def _check_rule_along(options: Options, data: Data) -> None:
    """Check the rule for a search along a lambda other than that of a table's knots."""
    is_own = options.along.startswith(f"lam_{options.penalty}")
    if options.along != "lam" and options.penalty != "mixed" and not is_own:
        raise ValueError(
            f"along={options.along!r} tunes that lambda alone, so it excludes "
            f"penalty={options.penalty!r}"
        )
    if options.relax and not (_is_plain_lasso(options, data) and options.method in VALIDATED):
        raise ValueError(
            "relax=True needs method 'cv' or 'cv_1se', and is not supported with edges, trends, "
            "terms, monotone or wrap"
        )
    if options.method not in (possible := available_rules(options, data)):
        what = "this model of a series" if options.along == "lam" else f"along={options.along!r}"
        raise ValueError(
            f"method {options.method!r} has no meaning for {what}: choose from "
            f"{', '.join(possible)}"
        )


def _is_plain_lasso(options: Options, data: Data) -> bool:
    penalty = options.fixed.along(ALONG[options.along], 1.0)
    return penalty.is_lasso and options.penalty in ("mixed", "edges") and not data.needs


def available_rules(options: Options, data: Data) -> list[str]:
    """The rules that can choose lambda for these data under the paper's penalty.

    The formulas and the quantile rule apply to no other penalty.
    """
    if data.is_series and _is_plain_lasso(options, data):
        others = (m for m in _OF_JUMPS if m not in _without_meaning(options))
        return [*CRITERIA, *VALIDATED, *others]
    if data.is_series or options.along != "lam":
        return [*CRITERIA, *VALIDATED]
    if data.is_tuned_jointly:
        return [*CRITERIA, "cv"]
    if data.structure.penalty_factors is not None:
        return [*CRITERIA, *VALIDATED]
    return [method for method in METHODS if method not in _without_meaning(options)]


def _without_meaning(options: Options) -> tuple[str, ...]:
    if options.noise == "correlated":
        return "sqrt", *FORMULAS
    return tuple(loss_class(options.family).refused_rules)
