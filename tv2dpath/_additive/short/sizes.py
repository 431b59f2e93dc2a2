"""The cross-validated scores of short models of many sizes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._maths import checks
from ..._selection.tasks import one_seed
from ..._solvers.progress import counting
from ..blas import one_blas_thread
from ..folds import splits_of
from ..model import AdditiveModel
from ..preparing import afresh
from ..ties import knot_owners
from ..tuning import full_fit, needs_choices
from .shortening import Shortening, descending

_USUAL_MOST, _BEYOND = 40, 2  # the default largest size, and its multiple of `max_knots`
_SMALLER = 0.85  # the ratio between successive sizes


def sizes_of(model: AdditiveModel, most: int | None) -> Any:
    """The table of scores by size. The search is repeated, since the model keeps no folds."""
    training, limit = afresh(model.require_rows("sizes")), model.recipe.max_knots
    most = max(_USUAL_MOST, _BEYOND * (limit or 0)) if most is None else checks.whole(most, "most")
    features = tuple(f._replace(is_merged=f.axis is None and not f.is_free) for f in model.features)
    training = replace(training, basis=training.basis._replace(features=features))
    seed, rows = one_seed(model.recipe.random_state), []
    splits = splits_of(training, seed) if needs_choices(training) else []
    with counting(), one_blas_thread:
        choice, splits = full_fit(training, splits, seed), splits or splits_of(training, seed, True)
        shortening = Shortening(training, choice, splits, most, seed)
        if shortening.held_out is None:
            raise ValueError("sizes needs folds: it cannot have sigma, or all events in one group")
        wanted = {*descending(shortening.sizes, _SMALLER), limit or 0}.intersection(
            shortening.sizes
        )
        for size in sorted(wanted, reverse=True):
            _, lam, score = shortening.scored(size)
            owners = knot_owners(training.basis, training.labels.split(shortening.fit(size, lam)))
            rows.append((len(owners), len(np.unique(owners, axis=0)), score.value, score.error))
        full = shortening.held_out.score(shortening.full_fits).value
    table = pd.DataFrame(rows[::-1], columns=["n_knots", "n_terms", "score", "score_se"])
    gain = table.score[0] - full
    table["kept"] = (table.score[0] - table.score) / gain if gain > 0 else np.nan
    return table.drop_duplicates("n_knots").sort_values("n_knots", ignore_index=True)
