"""The rules for lambda. Each is a function of the store of fits and of its own name."""

from collections.abc import Callable

from ..._model.options import CRITERIA, FORMULAS, VALIDATED, Options
from ..choice import Choice, choose_by_score
from ..store import Store, shared
from . import formulas, one_standard_error, quantile, square_root

_RULES: dict[str, Callable[[Store, str], Choice]] = {
    "sqrt": square_root.choose,
    **dict.fromkeys(FORMULAS, formulas.choose),
    "quantile": quantile.choose,
}
_OPTIONAL = (
    *("folds", "repeats", "n_jumps", "knots", "total_variation"),
    *("n_lambdas", "lambda_min_ratio", "noise"),
)


@shared
def choose(store: Store, method: str, penalty: str = "mixed") -> Choice:
    """Apply the named rule. Rules that do not use a score support only the paper's penalty."""
    if method == "cv_1se":
        return one_standard_error.choose(store, penalty)
    if method in _RULES:
        return _RULES[method](store, method)
    return choose_by_score(store, method, penalty)


def idle_options(options: Options, choice: Choice | None, few_counts: bool) -> list[Warning]:
    """A warning for the options that were set, and that the rule did not read."""
    method, used = options.method, {"lambdas", "noise"}
    if choice is None:
        used = set()
    elif method in VALIDATED or (few_counts and method in CRITERIA):
        used |= {"folds", "repeats"}
    elif method in ("scaled", "simulation"):
        used |= {"n_jumps", "knots"}
    elif method == "slow_rate":
        used.add("total_variation")
    if choice and options.lambdas is None:
        has_grid = not choice.searches or not all(s.plan.jointly for s in choice.searches)
        used |= {"n_lambdas", "lambda_min_ratio"} if has_grid else set()
    if not (idle := [name for name in _OPTIONAL if options.is_set(name) and name not in used]):
        return []
    rule = "a fixed lam" if choice is None else f"method {method!r}"
    if {"n_lambdas", "lambda_min_ratio"} & set(idle):
        rule += ", which has no default grid here"
    verb = "has" if len(idle) == 1 else "have"
    return [UserWarning(f"{' and '.join(idle)} {verb} no effect under {rule}")]
