"""Figures of curves: the scores, and a study's rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from .._maths import checks
from .._model.options import METHODS
from .._model.penalty import ALONG
from .._results.fits import Path
from .._selection.results import Selection
from .._selection.simulate import Study
from .axes import figure_of, literal, model_of, panels

_SCORE_NAMES = {"sure": "SURE", "bic": "BIC", "cv": "cross-validation error"}
_RULE_COLOURS = {rule: f"C{i}" for i, rule in enumerate(METHODS)} | {"oracle": "black"}


def scores(selection: Any, rules: Any = None, *, score: str | None = None, ax: Any = None) -> Any:
    """A selection's score against lambda. Cross-validation has bars of one standard error.

    A search over more lambdas has a second panel, with every point that it tried.
    `rules` marks further lambdas: the table from `compare`, or a mapping from names to lambdas.
    `score` is ``"sure"``, ``"bic"`` or ``"cv"``; by default, the one that the selection used.

    Parameters
    ----------
    selection
        What `select` returned, or a fitted model of many features.
    rules
        Further lambdas to mark.
    score
        The score to draw.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import datasets, select
    >>> chosen = select(datasets.add_noise(datasets.square(16), 0.2))
    >>> figure = scores(chosen, score="bic")
    """
    if (model := model_of(selection)) is not None:
        from .additive_paths import model_scores

        if score is not None:
            raise ValueError("a model of many features has one score: that of its method")
        return model_scores(model, rules, ax)
    if not isinstance(selection, Selection):
        raise TypeError(f"this figure takes a Selection, not {type(selection).__name__}")
    every, along = selection.scores, selection.path.along
    table = (every[every["on_path"]] if "on_path" in every else every).sort_values(along)
    usual = "cv" if "cv" in table else "bic" if selection.method == "bic" else "sure"
    score = checks.one_of(
        score or usual, "score", tuple(s for s in ("sure", "bic", "cv") if s in table)
    )
    searched = "on_path" in every and (every["penalty"] != "mixed").any()
    panel, *beside = panels(ax, 1 + bool(searched), (7.0, 4.4))
    if beside:
        _draw_search(beside[0], every, score, selection)
    marks = {selection.method: chosen_lambda(selection)}
    if checks.is_frame(rules) and "penalty" in rules:
        rules = rules[rules["penalty"] == selection.penalty]
    marks.update(
        {} if rules is None else _lambdas_of(rules, along) if checks.is_frame(rules) else rules
    )
    counts = table["n_knots"].to_numpy()
    if np.isnan(counts).any():  # estimated scores have no knot counts, but the path's fits do
        counts = selection.path.n_knots[np.argsort(selection.path.lambdas)]
    counted = knots_name(selection.path)
    if along != "lam" and not selection.fit._data.is_series:
        counts, counted = table["df"].to_numpy().round(), "degrees of freedom"
    lambda_axis(panel, table[along].to_numpy(), counts.astype(int), marks, counted)
    panel.set_xlabel(lambda_name(selection.path))
    errors = table["cv_se"] if score == "cv" else None
    panel.errorbar(
        table[along],
        table[score],
        errors,
        fmt="o-",
        color="0.15",
        ecolor="0.55",
        ms=3,
        lw=1,
        capsize=2,
    )
    panel.set_ylabel(_SCORE_NAMES[score])
    mark_rules(panel, marks)
    return figure_of(panel)


def rate(study: Study, *, ax: Any = None) -> Any:
    """A study's mean squared errors against n on log scales, with each rule's fitted slope.

    A study of one size has the rules' errors side by side.

    Parameters
    ----------
    study
        What `simulate` returned.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath import simulate
    >>> figure = rate(simulate(sizes=[8, 16], repeats=3))
    """
    (panel,) = panels(ax, 1, (7.0, 4.6))
    if study.runs["size"].nunique() == 1:
        _draw_rules(panel, study)
        return figure_of(panel)
    slopes = study.slopes()
    for rule, table in study.summary().groupby("rule", sort=False):
        slope, error, intercept = slopes.loc[rule]
        label = rule if np.isnan(slope) else f"{rule}: slope {slope:.3f} ± {error:.3f}"
        colour = _RULE_COLOURS[rule]
        panel.errorbar(
            table["n"],
            table["mse"],
            table["mse_se"],
            fmt="o",
            ms=3,
            lw=0.8,
            color=colour,
            label=label,
        )
        fitted = table["n"][table["size"] >= study.slope_from]
        panel.plot(fitted, np.exp(intercept) * fitted**slope, color=colour, lw=1.2)
    panel.set(
        xscale="log",
        yscale="log",
        xlabel="cells n",
        ylabel="mean squared error of the interactions",
    )
    panel.set_title(f"The {study.image} image, with slopes from side {study.slope_from} on")
    panel.grid(alpha=0.25)
    panel.legend(frameon=False)
    return figure_of(panel)


def _draw_rules(panel: Any, study: Study) -> None:
    """Draw the rules' errors side by side, since a single size has no rate to show."""
    table = study.summary()[::-1]
    name, part = ("mse", "interactions") if study.shape is None else ("mse_image", "fit")
    for place, (rule, error, spread) in enumerate(table[["rule", name, f"{name}_se"]].to_numpy()):
        panel.errorbar(error, place, xerr=spread, fmt="o", color=_RULE_COLOURS[rule], capsize=3)
    panel.set_yticks(range(len(table)), table["rule"])
    panel.set(xscale="log", xlabel=f"mean squared error of the {part}")
    panel.set_ylim(-0.5, len(table) - 0.5)
    panel.grid(alpha=0.25)


