"""The page for a model of many features. Everything that came from the user is escaped."""

from html import escape
from typing import Any

import numpy as np

from .. import plot
from .._additive.knots import free_knots
from .._additive.model import AdditiveModel
from ..plot.axes import NEGATIVE, POSITIVE, panels
from .parts import embedded, fact_rows, filled, folded, table_html, versions

_MOST_ROWS, _GROUPS = 300, 10
_READINGS = {
    "identity": "A prediction is the base, {base:.6g}, plus an effect from each term.",
    "log": "A prediction is the base, {base:.6g}, times a relativity from each term.",
    "logit": "The odds are the base, {base:.6g}, times an odds ratio from each term.",
}


def render(
    model: AdditiveModel, name: str, facts: dict[str, Any], notes: list[str], command: str
) -> str:
    terms = model.terms_.drop(columns="features").rename_axis(None)
    what = facts["target"] if model.classes is None else f"{facts['target']} = {model.classes[1]}"
    summary = (
        f"A {facts['family']} model of {what}, from {facts['rows']:,} rows and "
        f"{len(model.features)} features. It has {facts['n_knots']:,} knots, in "
        f"{np.count_nonzero(terms.n_knots)} terms, of which {facts['n_pairs']} are pairs."
    )
    tables = {k: table for k, table in model.tables().items() if terms.n_knots[k]}
    return filled(
        "model.html",
        name,
        summary=escape(summary),
        notes="".join(f"<p>Note: {escape(note)}.</p>" for note in notes),
        reading=_READINGS[model.family.link_name].format(base=model.base_) + _offset_words(model),
        effects=embedded(plot.model(model), "The leading terms, as curves and surfaces"),
        terms=table_html(terms),
        free=_free_terms(model),
        checks=embedded(_checks(model), "The score against lambda, and the data against the fit"),
        tables="".join(_folded(*each) for each in tables.items()),
        features=fact_rows({feature.name: feature.describe() for feature in model.features}),
        command=escape(command),
        facts=fact_rows(facts | versions()),
    )


def _free_terms(model: AdditiveModel) -> str:
    if (free := free_knots(model)).empty:
        return ""
    words = (
        "These terms have no penalty. Their 95% intervals are on the scale of the linear predictor."
    )
    return f"<p>{words}</p>{table_html(free)}"


def _offset_words(model: AdditiveModel) -> str:
    if (name := model.origin.offset) is None:
        return ""
    how = "Multiply that by the exponential of" if model.family.has_link else "Add"
    return escape(f" {how} the offset, {name}.")


def _folded(term: str, table: Any) -> str:
    """A pair is shown as a matrix, and a long table is left to the workbook."""
    values = table.iloc[:, list(table).index("share") - 1 :]
    if len(values) > _MOST_ROWS * values.index.nlevels:
        return f"<p>{escape(term)} has {len(values):,} rows: see the workbook.</p>"
    return folded(
        term, values if values.index.nlevels == 1 else values.iloc[:, 0].unstack(sort=False)
    )


def _checks(model: AdditiveModel) -> Any:
    (left, right) = panels(None, 2, (5.0, 3.4))
    path = model.path_
    own = model.require_rows("a report")
    left.plot(path.n_knots, path.deviance, ".-", color="0.5", label="fitted rows")
    left.plot(path.n_knots, path.score, ".-", color=NEGATIVE, label="score")
    left.axvline(model.facts()["n_knots"], color=POSITIVE, linewidth=1, label="this model")
    left.set(xlabel="knots", ylabel="mean deviance")
    left.legend(frameon=False)
    mean = model.predict(own.rows)
    which = np.unique(mean, return_inverse=True)[1]
    shares = np.bincount(which, own.weights) / own.weights.sum()
    groups = np.unique(((shares.cumsum() - shares / 2) * _GROUPS).astype(int), return_inverse=True)
    totals, fitted, observed = (
        np.bincount(groups[1][which], own.weights * x) for x in (1, mean, own.y)
    )
    right.plot(fitted / totals, observed / totals, "o", color=NEGATIVE)
    right.axline((mean.mean(),) * 2, slope=1, color="0.6", linewidth=0.8, zorder=0)
    right.set(
        xlabel=f"fitted {model.family.mean_name}", ylabel=f"observed {model.family.mean_name}"
    )
    return left.figure
