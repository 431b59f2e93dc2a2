"""Every option of a fit or a selection, with its default, its check and its flag.

The public signatures take their defaults from `Options`, and the commands their flags. Nothing
heavy is imported here, so that --help is quick.
"""

import difflib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from .._maths import checks
from .penalty import ALONG, Penalty

CRITERIA = ("sure", "bic")
VALIDATED = ("cv", "cv_1se")
FORMULAS = ("universal", "scaled", "simulation", "slow_rate")
METHODS = (*CRITERIA, *VALIDATED, "sqrt", *FORMULAS, "quantile")
SOLVERS = ("native", "working_set", "row_split", "interior", "glmnet")
PENALTIES = ("mixed", "edges", "smooth", "auto")
NOISES = ("independent", "correlated")
FAMILIES = {
    "gaussian": "measurements.Gaussian",
    "poisson": "counts.Poisson",
    "binomial": "counts.Binomial",
    "huber": "measurements.Huber",
    "tweedie": "tweedie.Tweedie",
    "gamma": "tweedie.Gamma",
}
"""Each family's class in `losses`, which is loaded when it is first needed."""
TABLES = ("weights", "exposure", "trials", "offset")
"""The arguments that hold a table like y."""
POSITIONS = ("diagonals", "antidiagonals", "rows", "cols")
"""The factors that need no table."""


class Flag(NamedTuple):
    """An option on the command line."""

    group: str
    help: str
    parse: Callable[[str], Any] = str
    metavar: str | None = None
    name: str | None = None
    """The flag's name, if it differs from the option's."""


@cache
def loss_class(family: str) -> Any:
    module, name = FAMILIES[family].split(".")
    return getattr(import_module(f".losses.{module}", __package__), name)


