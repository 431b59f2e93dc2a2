"""What to warn of in a fitted model."""

import re
from collections.abc import Iterator

import numpy as np

from .._maths.codes import codes_among, in_words
from .bins import first_values
from .levels import has_many_levels
from .model import AdditiveModel
from .solver import MOST_KNOTS

_NOT_A_NAME = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{4}-\d\d-\d\d.*")
_IMBALANCE = 0.05
_ROWS_PER_BIN, _FEW_BINS, _OVERDISPERSED = 3, 32, 4.0
_MUCH_LEFT, _NONE_LEFT = 0.05, 1e-9  # of the constant fit's deviance
_GROUPS, _FEWEST_IN_A_GROUP, _UNEVEN = 10, 50, 10.0  # the last is a ratio of noise levels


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
    yield from _too_few_rows(model)
    yield from _uneven_noise(model)
    for feature in filter(has_many_levels, own.features):
        values = [level for level in feature.levels if _NOT_A_NAME.fullmatch(str(level))]
        if 2 * len(values) > feature.n_values:
            yield (
                f"the feature {feature.name!r} is taken as a category with no order, but its "
                f"levels, such as {values[0]!r}, look like numbers or dates: convert it"
            )


def _too_few_rows(model: AdditiveModel) -> Iterator[str]:
    """With about a row to each bin, the score cannot tell a bin's effect from its noise."""
    own, bins = model.training, sum(f.n_bins for f in model.training.features)
    if own.recipe.sigma or any(f.axis and f.n_bins > _FEW_BINS for f in own.features):
        return
    if own.loss.size_argument:
        is_wide = model.path.dispersion * own.weights.sum() > _OVERDISPERSED
        if is_wide and len(own.y) <= _ROWS_PER_BIN * bins and not np.isin(own.y, (0, 1)).all():
            yield (
                "so few rows cannot tell effects from overdispersion, and much may be smoothed "
                "away: if they are sums of independent counts, give sigma=1"
            )
    elif len(own.y) <= bins and own.recipe.rule != "lam" and _leaves(model, _MUCH_LEFT):
        yield (
            f"{len(own.y):,} different rows are too few to tell effects from noise, and much may "
            "be smoothed away: give sigma, if it is known"
        )


def _uneven_noise(model: AdditiveModel) -> Iterator[str]:
    """One lambda serves all rows, so the noisiest set it, and the quiet ones lose their effects."""
    own, ratios = model.training, {}
    if own.loss.has_link or not _leaves(model, _NONE_LEFT):
        return
    squares = own.weights * np.square(own.y - model.linear(own.codes))
    for feature, codes in zip(own.features, own.codes[1:], strict=True):
        counts = np.bincount(codes)
        starts = first_values(counts.astype(float), _GROUPS)
        sums, sizes = (np.add.reduceat(x, starts) for x in (np.bincount(codes, squares), counts))
        levels = np.sqrt(sums[sizes >= _FEWEST_IN_A_GROUP] / sizes[sizes >= _FEWEST_IN_A_GROUP])
        ratios[feature.name] = levels.max() / levels.min() if len(levels) and levels.all() else 0.0
    if ratios[name := max(ratios, key=ratios.__getitem__)] > _UNEVEN:
        yield (
            f"the noise is {ratios[name]:,.0f} times as large at some values of {name!r} as at "
            "others, where effects may be lost: weigh the rows by their inverse variances, or take "
            "family='gamma' for amounts"
        )


def _leaves(model: AdditiveModel, share: float) -> bool:
    return model.solution.deviance > share * model.path.solutions[0].deviance
