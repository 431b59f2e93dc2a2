"""A check that the hazard ratios stay the same over time."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..._maths.compiled import Floats, Mask
from ..model import AdditiveModel
from ..ramp_design import ramps_at
from .loss import CoxLoss

_CHANCE = 1e-3  # the probability of a false alarm, over all features together
# The smallest change to report, from the first event to the last, in the log hazard ratio per
# standard deviation.
_MATERIAL = 0.4
_MOST_CHECKED = 50  # the most features to test, the leading ones first
_FEWEST_EVENTS = 30  # with fewer usable events, the test is skipped
_MOST_TIED = 0.05  # a time is left out if its tied events exceed this share of the risk set


def changing_hazards(model: AdditiveModel) -> Iterator[str]:
    """Grambsch and Therneau's score test, of a trend in each effect over the events' order.

    A feature whose effect reverses may have no knot. Its two halves are then compared.
    """
    own = model.require_rows("a check")
    loss, found = own.loss, []
    assert isinstance(loss, CoxLoss)
    risks, hazards = loss.risks(own.problem.state(model.solution).linear)
    which = np.unique(loss.sets.times, return_inverse=True)[1]
    counts = np.bincount(which, loss.events)
    ranks = ((counts.cumsum() - counts / 2) / counts.sum())[which]
    # Where many of those at risk have an event at once, Breslow's rule makes a trend of its own.
    is_tied = loss.sets.at_exit(own.y) > 1
    is_used = ~is_tied | (loss.events <= _MOST_TIED * loss.sets.at_risk(loss.weights))
    if is_used @ loss.sets.at_exit(own.y) < _FEWEST_EVENTS:
        return
    for term in [term for term in model.terms.values() if len(term.owners) == 1][:_MOST_CHECKED]:
        (owner,), ramps = term.owners, own.basis.ramps
        if term.n_knots:
            column = term.at(own.rows)
        elif own.features[owner - 1].n_bins > 1:
            column = own.steps.halving(owner, own.codes)
        elif len(lines := np.flatnonzero(ramps.owner == owner)[:1]):
            column = ramps_at(ramps, own.rows.values).columns(lines)[0]
        else:
            continue
        found.append(
            (own.features[owner - 1].name, *_trend(loss, risks, hazards, ranks, is_used, column))
        )
    bar = -ndtri(_CHANCE / 2 / max(len(found), 1))
    if loss.sets.first is None:  # a group's rows then overlap in time, and may repeat each other
        bar *= math.sqrt(len(own.y) / own.n_units)
    if names := [repr(name) for name, z, change in found if z > bar and change > _MATERIAL]:
        yield (
            f"the hazards are not proportional: the effect of {', '.join(names)} changes over "
            "time, and the model has only its average. Make it the strata, or fit the early and "
            "the late times apart"
        )


def _trend(
    loss: CoxLoss, risks: Floats, hazards: Floats, ranks: Floats, is_used: Mask, column: Floats
) -> tuple[float, float]:
    """The trend in the column's coefficient: its absolute z score, and its standardised size."""
    column = column - loss.weights @ column
    means = loss.risk_set_means(risks, hazards, column)
    variances = is_used * loss.events * (loss.risk_set_means(risks, hazards, column**2) - means**2)
    if variances.sum() <= 1e-9 * loss.events.sum() * (loss.weights @ column**2):
        return 0.0, 0.0
    centred = is_used * (ranks - variances @ ranks / variances.sum())
    if (information := variances @ centred**2) <= 1e-9 * variances.sum():
        return 0.0, 0.0
    score = abs((loss.sets.at_exit(loss.weights * loss.y * column) - loss.events * means) @ centred)
    spread = math.sqrt(variances.sum() / (is_used @ loss.events))
    return score / math.sqrt(loss.dispersion * information), spread * score / information