def in_flags(message: str) -> str:
    """Advice with the options spelt as on the command line."""
    message = re.sub(r'\bfactors=\["(\w+)"\]', r"--factor \1", message)
    message = re.sub(r"\bsigma=(\d)", r"--sigma \1", message)
    message = message.replace("give sigma", "give --sigma").replace("relax=False", "no --relax")
    message = re.sub(r"(positive|larger) lam_edges", r"\1 --lam-edges", message)
    return re.sub(
        r'\b(family|method|noise|penalty|sigma|solver|spacing)="(\w+)"', r"--\1 \2", message
    )


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def named_numbers(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return float(text)
    return {name: float(lam) for name, lam in (part.rsplit("=", 1) for part in text.split(","))}


def signs(text: str) -> Any:
    """For each axis a sign, or signs over ranges of labels, as in ``-1@..10/1@30..``."""

    def of_axis(part: str) -> Any:
        if "@" not in part:
            return float(part)
        ranges = {}
        for sign, ends in (each.split("@") for each in part.split("/")):
            first, last = ends.split("..")
            ranges[first or None, last or None] = float(sign)
        return ranges

    found = [of_axis(part) for part in text.split(",")]
    return found[0] if len(found) == 1 else found


def axes(text: str) -> tuple[bool, bool]:
    checks.one_of(text, "axis", ("rows", "cols", "both"))
    return text != "cols", text != "rows"


def number_or_auto(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _option(default: Any, check: Callable[[Any, str], Any], flag: Flag | None = None) -> Any:
    return field(default=default, metadata={"check": check, "flag": flag})


def _choice(choices: tuple[str, ...], group: str) -> Any:
    """An option with fixed choices, of which the first is the default."""
    check = partial(checks.one_of, choices=choices)
    return _option(choices[0], check, Flag(group, f"{', '.join(choices[:-1])} or {choices[-1]}"))


def _lambda(group: str, summary: str) -> Any:
    return _option(None, checks.non_negative, Flag(group, summary, float, "LAM"))


def _lambdas(value: Any, name: str) -> Any:
    values = np.atleast_1d(checks.real_array(value, name))
    if values.ndim != 1 or len(values) == 0:
        raise ValueError(f"{name} must be a non-empty 1-D sequence, but has shape {values.shape}")
    for bad in values[~(np.isfinite(values) & (values >= 0))]:
        checks.non_negative(bad, f"each of {name}")
    return values


def _pair(value: Any, name: str) -> tuple[float, float]:
    """Check a pair of lambdas (down, across). One number sets both."""
    values = [value] if np.ndim(value) == 0 else list(value)
    if len(values) not in (1, 2):
        raise ValueError(f"{name} must be a number or a pair (down, across), not {value!r}")
    return checks.non_negative(values[0], name), checks.non_negative(values[-1], name)


def _by_name(value: Any, name: str) -> float | dict[str, float] | None:
    """Check a mapping from factor names to lambdas. One number sets all."""
    if not isinstance(value, Mapping):
        return checks.non_negative(value, name)
    return {key: checks.non_negative(lam, f"{name}[{key!r}]") for key, lam in value.items()} or None


def _as_given(value: Any, name: str) -> Any:
    """Accept any value, for an option that is checked later against the data."""
    return value


def _spacing(value: Any, name: str) -> Any:
    """Check `spacing` if it is a word. Positions are checked later against the data."""
    return checks.one_of(value, name, ("labels", "even")) if isinstance(value, str) else value


def _sigma(value: Any, name: str) -> float | str:
    if isinstance(value, str) and value != "auto":
        raise TypeError(f"{name} must be a number or 'auto', not {value!r}")
    return value if isinstance(value, str) else checks.non_negative(value, name)


def _ratio(value: Any, name: str) -> float:
    if checks.positive(value, name) >= 1:
        raise ValueError(f"{name} must be below 1, not {value}")
    return float(value)


def _power(value: Any, name: str) -> float:
    if not 1 <= checks.non_negative(value, name) <= 2:
        raise ValueError(f"{name} must be from 1 to 2, not {value}")
    return float(value)


def _folds(value: Any, name: str) -> Any:
    """Check a number of folds. A matrix of fold labels is checked later against the data."""
    return checks.whole(value, name, least=2) if np.ndim(value) == 0 else value


def _jobs(value: Any, name: str) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer or None, not {value!r}")
    if value == 0:
        raise ValueError(f"{name} must not be 0: use 1 for no parallelism, or -1 for all cores")
    return int(value)


def _seed(value: Any, name: str) -> Any:
    try:
        np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        wanted = "a non-negative integer, a NumPy generator or None"
        raise type(error)(f"{name} must be {wanted}, not {value!r}") from None
    return value


@dataclass(frozen=True, eq=False)
class Options:
    """The options of a fit or a selection, as `select` documents them.

    None means that the value is to be chosen or estimated.
    """

    method: str = _choice(METHODS, "rule")
    lam: float | None = _lambda("rule", "fit at this lambda instead of choosing one")

    family: str = _choice(tuple(FAMILIES), "model")
    power: float | None = _option(
        None, _power, Flag("model", "of tweedie's variance, from 1 to 2 (default: 1.5)", float, "P")
    )
    sigma: Any = _option(
        None,
        _sigma,
        Flag("model", "the noise level, or auto (default: auto, but 1 for counts)", number_or_auto),
    )
    lambdas: Any = _option(None, _lambdas, Flag("fitting", "your own grid", numbers, "A,B,..."))
    n_lambdas: int = _option(
        50, checks.whole, Flag("fitting", "the size of the default grid", int, "N")
    )
    lambda_min_ratio: float | None = _option(
        None, _ratio, Flag("fitting", "the grid's end, relative to lam_max", float, "R")
    )
    lam_rows: float | None = _lambda("fitting", "fix the penalty on the row effects")
    lam_cols: float | None = _lambda("fitting", "fix the penalty on the column effects")
    lam_edges: Any = _option(
        None,
        _pair,
        Flag("fitting", "fix the penalty on first differences", numbers, "DOWN[,ACROSS]"),
    )
    lam_smooth: Any = _option(
        None,
        _pair,
        Flag("fitting", "fix the penalty on second differences", numbers, "DOWN[,ACROSS]"),
    )
    lam_factors: Any = _option(
        None,
        _by_name,
        Flag("fitting", "fix the ridge on the factors", named_numbers, "LAM|NAME=LAM,..."),
    )
    spacing: Any = _option(
        None, _spacing, Flag("fitting", "labels, for trends on uneven ones; or even")
    )
    monotone: Any = _option(
        None,
        _as_given,
        Flag(
            "fitting",
            "1 never falls, -1 never rises, 0 is free: --monotone=-1,0; from row 30 on: 1@30..,0",
            signs,
            "DOWN,ACROSS",
        ),
    )
    wrap: Any = _option(
        None, _as_given, Flag("fitting", "make the last next to the first", axes, "rows|cols|both")
    )
    along: str = _option(
        "lam",
        partial(checks.one_of, choices=tuple(ALONG)),
        Flag("path", "the lambda to vary, such as lam_edges or lam_smooth", metavar="NAME"),
    )
    standardize: bool = _option(
        False, checks.switch, Flag("fitting", "scale each knot's penalty, as glmnet does")
    )
    tol: float = _option(
        1e-6, checks.positive, Flag("fitting", "the relative duality gap to reach", float)
    )
    solver: str = _choice(SOLVERS, "fitting")

    penalty: str = _choice(PENALTIES, "choosing")
    noise: str = _choice(NOISES, "choosing")
    folds: Any = _option(5, _folds, Flag("choosing", "for cross-validation", int, "K"))
    repeats: int = _option(1, checks.whole, Flag("choosing", "sets of folds to average", int, "N"))
    relax: bool = _option(
        False, checks.switch, Flag("choosing", "blend with the unpenalised refit, under cv")
    )
    n_jumps: int | None = _option(
        None, checks.whole, Flag("choosing", "the true count of knots, for scaled", int, "S")
    )
    knots: Any = _option(None, _as_given)
    total_variation: float | None = _option(
        None, checks.positive, Flag("choosing", "that of the truth, for slow_rate", float, "TV")
    )
    random_state: Any = _option(0, _seed, Flag("choosing", "for the folds", int, "SEED", "seed"))
    n_jobs: int | None = _option(
        None, _jobs, Flag("choosing", "tasks at a time (default: one per core)", int, "N", "jobs")
    )
    lacking: tuple[Any, ...] = ()
    """The arguments, or (argument, value) pairs, that the caller does not accept.

    This is not an option itself: it keeps advice from suggesting them.
    """

    @classmethod
    def checked(cls, given: Mapping[str, Any], without: tuple[str, ...] = ()) -> "Options":
        """The checked options. `without` names those that the caller does not offer."""
        values: dict[str, Any] = {}
        for name, value in given.items():
            if name not in _FIELDS or name in without:
                close = difflib.get_close_matches(name, _FIELDS.keys() - without, 1)
                hint = f": did you mean {close[0]!r}?" if close else ""
                raise TypeError(f"unknown option {name!r}{hint}")
            if value is not _FIELDS[name].default:
                values[name] = _FIELDS[name].metadata["check"](value, name)
        options = cls(**values, lacking=without)
        options.check_together()
        return options

    def check_together(self) -> None:
        if self.n_jumps is not None and self.knots is not None:
            raise ValueError("give n_jumps or knots, not both")
        if self.noise == "correlated" and not loss_class(self.family).is_quadratic:
            raise ValueError(f"noise='correlated' is not supported with family={self.family!r}")
        if self.power and "power" not in loss_class(self.family).options:
            owner = next(name for name in FAMILIES if "power" in loss_class(name).options)
            raise ValueError(f"power needs family={owner!r}, not {self.family!r}")
        if self.repeats > 1 and np.ndim(self.folds) > 0:
            raise ValueError("repeats needs random folds: give their count, not their labels")
        if self.along != "lam":
            if any(self.fixed.lambdas[term] for term in ALONG[self.along]):
                raise ValueError(f"along={self.along!r} varies that lambda, so do not fix it too")
        elif self.lam is not None and "method" in self.lacking and "along" not in self.lacking:
            raise ValueError("lam is what this path varies: fix it only with another `along`")
        elif self.lam is not None and any(map(self.is_set, _EXCLUDED_BY_LAM)):
            raise ValueError("lam fixes lambda, so it excludes method, penalty, relax and a grid")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """The options among a function's arguments."""
        lacking = tuple(name for name in (*_FIELDS, "factors") if name not in arguments)
        return cls.checked(
            {name: arguments[name] for name in _FIELDS if name in arguments}, lacking
        )

    @classmethod
    def of_model(cls, family: str, sigma: Any, parameters: Mapping[str, Any]) -> "Options":
        """The checked options of a function that takes only the model's options."""
        others = tuple(n for n in _FIELDS if n not in FLAGS or FLAGS[n].group != "model")
        return cls.checked({"family": family, "sigma": sigma, **parameters}, without=others)

    @property
    def is_fixed(self) -> bool:
        """Whether `lam` is given in place of a search."""
        return self.lam is not None and self.along == "lam"

    @property
    def fixed(self) -> Penalty:
        """The lambdas beside `lam` that were given, and 0 for the rest."""
        pairs = *(self.lam_edges or (0.0, 0.0)), *(self.lam_smooth or (0.0, 0.0))
        return Penalty(0.0, self.lam_rows or 0.0, self.lam_cols or 0.0, *pairs)

    def is_set(self, name: str) -> bool:
        value, default = getattr(self, name), _FIELDS[name].default
        return value is not None if default is None else np.ndim(value) > 0 or value != default


_FIELDS = {option.name: option for option in fields(Options) if option.metadata}
_EXCLUDED_BY_LAM = ("method", "penalty", "relax", "lambdas", "n_lambdas", "lambda_min_ratio")
FLAGS: dict[str, Flag] = {
    name: option.metadata["flag"] for name, option in _FIELDS.items() if option.metadata["flag"]
}
