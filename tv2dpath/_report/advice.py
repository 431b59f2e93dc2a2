"""Which fit to use, and why, in plain words."""

import math
from typing import Any, NamedTuple

from .._blocks.find import blocks_of
from .._blocks.results import Blocks
from .._results.fits import Fit
from .._selection import rules
from .._selection.compare import rivals as other_penalties
from .._selection.no_interaction import LEVEL, verdict
from .._selection.results import Selection
from .._selection.scale import CLEARLY
from .._selection.scores import irreducible
from .._selection.store import Store

_CROWDED = 0.15  # degrees of freedom per cell, above which only the leading blocks are sought
_SUITS = {
    "sure": "the paper's penalty, which suits blocks on a plain ground",
    "edges": "the penalty on edges, which suits regions of any shape",
    "smooth": "the penalty on second differences, which suits trends with breaks",
}


class Advice(NamedTuple):
    """The recommended fit, the reason for it, and the findings on interaction and blocks."""

    fit: Fit | Blocks
    reason: str
    command: list[str]
    """The subcommand and the flags that give this fit."""
    interaction: str
    blocks: Blocks | None


def advise(store: Store, table: Any, sure: Selection) -> Advice:
    """Choose the fit to recommend. `table` is the comparison of the rules."""
    data = store.data
    scores = table["sure"][table.index.isin(list(_SUITS))]
    rule = scores.idxmin()
    choice = rules.choose(store, rule) if rule == "sure" else other_penalties(store)[0][rule]
    fit, blocks = Fit(data, store.settings, choice.point), _blocks(store, table["df"][rule])
    interaction = f"Interaction between rows and columns: {verdict(sure.p_value)}."

    # A block's penalty exceeds the noise that it fits, so this comparison favours penalised fits.
    score = scores[rule] + irreducible(store)
    if blocks and blocks.complete and _charged(blocks) < score * data.total_weight:
        count = f"{len(blocks)} rectangle{'s' if len(blocks) > 1 else ''}"
        reason = (
            f"Use the blocks: the data are described by {count} better than by any penalised fit."
        )
        command = ["blocks", "--effects"] if blocks.has_effects else ["blocks"]
        return Advice(blocks, reason, command, interaction, blocks)
    slight = table["sure"].get("quantile", math.inf) - scores[rule] < CLEARLY * store.scale.unit
    if sure.p_value > LEVEL and (slight or rule == "sure") and "quantile" in table.index:
        fit = Fit(data, store.settings, rules.choose(store, "quantile").point)
        reason = "Use row and column effects alone: what SURE would add to them may well be noise."
        return Advice(fit, reason, ["denoise", "--method", "quantile"], interaction, blocks)
    reason = f"Use {_SUITS[rule]}."
    if len(scores) > 1:
        rivals = ", ".join(
            f"{v:.4g} for {table['penalty'][k]}" for k, v in scores.drop(rule).items()
        )
        reason += f" It has the least estimated error: {scores[rule]:.4g}, against {rivals}."
    return Advice(fit, reason, ["denoise", "--penalty", choice.penalty], interaction, blocks)


def _blocks(store: Store, df: int) -> Blocks | None:
    if store.data.loss.is_robust or store.data.is_tuned_jointly:
        return None
    if df > _CROWDED * store.data.n_observed:
        return blocks_of(store.data, store.options, True, None, leading_only=True)[0]
    found = (blocks_of(store.data, store.options, effects, None)[0] for effects in (False, True))
    return min(found, key=_charged)


def _charged(blocks: Blocks) -> float:
    """The blocks' deviance, plus their penalty, plus SURE's penalty for the mean or effects."""
    ground = sum(blocks.shape) - 1 if blocks.has_effects else 1
    return blocks.deviance + blocks.price * len(blocks) + 2 * blocks.sigma**2 * ground
