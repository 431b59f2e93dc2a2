"""The options of ``tv2dpath model``, from its flags."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from .._additive.recipe import Recipe
from .._files.tables.cells import any_number
from . import inputs


def recipe_of(arguments: Namespace) -> Recipe:
    """The recipe from the flags, without the options that name features: see `with_names`."""
    names: tuple[str, ...]
    names = "family", "power", "method", "lam", "sigma", "n_jobs", "random_state", "tol", "cv"
    names += "unseen", "max_knots", "max_terms", "max_bands", "min_share"
    relax = "auto" if arguments.relax is None else arguments.relax
    options: Any = inputs.given(arguments, *names) | ({"family": "cox"} if arguments.time else {})
    return Recipe(**options, standardize=arguments.standardize, relax=relax)


def scale_of(arguments: Namespace) -> dict[str, Any]:
    """The scorecard's scaling options that were given."""
    return inputs.given(arguments, "points", "odds", "doubling")


def names_in(words: list[str] | None) -> list[str]:
    return [name.strip() for word in words or () for name in word.split(",")]


def name_and_value(word: str, form: str) -> tuple[str, str]:
    if "=" not in word:
        raise ValueError(f"write {form}, and not {word!r}")
    name, value = word.split("=", 1)
    return name.strip(), value


def with_names(recipe: Recipe, arguments: Namespace, frame: Any) -> Recipe:
    """The recipe, with the options that name features added."""
    pairs: Any = arguments.pairs
    if pairs.isdigit():
        pairs = int(pairs)
    elif pairs != "auto":
        pairs = [tuple(name.strip() for name in pair.split(":")) for pair in pairs.split(",")]
    bins: dict[str, Any] = {}
    for word in sorted(arguments.bins or (), key=lambda word: "=" in word):
        if word.isdigit():
            bins |= dict.fromkeys(frame, int(word))
            continue
        name, text = name_and_value(word, "--bins N, NAME=N or NAME=CUT,CUT,...")
        cuts = [cut if (x := any_number(cut)) is None else x for cut in text.split(",") if cut]
        bins[name] = int(text) if text.isdigit() else cuts
    ways = dict(
        name_and_value(word, "--monotone NAME=1 or NAME=-1")
        for word in names_in(arguments.monotone)
    )
    monotone = {name: {"1": 1, "+1": 1, "-1": -1}.get(way, way) for name, way in ways.items()}
    named = (
        name_and_value(word, "--special NAME=CODE,CODE,...") for word in arguments.special or ()
    )
    special: dict[str, list[Any]] = {}
    for name, text in named:
        special.setdefault(name, []).extend(
            _code(code.strip(), frame.get(name)) for code in text.split(",")
        )
    found: Any = {"bins": bins or "auto", "monotone": monotone or None, "special": special or None}
    words = names_in(arguments.shapes)
    shapes = dict.fromkeys(frame, words[0]) if words and "=" not in words[0] else {}
    named_shapes = dict(
        name_and_value(word, "--shapes SHAPE, or NAME=SHAPE") for word in words[bool(shapes) :]
    )
    numbers = {name: shape for name, shape in shapes.items() if frame[name].dtype.kind in "iufmM"}
    found["shapes"] = numbers | named_shapes if named_shapes else words[0] if words else "steps"
    factors = dict(
        name_and_value(word, "--penalty-factors NAME=NUMBER")
        for word in names_in(arguments.penalty_factors)
    )
    found["penalty_factors"] = {name: _factor(name, text) for name, text in factors.items()} or None
    if arguments.base:
        bases = (
            name_and_value(word, "--base largest, or NAME=VALUE")
            for word in arguments.base
            if word != "largest"
        )
        found["base"] = {
            name: _code(text.strip(), frame.get(name)) for name, text in bases
        } or "largest"
    return replace(recipe, pairs=pairs, **found)


def _factor(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"the penalty factor of {name} must be a number, not {text!r}") from None


def _code(text: str, column: Any) -> Any:
    """The text as a number or a boolean if the column holds those, and otherwise unchanged."""
    held = None if column is None else pd.api.types.infer_dtype(column.dropna().unique().tolist())
    if held == "boolean":
        return {"true": True, "false": False}.get(text.casefold(), text)
    number = any_number(text) if held in ("integer", "floating") else None
    return text if number is None else number