def _draw_search(panel: Any, table: Any, score: str, selection: Selection) -> None:
    """Draw each point's score against its edge or smoothness lambda.

    Where that lambda differs down and across, the geometric mean of the two is used.
    """
    for colour, (name, tried) in enumerate(table.groupby("penalty")):
        least = tried[score].min()
        panel.axhline(least, color=f"C{colour}", lw=1, label=f"{name}: least {least:.5g}")
        if name != "mixed":
            pairs = tried[[f"lam_{name}_down", f"lam_{name}_across"]]
            middle = np.exp(np.log(pairs.where(pairs > 0)).mean(axis=1))
            panel.plot(middle, tried[score], "o", color=f"C{colour}", ms=4, alpha=0.7)
    # A few poor starting points should not flatten the rest.
    low, high = table[score].min(), table.groupby("penalty")[score].min().max()
    high = max(high, table[score][table["penalty"] != "mixed"].quantile(0.75))
    if high > low:
        panel.set_ylim(low - (high - low) / 15, high + (high - low) / 5)
    panel.set(xscale="log", xlabel="λ on the first or second differences")
    panel.set(ylabel=_SCORE_NAMES[score], title=f"Every point tried; {selection.penalty} is chosen")
    panel.grid(alpha=0.25)
    panel.legend(frameon=False, fontsize="small")


def chosen_lambda(selection: Selection) -> float:
    """The chosen value of the lambda that the selection's path varies."""
    return selection.fit._point.penalty.lambda_of(ALONG[selection.path._settings.along])


def lambda_name(path: Path) -> str:
    return "λ" if path.along == "lam" else f"λ ({path.along})"


def knots_name(path: Path) -> str:
    if not path._data.is_series:
        return "knots"
    return "changes of slope" if path.along.startswith("lam_smooth") else "jumps"


def _lambdas_of(comparison: Any, along: str) -> Any:
    """Each rule's value of the lambda `along`.

    A pair of lambdas (down, across) has a single column only if the comparison was along it.
    """
    return comparison[along if along in comparison else f"{along}_down"]


def lambda_axis(
    panel: Any,
    lambdas: Any,
    counts: Any,
    marks: Mapping[str, float] | None = None,
    counted: str = "knots",
) -> None:
    """Set a log scale, with room for a lambda of 0, and the counts of knots along the top."""
    every = np.array([*lambdas, *(marks or {}).values()])
    if every.min() > 0:
        panel.set_xscale("log")
    elif every.max() > 0:
        panel.set_xscale("symlog", linthresh=every[every > 0].min())
    if 0 < every.max() < 40 * every.min():  # the default labels of so short an axis overlap
        panel.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    panel.set_xlabel("λ")
    panel.grid(alpha=0.25)
    scale = panel.xaxis.get_transform().transform
    places, reach = scale(lambdas), np.ptp(scale(every))
    picks = [len(lambdas) - 1]
    for index in range(len(lambdas) - 2, -1, -1):
        if places[picks[-1]] - places[index] > reach / 8:
            picks.append(index)
    if panel.get_xscale() == "symlog":  # a secondary axis cannot copy that, so it gets the places
        top = panel.secondary_xaxis("top", (lambda x: scale(np.asarray(x)), lambda x: x))
    else:
        top, places = panel.secondary_xaxis("top"), lambdas
    top.set_xticks(places[picks], [f"{count:,}" for count in counts[picks]])
    top.tick_params(which="minor", top=False, labeltop=False)
    top.set_xlabel(counted)


def mark_rules(panel: Any, marks: Mapping[str, float]) -> None:
    """Mark each rule's lambda. The dashes are staggered, so that equal lambdas both show."""
    for i, (rule, lam) in enumerate(sorted(marks.items(), key=lambda mark: mark[1])):
        colour = _RULE_COLOURS.get(rule, f"C{i}")
        panel.axvline(
            lam,
            color=colour,
            lw=1.4,
            ls=(2 * (i % 2), (3, 1.5)) if len(marks) > 1 else "--",
            label=f"{literal(rule)} ({lam:.2g})",
        )
    outside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(marks) > 3 else {}
    panel.legend(frameon=False, fontsize="small", **outside)
