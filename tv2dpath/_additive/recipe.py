"""What a user asks of the model, checked once."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Ints
from .._model.losses.base import Loss
from .._model.options import Options, loss_class
from .families import COUPLED
from .features import MOST_BINS, Feature

FAMILIES = "gaussian", "poisson", "binomial", "tweedie", "gamma", "huber"
METHODS = "sure", "bic", "cv", "cv_1se"
SHAPES = "steps", "line", "bends", "auto"
UNSEEN = "warn", "raise", "ignore"


@dataclass(frozen=True)
class Recipe:
    """The parameters of `AdditiveRegressor`, which says what they mean."""

    family: str = "gaussian"
    pairs: Any = "auto"
    bins: Any = "auto"
    monotone: Any = None
    method: str = "sure"
    lam: float | None = None
    sigma: float | None = None
    n_jobs: int | None = None
    random_state: Any = 0
    power: float | None = None
    cv: Any = None
    standardize: bool = True
    tol: float = Options.tol
    unseen: str = "warn"
    special: Any = None
    shapes: Any = "steps"
    penalty_factors: Any = None
    positive: Any = None
    max_knots: int | None = None
    max_terms: int | None = None
    max_bands: int | None = None
    min_share: float = 0
    relax: Any = "auto"
    base: Any = None

    def __post_init__(self) -> None:
        checks.one_of(
            self.family,
            "family",
            (*FAMILIES, *COUPLED) if self.family in tuple(COUPLED) else FAMILIES,
        )
        checks.one_of(self.method, "method", METHODS)
        checks.one_of(self.unseen, "unseen", UNSEEN)
        for shape in self.shapes.values() if isinstance(self.shapes, Mapping) else [self.shapes]:
            checks.one_of(shape, "shapes", SHAPES)
        checks.switch(self.standardize, "standardize")
        checks.positive(self.tol, "tol")
        for name in ("lam", "sigma"):
            if getattr(self, name) is not None:
                checks.positive(getattr(self, name), name)
        for name, least in (("max_knots", 0), ("max_terms", 0), ("max_bands", 1)):
            if getattr(self, name) is not None:
                checks.whole(getattr(self, name), name, least)
        if checks.non_negative(self.min_share, "min_share") > 0.5:
            raise ValueError(f"min_share is a share of at most 0.5, not {self.min_share}")
        if not isinstance(self.relax, bool | np.bool_) and self.relax != "auto":
            raise ValueError(f'relax must be True, False or "auto", not {self.relax!r}')
        if not isinstance(self.base, Mapping | None) and not (
            isinstance(self.base, str) and self.base == "largest"
        ):
            raise ValueError(
                f"base must be \"largest\" or a dict, such as {{'age': 40}}, not {self.base!r}"
            )
        for name in ("monotone", "positive") if self.family == "multinomial" else ():
            if getattr(self, name) not in (None, {}):
                raise ValueError(f"{name} refers to the odds of one of two labels, but y has more")
        if self.family in COUPLED and self.power:
            raise ValueError(f"the family {self.family} takes no power")
        if self.cv is not None and self.method == "bic":
            raise ValueError('cv asks for cross-validation, and method="bic" for none: give one')
        for name, example in (("monotone", "1"), ("special", "[-9]"), ("penalty_factors", "0")):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise TypeError(
                    f"{name} must be a dict, such as {{'age': {example}}}, not {given!r}"
                )

    @property
    def rule(self) -> str:
        """What chooses lambda: a method, or ``"lam"`` if it is given."""
        if self.lam:
            return "lam"
        return "cv" if self.cv is not None and self.method == "sure" else self.method

    @property
    def asks_for_folds(self) -> bool:
        """Whether cross-validation is asked for. At a given lambda, only a short model uses it."""
        return (self.cv is not None or self.method.startswith("cv")) and (
            self.is_short or not self.lam
        )

    @property
    def is_short(self) -> bool:
        """Whether anything limits the model's size."""
        limits = self.max_knots, self.max_terms, self.max_bands
        return self.min_share > 0 or any(limit is not None for limit in limits)

    @property
    def is_refitted(self) -> bool:
        """Whether the model is a second fit, on knots that the path selected."""
        return self.is_short or (self.relax != "auto" and bool(self.relax))

    @cached_property
    def loss(self) -> Loss:
        if self.family in COUPLED:
            return COUPLED[self.family]
        options = Options.checked({"family": self.family, "power": self.power})
        return loss_class(self.family).of(options)

    def without_splits(self) -> "Recipe":
        """The recipe without explicit splits in `cv`, which refer to particular rows."""
        if isinstance(self.cv, int | None):
            return self
        return replace(self, cv=None, method=replace(self, lam=None).rule)

    def with_positive_last(self, classes: Any) -> Any:
        """The labels, ordered so that the one whose odds are modelled comes last."""
        if self.positive is None or len(classes) < 2:
            return classes
        if self.positive not in (labels := classes.tolist()):
            known = " and ".join(map(repr, labels))
            raise ValueError(f"positive={self.positive!r} is not a label: those are {known}")
        return classes if self.positive == labels[-1] else classes[::-1]

    def bins_by_feature(self, columns: Sequence[Any]) -> list[Any]:
        """For each feature: None for automatic bins, a number of bins, or a list of cuts."""

        def checked(bins: Any, name: str) -> Any:
            if isinstance(bins, str) and bins == "auto":
                return None
            count = len(bins) + 1 if np.ndim(bins) == 1 else checks.whole(bins, name, least=2)
            if count > MOST_BINS:
                raise ValueError(f"{name} may be at most {MOST_BINS:,}, not {count:,}")
            return list(bins) if np.ndim(bins) else count

        if not isinstance(self.bins, Mapping):
            if np.ndim(self.bins):
                raise TypeError("bins must be a number, or a dict with each feature's bins or cuts")
            return [checked(self.bins, "bins")] * len(columns)
        found = [None] * len(columns)
        for key, bins in self.bins.items():
            found[_place(key, columns, "bins")] = checked(bins, f"the bins of {key!r}")
        return found

    def special_codes(self, columns: Sequence[Any]) -> list[list[Any]]:
        found: list[list[Any]] = [[] for _ in columns]
        for key, codes in (self.special or {}).items():
            is_list = np.iterable(codes) and not isinstance(codes, str)
            found[_place(key, columns, "special")] = list(codes) if is_list else [codes]
        return found

    def shapes_by_feature(self, columns: Sequence[Any]) -> list[str]:
        if not isinstance(self.shapes, Mapping):
            return [self.shapes] * len(columns)
        found = ["steps"] * len(columns)
        for key, shape in self.shapes.items():
            found[_place(key, columns, "shapes")] = shape
        return found

    def prices(self, columns: Sequence[Any]) -> dict[tuple[int, ...], float]:
        """`penalty_factors`, keyed by each term's feature numbers from 1. Infinity drops a term."""
        found = {}
        for key, factor in (self.penalty_factors or {}).items():
            keys = key if isinstance(key, tuple) and key not in columns else (key,)
            if isinstance(key, str) and key not in columns and key.count(":") == 1:
                keys = tuple(key.split(":"))  # as in `terms_`
            owners = tuple(sorted({_place(each, columns, "penalty_factors") + 1 for each in keys}))
            if not 0 < len(owners) == len(keys) <= 2:
                raise ValueError(f"penalty_factors takes a feature or a pair of two, not {key!r}")
            name = f"the penalty factor of {key!r}, unless it is infinity,"
            found[owners] = math.inf if factor == math.inf else checks.non_negative(factor, name)
        return found

    def by_names(self, features: Sequence[Feature]) -> "Recipe":
        """The recipe with column names as text, in the options that shape the fit."""
        names = [feature.name for feature in features]

        def named(key: Any) -> Any:
            if str(key) in names:
                return str(key)
            return tuple(map(named, key)) if isinstance(key, tuple | list) else key

        changes: dict[str, Any] = {
            option: {named(key): value for key, value in getattr(self, option).items()}
            for option in ("penalty_factors", "shapes", "base")
            if isinstance(getattr(self, option), Mapping)
        }
        if self.has_listed_pairs:
            changes["pairs"] = [tuple(map(named, pair)) for pair in self.pairs]
        return replace(self, **changes)

    def prices_of(self, features: Sequence[Feature]) -> dict[tuple[int, ...], float]:
        """The result of `prices`, for features whose names have been converted to text."""
        return self.by_names(features).prices([feature.name for feature in features])

    def bases(self, features: Sequence[Feature]) -> dict[int, Any]:
        """The levels and the values that `base` names, by feature from 1."""
        base, names = self.by_names(features).base, [feature.name for feature in features]
        named = base.items() if isinstance(base, Mapping) else ()
        return {_place(key, names, "base") + 1: value for key, value in named}

    def directions(self, columns: Sequence[Any]) -> list[int]:
        found = [0] * len(columns)
        for key, way in (self.monotone or {}).items():
            if isinstance(way, bool) or way not in (-1, 0, 1):
                raise ValueError(f"monotone must be 1 or -1 for {key!r}, not {way!r}")
            found[_place(key, columns, "monotone")] = int(way)
        return found

    @property
    def most_pairs(self) -> int | None:
        """The limit on the number of pairs, or None if `pairs` is not a number."""
        is_number = isinstance(self.pairs, numbers.Number)
        return checks.whole(self.pairs, "pairs", least=0) if is_number else None

    @property
    def has_listed_pairs(self) -> bool:
        return self.most_pairs is None and not isinstance(self.pairs, str)

    def listed_pairs(self, columns: Sequence[Any]) -> Ints | None:
        """The listed pairs, with features numbered from 1. None means that all are allowed."""
        if self.most_pairs or (isinstance(self.pairs, str) and self.pairs == "auto"):
            return None
        listed = () if self.most_pairs == 0 else self.pairs
        if not np.iterable(listed) or any(np.shape(pair) != (2,) for pair in listed):
            raise ValueError(
                f"pairs must be 'auto', a number or a list of pairs of features, not {listed!r}"
            )
        places = [_place(key, columns, "pairs") + 1 for key in itertools.chain(*listed)]
        pairs = np.array(places, np.int64).reshape(-1, 2)
        if len(twice := pairs[pairs[:, 0] == pairs[:, 1], 0]):
            raise ValueError(f"pairs has {columns[twice[0] - 1]!r} paired with itself")
        return pairs


def _place(key: Any, columns: Sequence[Any], option: str) -> int:
    """The index of a feature that is given by its name, or else by its position from 0."""
    if key in columns:
        return list(columns).index(key)
    if isinstance(key, numbers.Integral) and -len(columns) <= int(key) < len(columns):
        return int(key) % len(columns)
    known = ", ".join(map(str, columns[:20])) + ", ..." * (len(columns) > 20)
    raise ValueError(f"{option} names {key!r}, which is not a feature: those are {known}")
