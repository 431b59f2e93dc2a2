"""The page for a table or an image. Everything that came from the user is escaped."""

import io
import json
import math
from collections.abc import Callable
from dataclasses import replace
from html import escape
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from .. import plot
from .._blocks.results import Blocks
from .._inference.intervals import Intervals, check_possible, intervals
from .._maths.compiled import Floats
from .._model.options import in_flags
from .._path.convergence import convergence_warnings, emit
from .._results.fits import Fit, Path
from .._selection.outcome import selection_of
from .._selection.results import Selection
from .._selection.rules import choose
from .._selection.scores import uses_folds
from .._selection.store import Store
from ..plot.axes import linear_units
from ..plot.pictures import is_elongated
from ..plot.scales import ColourScale, value_scale
from .advice import Advice, advise
from .parts import embedded, fact_rows, filled, folded, png_uri, table_html, versions

_FRAME_SIDE = 512  # the longest side of a slider's frame, in pixels
_MOST_FRAMES = 60  # the most fits of the path on the slider
_LISTED = 5  # the most blocks to describe
_RELIABILITY = (
    "For each factor: the standard deviation of its true effects, and its reliability, which is "
    "df / (levels - 1), a generalised heritability."
)
_FILLED = "<p>Missing cells are ochre. The fit fills them in, within the ochre outline.</p>"
_BANDS = (
    "The dots are the data. The bands cover the truth in about 95% of the cells, and less often at "
    "a sharp edge. Add <code>--intervals</code> to the command to write them."
)
_LOCAL = (
    "<p>Blocks are numbered by how much they explain. The search is local, so better blocks may "
    "exist.</p>"
)


class Source(NamedTuple):
    """Where the data came from, and how to run this again."""

    name: str
    description: str
    notes: list[str]
    command: str
    settings: dict[str, Any]
    command_for: Callable[[list[str], bool], str]
    """The whole command for a subcommand and some flags, given whether its rule uses folds."""


