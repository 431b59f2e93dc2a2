"""The rules for lambda. Each is a function of the store of fits and of its own name."""

from collections.abc import Callable

from ..._model.options import CRITERIA, FORMULAS, VALIDATED
from ..store import Choice, Store, shared
from . import criteria, formulas, square_root, validation

_RULES: dict[str, Callable[[Store, str], Choice]] = {
    **dict.fromkeys(CRITERIA, criteria.choose),
    **dict.fromkeys(VALIDATED, validation.choose),
    "sqrt": square_root.choose,
    **dict.fromkeys(FORMULAS, formulas.choose),
}


@shared
def choose(store: Store, method: str) -> Choice:
    return _RULES[method](store, method)
