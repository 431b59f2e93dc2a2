"""The checked options of a selection."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats
from .._path.data import Data, Settings, checked_lambdas
from .._path.grid import checked_ratio
from ..theory import gamma
from .tasks import checked_jobs

CRITERIA = ("sure", "bic")
VALIDATED = ("cv", "cv_1se")
FORMULAS = ("universal", "scaled", "simulation", "slow_rate")
METHODS = (*CRITERIA, *VALIDATED, "sqrt", *FORMULAS)


@dataclass(frozen=True, eq=False)
class Options:
    settings: Settings
    sigma: float | None
    folds: Any
    relax: bool
    n_jobs: int | None
    random_state: Any
    lambdas: Floats | None
    n_lambdas: int
    lambda_min_ratio: float | None
    mains: tuple[float | None, float | None]
    """`lam_rows` and `lam_cols`; None to tune one."""
    n_jumps: int | None
    knot_gamma: float | None
    total_variation: float | None

    @classmethod
    def checked(
        cls,
        data: Data,
        *,
        sigma: float | None = None,
        folds: Any = 5,
        relax: bool = False,
        n_jobs: int | None = None,
        random_state: Any = 0,
        lambdas: Any = None,
        n_lambdas: int = 50,
        lambda_min_ratio: float | None = None,
        lam_rows: float | None = None,
        lam_cols: float | None = None,
        n_jumps: int | None = None,
        knots: Any = None,
        total_variation: float | None = None,
        standardize: bool = False,
        tol: float = 1e-6,
        solver: str = "native",
    ) -> "Options":
        def optional(check: Any, value: Any, name: str) -> Any:
            return None if value is None else check(value, name)

        if not isinstance(relax, bool | np.bool_):
            raise TypeError(f"relax must be True or False, not {relax!r}")
        if n_jumps is not None and knots is not None:
            raise ValueError("give n_jumps or knots, not both")
        return cls(
            settings=Settings.checked(standardize, tol, solver),
            sigma=optional(checks.non_negative, sigma, "sigma"),
            folds=folds,
            relax=bool(relax),
            n_jobs=checked_jobs(n_jobs),
            random_state=random_state,
            lambdas=None if lambdas is None else np.unique(checked_lambdas(lambdas))[::-1],
            n_lambdas=checks.whole(n_lambdas, "n_lambdas", least=2),
            lambda_min_ratio=checked_ratio(lambda_min_ratio),
            mains=(
                optional(checks.non_negative, lam_rows, "lam_rows"),
                optional(checks.non_negative, lam_cols, "lam_cols"),
            ),
            n_jumps=optional(checks.whole, n_jumps, "n_jumps"),
            knot_gamma=None if knots is None else gamma(data.shape, knots),
            total_variation=optional(checks.positive, total_variation, "total_variation"),
        )


def checked_method(method: Any, relax: bool) -> str:
    if checks.one_of(method, "method", METHODS) not in VALIDATED and relax:
        reason = (
            "counting knots understates a refit's degrees of freedom"
            if method in CRITERIA
            else "that rule has no way to choose the blend"
        )
        raise ValueError(f"relax=True needs method 'cv' or 'cv_1se', not {method!r}: {reason}")
    return str(method)
