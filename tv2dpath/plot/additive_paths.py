"""The path of a model of many features: its terms, and its score, against lambda."""

import functools
from typing import Any

import numpy as np

from .._additive.model import AdditiveModel
from .._additive.steps import Atoms
from .axes import figure_of, literal, panels
from .curves import lambda_axis, mark_rules

_COLOURS = "#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#7b3294", "#56b4e9"


def model_path(model: AdditiveModel, max_lines: int, ax: Any) -> Any:
    """Draw each knot's coefficient against lambda. Each leading term has its own colour."""
    (panel,), table = panels(ax, 1, (7.6, 4.4)), model.path_[::-1]
    lambdas, paths = (
        table.lam.to_numpy(),
        {k: own.coefficient_paths() for k, own in model.parts.items()},
    )
    curves = np.hstack([values for _, values in paths.values()])
    knots = functools.reduce(Atoms.then, (atoms for atoms, _ in paths.values()))
    prefixes = [prefix for prefix, (atoms, _) in paths.items() for _ in atoms.first]
    names = (":".join(model.names_of(pair)) for pair in model.basis.owners(knots))
    terms = np.array([prefix + name for prefix, name in zip(prefixes, names, strict=True)], object)
    shown = np.argsort(-np.abs(curves).sum(axis=0), kind="stable")[:max_lines]
    leading = [
        name
        for name in dict.fromkeys([*model.listed_terms().index, *terms])
        if name in terms[shown]
    ]
    colours = dict(zip(leading, _COLOURS, strict=False))
    lambda_axis(panel, lambdas, table.n_knots.to_numpy())
    panel.plot(lambdas, np.zeros(len(lambdas)), color="0.3", lw=0.8)
    for knot in shown:
        is_named = terms[knot] in colours
        colour = colours.get(terms[knot], "0.75")
        panel.plot(lambdas, curves[::-1, knot], color=colour, lw=1.2, zorder=1 + is_named)
    for name, colour in colours.items():
        panel.plot([], [], color=colour, label=f" {literal(name)}")  # a leading _ would hide it
    some = f"\n(largest {len(shown):,} of {len(terms):,})" if len(shown) < len(terms) else ""
    standardised = ", standardised for slopes" * bool(len(model.basis.ramps_among(knots)[0]))
    panel.set_ylabel(f"knot value{standardised}{some}")
    mark_rules(panel, {"this model": model.lam_})
    panel.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure_of(panel)


def model_scores(model: AdditiveModel, rules: Any, ax: Any) -> Any:
    """Draw the score against lambda.

    Under cross-validation, the lowest score and the one-standard-error rule are both marked.
    """
    (panel,), table, rule = panels(ax, 1, (7.0, 4.4)), model.path_[::-1], model.recipe.rule
    marks = {"this model": model.lam_}
    if rule in ("cv", "cv_1se"):
        lowest, simplest = (model.path.solutions[place].lam for place in model.path.by_glmnet())
        marks = {"cv": lowest, "cv_1se": simplest}
    marks |= {} if rules is None else dict(rules)
    lambda_axis(panel, table.lam.to_numpy(), table.n_knots.to_numpy(), marks)
    table = table[np.isfinite(table.score)]
    style = {"color": "0.15", "ecolor": "0.55", "ms": 3, "lw": 1, "capsize": 2}
    panel.errorbar(table.lam, table.score, table.score_se.fillna(0), fmt="o-", **style)
    panel.set_ylabel("BIC" if rule == "bic" else "estimated mean deviance on new rows")
    mark_rules(panel, marks)
    return figure_of(panel)
