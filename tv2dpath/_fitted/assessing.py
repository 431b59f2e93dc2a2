"""Assessing a model of any kind on given rows, and the result for more than two labels."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import entr

from .._additive.basis import Binned
from .._additive.model import AdditiveModel
from .._additive.multinomial.loss import MultinomialLoss
from .._additive.multinomial.model import MultinomialModel, rest_offset
from .._additive.survival.model import SurvivalModel
from .._maths.compiled import Floats
from .assessment import Assessment, Figures, assessed_means
from .survival_assessment import assessed_survival


@dataclass(frozen=True, eq=False)
class LabelAssessment(Figures):
    """What `assess` returns for more than two labels."""

    n_rows: int
    deviance: float
    """The weighted mean deviance, which is twice the log loss."""
    explained: float
    """The share of the null deviance explained, where the null is these rows' label shares."""
    accuracy: float
    auc: float
    """The one-against-rest AUC, averaged over the labels that occur in these rows."""
    by_label: dict[Any, Assessment] = field(repr=False)
    """The one-against-rest assessment of each label."""

    @property
    def by_band(self) -> dict[str, Any]:
        """The tables of all labels, by the label and the term's name."""
        parts = self.by_label.items()
        return {f"{k}, {name}": table for k, own in parts for name, table in own.by_band.items()}

    def plot(self, ax: Any = None) -> Any:
        """Draw each label's calibration and gains, and the bands that are predicted worst."""
        from ..plot.assessment import assessment

        return assessment(self.by_label, self.by_band, ax)


def assessed(model: AdditiveModel, rows: Binned, y: Floats, weights: Floats) -> Any:
    kept = np.flatnonzero(weights)
    rows, y, weights = rows.only(kept), y[kept], weights[kept]
    if isinstance(model, SurvivalModel):
        return assessed_survival(model, rows, y, weights)
    if isinstance(model, MultinomialModel):
        return _assessed_labels(model, rows, y, weights)
    return assessed_means(model, rows, y, weights)


def _assessed_labels(
    model: MultinomialModel, rows: Binned, y: Floats, weights: Floats
) -> LabelAssessment:
    scores, shares = model.linear(rows).T, weights / weights.sum()
    loss = MultinomialLoss(model.family, y, shares, n_labels=len(scores))
    deviance, totals = float(loss.deviances(scores).sum()), np.bincount(y.astype(int), shares)
    constant = -2 * totals[totals > 0] @ np.log(totals[totals > 0])
    by_label = {}
    for k, (label, part) in enumerate(model.by_label.items()):
        own = assessed_means(
            part, rows._replace(offset=rest_offset(scores, k)), 1.0 * (y == k), weights
        )
        null = 2 * (entr(share := shares @ (y == k)) + entr(max(1 - share, 0.0)))
        by_label[label] = replace(
            own, explained=float(1 - own.deviance / null) if np.ptp(1 * (y == k)) else np.nan
        )
    aucs = [own.auc for own in by_label.values() if np.isfinite(own.auc)]
    return LabelAssessment(
        len(y),
        deviance,
        float(1 - deviance / constant) if np.count_nonzero(totals) > 1 else np.nan,
        float(shares @ (scores.argmax(axis=0) == y)),
        float(np.mean(aucs)) if aucs else np.nan,
        by_label,
    )
