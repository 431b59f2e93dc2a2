"""What to warn of in a fitted model."""

import re
from collections.abc import Iterator

import numpy as np

from .._maths.codes import codes_among, in_words
from .levels import has_many_levels
from .model import AdditiveModel
from .solver import MOST_KNOTS

_NOT_A_NAME = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{4}-\d\d-\d\d.*")
_IMBALANCE = 0.05
_ROWS_PER_BIN, _FEW_BINS, _OVERDISPERSED = 3, 32, 4.0


def doubts(model: AdditiveModel) -> Iterator[str]:
    own, path = model.training, model.path
    if path.is_cut_short and model.solution is path.solutions[-1]:
        yield (
            f"the score still falls where the path ends, at the limit of {MOST_KNOTS:,} knots: "
            "a better model may need fewer pairs or bins, or boosting"
        )
    if codes := codes_among(own.y):
        yield f"in y, {in_words(np.array(codes))}: leave those rows out"
    if own.loss.has_link and own.loss.size_argument is None:  # a canonical link keeps the total
        fitted = own.loss.mean(model.linear(own.codes))
        balance = (own.weights * fitted).sum() / (own.weights * own.y).sum()
        if abs(balance - 1) > _IMBALANCE:
            yield f"the fitted total is {balance:.2f} times the observed one: rebase the rates"
    are_cells = all(f.axis is None or f.n_bins <= _FEW_BINS for f in own.features)
    is_short = are_cells and len(own.y) <= _ROWS_PER_BIN * sum(f.n_bins for f in own.features)
    is_wide = path.dispersion * own.weights.sum() > _OVERDISPERSED
    are_sums = own.loss.size_argument and not np.isin(own.y, (0, 1)).all()
    if are_sums and is_short and is_wide and not own.recipe.sigma:
        yield (
            "so few rows cannot tell effects from overdispersion, and much may be smoothed away: "
            "if they are sums of independent counts, give sigma=1"
        )
    for feature in filter(has_many_levels, own.features):
        values = [level for level in feature.levels if _NOT_A_NAME.fullmatch(str(level))]
        if 2 * len(values) > feature.n_values:
            yield (
                f"the feature {feature.name!r} is taken as a category with no order, but its "
                f"levels, such as {values[0]!r}, look like numbers or dates: convert it"
            )
