"""The page for a model of many features. Everything that came from the user is escaped."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from .. import plot
from .._additive.details import listed_tables
from .._additive.knots import free_knots
from .._additive.model import AdditiveModel
from .._additive.reading import instructions
from .._additive.survival.model import SurvivalModel
from .._additive.tables import VALUE_NAMES
from .._files.tables.remembered import described
from .._fitted.assessing import assessed
from ..plot.axes import NEGATIVE, POSITIVE
from .parts import embedded, fact_rows, filled, folded, table_html, versions

_MOST_ROWS, _MOST_STRATA = 300, 12  # the most rows of a feature's table, and strata, to show
_PAGE_ROWS = 150  # the most rows of all tables, with headings, on one page of three columns
_PAGE_COLUMNS = 6  # the most columns of any table on that page
_FIGURES = {
    "deviance": "mean deviance",
    "explained": "share of the deviance explained",
    "gini": "Gini index",
    "auc": "AUC",
    "slope": "calibration slope",
    "ratio": "observed over expected",
    "accuracy": "accuracy",
    "concordance": "concordance",
    "gain": "gain in twice the log partial likelihood, for each event",
    "lift": "lift of the highest tenth",
}


def render(
    model: AdditiveModel,
    name: str,
    facts: dict[str, Any],
    notes: list[str],
    command: str,
    held_out: Any = None,
) -> str:
    terms = model.listed_terms().drop(columns="features").rename_axis(None)
    what = f"{facts['target']} = {facts['class']}" if "class" in facts else facts["target"]
    summary = (
        f"A {facts['family']} model of {what}, from {facts['rows']:,} rows and "
        f"{len(model.features)} features. It has {facts['n_knots']:,} knots, in "
        f"{np.count_nonzero(terms.n_knots)} terms. Pairs of features: {facts['n_pairs']}."
    )
    tables = {k: table for k, table in listed_tables(model, True).items() if terms.n_knots[k]}
    own = model.require_rows("a report")
    judged = {"fitted rows": assessed(model, own.rows, own.y, own.weights)}
    judged |= {"held-out rows": held_out} if held_out else {}
    figures = pd.DataFrame({rows: each.figures() for rows, each in judged.items()})
    *reading, errors = instructions(model, details=True)
    return filled(
        "model.html",
        name,
        summary=escape(summary),
        notes="".join(f"<p>Note: {escape(note)}.</p>" for note in notes),
        reading=escape(" ".join(reading)),
        page=_one_page(model, tables) + _baseline(model),
        effects=embedded(plot.model(model), "The leading terms, as curves and surfaces"),
        judged=_judged(held_out),
        figures=table_html(figures.rename(_FIGURES), **_STYLE),
        checks=embedded(_checks(model, held_out or judged["fitted rows"]), "Checks of the fit"),
        terms=table_html(terms),
        free=_free_terms(model),
        totals=escape(
            f"Weights and totals are of the fitted rows, unless they say held-out. {errors}"
        ),
        tables="".join(_folded(model, *each, held_out) for each in tables.items()),
        features=fact_rows(described(model)),
        command=escape(command),
        facts=fact_rows(facts | versions()),
    )


def _one_page(model: AdditiveModel, tables: dict[str, Any]) -> str:
    shown = {name: _card(model, table) for name, table in tables.items()}
    is_narrow = all(card.shape[1] <= _PAGE_COLUMNS for card in shown.values())
    if not is_narrow or sum(len(card) + 2 for card in shown.values()) > _PAGE_ROWS:
        return "<p>The tables are too long for one page: see below, or give --max-knots.</p>"
    cards = (
        table_html(card, **_STYLE).replace(
            "<thead>", f"<caption>{escape(name)}:</caption><thead>", 1
        )
        for name, card in shown.items()
    )
    return f'<div class="cards">{"".join(cards)}</div>'


def _baseline(model: AdditiveModel) -> str:
    """A table of the baseline survival at a few round times. It is empty for other models."""
    if not isinstance(model, SurvivalModel):
        return ""
    times = np.asarray(MaxNLocator(8).tick_values(0, last := model.baseline[1].max()))
    times, strata = times[(times > 0) & (times <= last)], model.origin.strata
    names = ["survival"] if strata is None else strata[:_MOST_STRATA]
    hazards, is_past = model.hazards(np.arange(len(names))[:, None], times)
    table = pd.DataFrame(np.where(is_past, np.nan, np.exp(-hazards)), names, map(_number, times))
    return f"<p>The baseline's survival, by time:</p>{table_html(table, **_STYLE)}"


def _card(model: AdditiveModel, table: Any) -> Any:
    """The short table needed to apply a term. A pair's first feature labels the rows."""
    kind = VALUE_NAMES[model.family.link_name]
    if table.index.nlevels == 2:
        return table[kind].unstack(sort=False).rename_axis(index=None, columns=None)
    columns = {kind.replace("_", " "): table[kind]}
    if "slope" in table:
        columns["slope"] = table.slope
        columns |= {end: table[f"{table.index.name}_{end}"] for end in ("start", "end")}
    return pd.DataFrame(columns | {"share": table.share.map("{:.1%}".format)}).rename_axis(None)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


_STYLE: Any = {"na_rep": "", "float_format": _number}


def _judged(held_out: Any) -> str:
    path = (
        "Its last panel has the full model's path, whose score estimates the deviance on new rows."
    )
    if held_out is None:
        return (
            "<strong>No figure here is held out.</strong> All come from the fitted rows, and so "
            f"flatter the model: give --holdout or --test. The picture shows the same rows. {path}"
        )
    return (
        f"<strong>{held_out.n_rows:,} rows were held out.</strong> They had no part in the fit, in "
        f"the bins or in any choice. The picture shows those rows. {path}"
    )


def _free_terms(model: AdditiveModel) -> str:
    if (free := free_knots(model)).empty:
        return ""
    words = (
        "These terms have no penalty. Their 95% intervals are on the scale of the linear predictor."
    )
    return f"<p>{words}</p>{table_html(free)}"


def _folded(model: AdditiveModel, term: str, table: Any, held_out: Any) -> str:
    """A term's collapsible table. A pair is a matrix, and a long table is left to the workbook."""
    if len(table) > _MOST_ROWS * table.index.nlevels:
        return f"<p>{escape(term)} has {len(table):,} rows: see the workbook.</p>"
    kind = VALUE_NAMES[model.family.link_name]
    if table.index.nlevels == 2:
        return folded(term, table[kind].unstack(sort=False))
    values = table.loc[:, kind:].drop(columns="levels", errors="ignore")
    if held_out:
        bands = held_out.by_band[term][: len(values)]
        values = values.assign(
            **{f"held-out {k}": bands[k].array for k in ("observed", "expected")}
        )
    return folded(term, values, **_STYLE)


def _checks(model: AdditiveModel, assessment: Any) -> Any:
    import matplotlib.pyplot as plt

    figure, path = plt.figure(figsize=(10, 7), layout="constrained"), model.path_
    *others, last = (part.subplots() for part in np.asarray(figure.subfigures(2, 2)).flat)
    assessment.plot(others)
    last.plot(path.n_knots, path.deviance, ".-", color="0.5", label="fitted rows")
    last.plot(path.n_knots, path.score, ".-", color=NEGATIVE, label="score")
    last.axvline(model.facts()["n_knots"], color=POSITIVE, linewidth=1, label="this model's knots")
    last.set(xlabel="knots", ylabel="mean deviance", title="The path")
    last.legend(frameon=False)
    return figure
