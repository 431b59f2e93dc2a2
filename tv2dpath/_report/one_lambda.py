"""The page for a series, or for a table that is tuned along one lambda."""

from html import escape
from typing import Any

from .. import plot
from .._selection.compare import rivals
from .._selection.outcome import selection_of
from .._selection.results import Selection
from .._selection.rules import choose
from .._selection.scores import uses_folds
from .._selection.store import Store
from .page import Source, checks_html, failed_checks_html, intervals_html
from .parts import embedded, fact_rows, filled, table_html, versions

_LISTED = 20  # the most changes to list


def render(store: Store, table: Any, shown: Any, source: Source) -> str:
    """The page as HTML. `table` compares the rules, and `shown` is that table as text."""
    choices = {"sure": choose(store, "sure"), **rivals(store)[0]}
    best = table["sure"][list(choices)].idxmin()
    sure = selection_of(store, "sure", choices[best])
    penalty = "mixed" if best == "sure" else best
    validated, simplest = (
        selection_of(store, rule, choose(store, rule, penalty)) for rule in ("cv", "cv_1se")
    )
    flags = ["denoise"] if best == "sure" else ["denoise", "--penalty", best]
    figures = {
        "fit": (plot.fit(sure), "The data, the fit and the residuals"),
        "residuals": (plot.residuals(sure), "The residuals' tails, spread and correlation"),
        "sure": (plot.scores(sure, table), "SURE against lambda"),
        "cv": (plot.scores(validated, table), "Cross-validation error against lambda"),
        "path": (plot.path(validated), "The changes' sizes against lambda"),
    }
    return filled(
        "one_lambda.html",
        source.name,
        **{name: embedded(*figure) for name, figure in figures.items()},
        model=_model(sure),
        fit_command=escape(source.command_for(flags, uses_folds(store, "sure"))),
        failed=failed_checks_html(sure),
        description=escape(source.description),
        sigma=f"{sure.sigma:.4g} ({store.noise.origin})",
        notes="".join(f"<p>Note: {escape(note)}.</p>" for note in source.notes),
        intervals=intervals_html(sure.fit, sure, store),
        changes=_changes(simplest),
        checks=checks_html(sure),
        table=shown.rename_axis(None).to_html(border=0),
        command=escape(source.command),
        facts=fact_rows(source.settings | versions()),
    )


def _model(chosen: Selection) -> str:
    if not chosen.fit._data.is_series:
        return f"the {chosen.path.along} that SURE chooses"
    if chosen.penalty == "smooth":
        return "trend filtering, which fits straight stretches joined at bends"
    return "the fused lasso, which fits level stretches with jumps between them"


def _changes(chosen: Selection) -> str:
    changes = chosen.fit.changes()
    if changes.empty:
        return "<p>That fit has no change.</p>"
    largest = changes.loc[changes["size"].abs().nlargest(_LISTED).index].sort_index()
    lead = f"<p>These are the {_LISTED} largest of {len(changes):,}.</p>" * (len(changes) > _LISTED)
    picture = embedded(plot.knots(chosen), "The changes") if chosen.fit._data.is_series else ""
    return picture + lead + table_html(largest, index=False, na_rep="")