def render(store: Store, table: Any, shown: Any, source: Source) -> str:
    """The page as HTML. `table` compares the rules, and `shown` is that table as text."""
    sure, validated = (selection_of(store, rule, choose(store, rule)) for rule in ("sure", "cv"))
    path = _filled(sure.path, store)
    advice = advise(store, table, sure)
    figures = {
        "sure": (plot.scores(sure, table), "SURE against lambda"),
        "cv": (plot.scores(validated, table), "Cross-validation error against lambda"),
        "fit": (plot.fit(advice.fit), "The data, the fit and the residuals"),
        "residuals": (plot.residuals(advice.fit), "The residuals' tails, spread and correlation"),
        "anova": (plot.anova(advice.fit), "The parts of the fit"),
        "knots": (plot.knots(sure), "The knots over the fit"),
        "path": (plot.path(path), "The knots' values against lambda"),
    }
    scale, shape = value_scale(sure.fit), store.data.shape
    fits = [*path[:: -(-len(path) // _MOST_FRAMES)], sure.fit]
    fits = sorted({fit.lam: fit for fit in fits}.values(), key=lambda fit: -fit.lam)
    aspect = (
        float(np.clip(shape[1] / shape[0], 0.6, 1.6))
        if is_elongated(shape)
        else shape[1] / shape[0]
    )
    frames = [{"image": _frame(fit.image, scale), "caption": _caption(fit, table)} for fit in fits]
    return filled(
        "page.html",
        source.name,
        **{name: embedded(*figure) for name, figure in figures.items()},
        recommendation=_recommendation(
            advice, sure, source.command_for(advice.command, uses_folds(store, "sure"))
        ),
        intervals=intervals_html(advice.fit, sure, store),
        checks=checks_html(sure),
        blocks=_blocks(advice.blocks),
        filled=_FILLED if store.data.has_holes else "",
        description=escape(source.description),
        sigma=f"{sure.sigma:.4g} ({store.noise.origin})",
        notes="".join(f"<p>Note: {escape(note)}.</p>" for note in source.notes),
        table=shown.rename_axis(None).to_html(border=0),
        last=len(fits) - 1,
        chosen=[fit.lam for fit in fits].index(sure.lam),
        data=_frame(store.data.observed, scale),
        aspect=f"{aspect:.4f}",
        frame_width=f"{28 * min(aspect, 1.2):.1f}rem",
        frames=json.dumps(frames),
        command=escape(source.command),
        facts=fact_rows(source.settings | versions()),
    )


def _recommendation(advice: Advice, sure: Selection, command: str) -> str:
    parts = [f"<p><strong>{escape(advice.reason)}</strong> To get it:</p>"]
    parts.append(f'<pre id="command">{escape(command)}</pre>')
    parts.append(failed_checks_html(sure))
    parts.append(f"<p>{escape(advice.interaction)}</p>")
    if advice.blocks is not None and len(advice.blocks):
        ground = ", beyond row and column effects" if advice.blocks.has_effects else ""
        if not advice.blocks.complete:
            parts.append("<p>The data are not a few blocks, so these describe only a part.</p>")
        parts.append(f"The leading blocks{ground}:{_list(advice.blocks._sentences(_LISTED), 'ol')}")
    return "".join(parts)


def failed_checks_html(sure: Selection) -> str:
    if not (failed := [check for check in sure._checks if check.failed]):
        return "<p>No check of the model failed.</p>"
    lead = "The data fail these checks of the model, so follow their advice and compare again:"
    return f'<div class="failed">{lead}{_list([in_flags(c.advice) for c in failed])}</div>'


def intervals_html(fit: Fit | Blocks, sure: Selection, store: Store) -> str:
    """Slices through the recommended fit, and its terms."""
    shown: Any = fit
    try:
        if isinstance(fit, Blocks):
            raise ValueError("blocks have intervals for their heights, which are listed above")
        check_possible(fit._data.shape, any(fit.lam_smooth), store.noise.correlations is not None)
        shown, text = intervals(replace(sure, fit=fit)), _BANDS
    except ValueError as error:
        text = f"The dots are the data. There are no bands: {escape(str(error))}."
    parts = [f"<p>{text}</p>", embedded(plot.slices(shown), "Some rows and columns as curves")]
    if store.data.terms:
        assert isinstance(fit, Fit)
        parts.append("<h3>The surface and the terms</h3>")
        parts.append(embedded(plot.surface(fit), "The surface apart from the terms"))
        parts.append(embedded(plot.terms(shown), "The covariates and factors"))
        parts.append(folded("The terms as a table", shown.terms()))
        if fit.lam_factors:
            parts += [f"<p>{_RELIABILITY}</p>", table_html(replace(sure, fit=fit).factors())]
        for factor in store.data.terms.factors if shown is not fit else ():
            parts.append(_levels(shown, factor.name))
    return "".join(parts)


def _levels(band: Intervals, factor: str) -> str:
    means = band.means(factor).sort_values("estimate", ascending=False)
    behind = band.differences(factor, best := means.index[0])
    behind = behind.droplevel("other").sort_values("estimate", ascending=False)
    title = f"{factor}: the table's mean if every cell had that level"
    return folded(title, means) + folded(
        f"{factor}: differences from {best}, the highest{linear_units(band.fit._data)}", behind
    )


def _list(items: list[str], tag: str = "ul") -> str:
    return f"<{tag}>{''.join(f'<li>{escape(item)}</li>' for item in items)}</{tag}>"


def checks_html(sure: Selection) -> str:
    table = sure.checks.rename_axis(None)
    result = np.select([table.failed, table.statistic.isna()], ["failed", "too few data"], "passed")
    shown = table[["statistic", "limit"]].assign(result=result)
    return str(shown.to_html(border=0, float_format="{:.3g}".format, na_rep=""))


def _blocks(blocks: Blocks | None) -> str:
    if blocks is None or len(blocks) == 0:
        return "" if blocks is None else "<p>No block stands out from the noise.</p>"
    return embedded(plot.blocks(blocks), "The blocks over the data") + _LOCAL


def _filled(path: Path, store: Store) -> Path:
    """The path with fits added where the search took a step of more than a factor of 4."""
    points = list(path._points[:1])
    for point in path._points[1:]:
        high, low = points[-1].penalty.knots, point.penalty.knots
        if high > 4 * low > 0:
            between = np.geomspace(high, low, math.ceil(math.log(high / low, 4)) + 1)[1:-1]
            added = store.driver.solve_all([point.penalty.at(lam) for lam in between])
            emit(convergence_warnings(added, path.tol))
            points += added
        points.append(point)
    return replace(path, _points=tuple(points))


def _caption(fit: Fit, table: Any) -> str:
    caption = f"λ = {fit.lam:.3g}, {fit.n_knots:,} knots, gap {fit.gap:.0e}"
    rules = table.index[
        np.isclose(table["lam"], fit.lam, rtol=0.02, atol=0) & (table["penalty"] == "mixed")
    ]
    return f"{caption} — the λ of {', '.join(rules)}" if len(rules) else caption


def _frame(image: Floats, scale: ColourScale) -> str:
    """A small picture, in the colours of the figures."""
    shares = scale.norm(np.ma.masked_invalid(scale.within(image)))
    picture = Image.fromarray(scale.colours(shares, bytes=True)[..., :3])
    size = min(picture.width, _FRAME_SIDE), min(picture.height, _FRAME_SIDE)
    png = io.BytesIO()
    picture.resize(size, Image.Resampling.BOX).save(png, format="PNG")
    return png_uri(png)
