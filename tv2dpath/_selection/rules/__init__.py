"""The rules for lambda. Each is a function of the store of fits and of its own name."""

from collections.abc import Callable

from ..._model.options import CRITERIA, FORMULAS, VALIDATED, Options
from .. import tuning
from ..store import Choice, Store, shared
from . import criteria, formulas, quantile, square_root, validation

_RULES: dict[str, Callable[[Store, str], Choice]] = {
    **dict.fromkeys(CRITERIA, criteria.choose),
    **dict.fromkeys(VALIDATED, validation.choose),
    "sqrt": square_root.choose,
    **dict.fromkeys(FORMULAS, formulas.choose),
    "quantile": quantile.choose,
}
_OPTIONAL = (
    *("folds", "repeats", "n_jumps", "knots", "total_variation"),
    *("n_lambdas", "lambda_min_ratio", "noise"),
)


@shared
def choose(store: Store, method: str) -> Choice:
    if store.data.terms:
        return tuning.tuned(store, method, "mixed")
    return _RULES[method](store, method)


def idle_options(options: Options, few_counts: bool, has_terms: bool) -> list[Warning]:
    """A warning for the options that were set, and that the rule does not read."""
    method, used = options.method, {"lambdas", "noise"}
    if options.lam is not None:
        used = set()
    elif method in VALIDATED or (few_counts and method in CRITERIA):
        used |= {"folds", "repeats"}
    elif method in ("scaled", "simulation"):
        used |= {"n_jumps", "knots"}
    elif method == "slow_rate":
        used.add("total_variation")
    has_grid = options.penalty in ("mixed", "auto") and options.fixed.is_lasso and not has_terms
    if has_grid and options.lambdas is None and not (few_counts and method == "sure"):
        used |= {"n_lambdas", "lambda_min_ratio"}
    if not (idle := [name for name in _OPTIONAL if options.is_set(name) and name not in used]):
        return []
    rule = "a fixed lam" if options.lam is not None else f"method {method!r}"
    if {"n_lambdas", "lambda_min_ratio"} & set(idle):
        rule += ", which has no default grid here"
    verb = "has" if len(idle) == 1 else "have"
    return [UserWarning(f"{' and '.join(idle)} {verb} no effect under {rule}")]
