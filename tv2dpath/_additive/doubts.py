"""Diagnostic checks of a fitted model, which yield the texts of warnings."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._maths.codes import codes_among, in_words
from .._maths.compiled import Floats
from .bins import first_values
from .folds import holders
from .levels import has_many_levels
from .model import AdditiveModel
from .ramp_design import ramps_at
from .row_loss import State
from .survival.proportionality import changing_hazards
from .training import Training

_NOT_A_NAME = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{4}-\d\d-\d\d.*")
_MISFIT = 2.0  # the ratio by which `_misfit` calls a fit far off
_ENDLESS = 25.0  # a range of logs or logits that is taken for separation
_DOMINATING = 0.9  # the share of a feature's variance that one value may account for
_FEW_GROUPS = 5  # fewer groups than this get a warning
# How far the fitted total may be from the observed one: as a share, and in standard errors.
_IMBALANCE, _IMBALANCE_ERRORS = 0.05, 2.0
# Warn if the rows that account for most variation in y are at most this many, and this share.
_FEW_HOLDERS, _SMALL_SHARE = 8, 0.005
# The standard errors at which a gradient along a step is significant, and the least share of the
# weight on each side of that step.
_OPPOSED, _SMALLEST_SIDE = 4.0, 0.05
# Signs of an aggregated table: rows per bin, bins per feature, and the estimated dispersion.
_ROWS_PER_BIN, _FEW_BINS, _OVERDISPERSED = 3, 32, 4.0
_MUCH_LEFT, _NONE_LEFT = 0.05, 1e-9  # shares of the constant fit's deviance left unexplained
# For uneven noise: the groups of bins to compare, the fewest rows in one, and the ratio of their
# noise levels above which to warn.
_GROUPS, _FEWEST_IN_A_GROUP, _UNEVEN = 10, 50, 10.0


def doubts(model: AdditiveModel) -> Iterator[str]:
    own = model.require_rows("a check")
    if codes := codes_among(own.y):
        yield f"in y, {in_words(np.array(codes))}: leave those rows out"
    if own.groups is not None and own.n_units < _FEW_GROUPS:
        yield f"{own.n_units} groups are too few to confirm effects, so the intervals are wide"
    state = own.problem.state(model.solution)
    if own.rows.times is not None:
        yield from changing_hazards(model)
    elif own.n_labels == 1:
        yield from _few_holders(own, state)
        yield from _imbalance(own, state)
        yield from _misfit(model, own, state)
        yield from _too_few_rows(model, own)
        yield from _uneven_noise(model, own, state)
    yield from _counts_as_weights(own)
    yield from _wrong_directions(model, own, state)
    yield from _free_terms(model, own, state)
    yield from _far_values(own)
    for feature in filter(has_many_levels, own.features):
        values = [level for level in feature.levels if _NOT_A_NAME.fullmatch(str(level))]
        if 2 * len(values) > feature.n_values:
            yield (
                f"the feature {feature.name!r} is taken as a category with no order, but its "
                f"levels, such as {values[0]!r}, look like numbers or dates: convert it"
            )


def _few_holders(own: Training, state: State) -> Iterator[str]:
    """Warn if a few rows account for most variation in y, as with rare events or one huge claim.

    They must do so by three measures: y itself, the Pearson residuals, and the gradient. The second
    clears rows whose large weights match their precisions. The third clears an event in a tiny
    exposure, which has a huge rate but no more influence than any other event.
    """
    raw, gradient = own.weights * np.square(own.y - np.median(own.y)), np.square(state.slopes)
    pearson = gradient / np.maximum(own.loss.information(state.linear), 1e-300)
    count = max(map(holders, (raw, pearson, gradient)))
    if count <= min(_FEW_HOLDERS, _SMALL_SHARE * len(own.y)) and own.recipe.rule != "lam":
        yield (
            f"about {count:.0f} of the {len(own.y):,} rows hold most of the variation in y, so "
            "real effects may be missed. If their values or their weights are outliers, cap those"
            + (', or take family="huber"' if own.loss.is_quadratic else "")
        )


def _imbalance(own: Training, state: State) -> Iterator[str]:
    """Warn if the fitted total is far from the observed one. Only a canonical link preserves it."""
    if not own.family.has_link or own.family.size_argument:
        return
    excess = own.by_unit(own.weights * (own.loss.means(state.linear) - own.y))
    total, error = (own.weights * own.y).sum(), np.sqrt(np.square(excess).sum())
    if abs(excess.sum()) > max(_IMBALANCE * total, _IMBALANCE_ERRORS * error):
        balance = 1 + excess.sum() / total
        yield f"the fitted total is {balance:.2f} times the observed one: rebase the rates"


def _misfit(model: AdditiveModel, own: Training, state: State) -> Iterator[str]:
    """Warn of an offset on the wrong scale, and of mostly zero amounts under Huber's loss."""
    if own.rows.offset is not None and own.recipe.rule != "lam":
        plain = own.loss_at(own.rows._replace(offset=None), own.y, own.weights, own.weights.sum())
        flat = plain.deviances(np.full(len(own.y), plain.constant())).sum()
        if model.solution.deviance > _MISFIT * flat > 0:
            yield (
                "with its offset, the model fits far worse than a constant does without: an offset "
                f"must be on the scale of the link, which is {own.family.link_name}"
            )
    if own.family.is_robust and np.mean(own.y == 0) > 0.5 and own.y.min() == 0:
        missed = own.loss.y - state.linear
        if _MISFIT * (own.weights @ missed) > own.weights @ own.y:
            yield 'y is mostly 0, and the rest are taken for outliers: try family="tweedie"'


def _wrong_directions(model: AdditiveModel, own: Training, state: State) -> Iterator[str]:
    """Warn of a monotone feature whose forbidden steps would explain more than its term does."""
    if not any(own.basis.directions):
        return
    total = own.loss.information(state.linear).sum()
    for owner, (feature, way) in enumerate(zip(own.features, own.basis.directions, strict=True), 1):
        pull = _clear_pull(own, owner, -way * state.slopes) if way else 0.0
        if pull and pull / total > model.importances[owner,]:
            what = "y" if own.rows.times is None else "the hazard"
            what = what if model.classes is None else f"the odds of {model.classes.tolist()[1]!r}"
            verb = ("fall" if way > 0 else "rise") + "s" * (model.classes is None)
            yield (
                f"the data say that {what} {verb} "
                f"with {feature.name!r}, which its monotone constraint forbids: check the sign"
            )


def _free_terms(model: AdditiveModel, own: Training, state: State) -> Iterator[str]:
    """Warn if unpenalised terms cause separation, or if an unpenalised line clearly misfits."""
    if 0 not in own.prices.values():
        return
    if own.family.has_link and np.ptp(own.problem.state(model.path.solutions[0]).linear) > _ENDLESS:
        yield (
            "the free terms separate the rows with events from those without, so some of their "
            "estimates are infinite: give them a penalty"
        )
    by_label = state.slopes.reshape(own.n_labels, -1)
    for owner, feature in enumerate(own.features, 1):
        is_line = feature.is_free and feature.axis and feature.shape == "line"
        if (
            is_line
            and own.recipe.shapes != "line"
            and any(_clear_pull(own, owner, way * each) for way in (-1, 1) for each in by_label)
        ):
            yield (
                f"the free feature {feature.name!r} is fitted as a line, but its effect clearly is "
                "not one, which can bias the other terms: list its cuts in bins, or penalise it"
            )


def _far_values(own: Training) -> Iterator[str]:
    """Warn if one extreme value dominates a feature's variance.

    A line or a hinge would be fitted to that one row. Steps, which "auto" has, would not.
    """
    ramps = own.basis.ramps
    ends = ramps.points[[ramps.first, ramps.last]]
    shares = np.square((ends - ramps.mean) / ramps.scale).max(axis=0) / len(own.y)
    for ramp in np.flatnonzero((shares > _DOMINATING) & (ramps.n_bends == 0)).tolist():
        feature = own.features[ramps.owner[ramp] - 1]
        if feature.has_own_steps or sparse.issparse(own.rows.values):
            continue
        if feature.axis and len(np.unique(own.rows.slot(ramps.slot[ramp]))) > _FEW_BINS:
            far = ends[np.abs(ends[:, ramp] - ramps.mean[ramp]).argmax(), [ramp]]
            yield (
                f"one value of {feature.name!r}, {feature.axis.scale.values(far)[0]}, holds nearly "
                "all its variance, and so sets its slope: correct it, cap it, or make it special"
            )


def _clear_pull(own: Training, owner: int, slopes: Floats) -> float:
    """The gradient's largest product with a rising step or line, or 0 if it is not significant."""
    if (step := _most_opposed(own, owner, slopes)) is None:
        return 0.0
    pull = own.by_unit(slopes * step)
    return float(pull.sum() * (pull.sum() > _OPPOSED * np.sqrt(np.square(pull).sum())))


def _most_opposed(own: Training, owner: int, slopes: Floats) -> Floats | None:
    """The feature's standardised step with the largest gradient, or its line, at each row."""
    feature, steps, ramps = own.features[owner - 1], own.steps, own.basis.ramps
    if feature.n_values == 1 and feature.points is not None:
        return ramps_at(ramps, own.rows.values).columns(np.flatnonzero(ramps.owner == owner)[:1])[0]
    listed = steps.starts[owner] + np.arange(feature.n_values)
    shares = steps.mean[listed]
    sums = np.bincount(own.codes[owner], slopes, feature.n_bins)[: len(listed)]
    if not len(usable := np.flatnonzero(np.minimum(shares, 1 - shares) > _SMALLEST_SIDE)):
        return None
    spreads = np.sqrt(np.maximum(shares * (1 - shares), 1e-12))
    best = usable[((sums[::-1].cumsum()[::-1] - shares * sums.sum()) / spreads)[usable].argmax()]
    return np.asarray(steps.values(listed[[best]], own.codes[owner][None])[0] / spreads[best])


def _counts_as_weights(own: Training) -> Iterator[str]:
    """Warn if the weights look like the counts of a contingency table.

    Cross-validation would leave out whole cells of the table, and so find no effect.
    """
    has_labels = own.family.name in ("binomial", "cox", "multinomial") and not (own.y % 1).any()
    are_counts = own.weights.mean() >= _ROWS_PER_BIN * own.copies and not (own.weights % 1).any()
    is_table = all(f.n_bins <= _FEW_BINS and (not f.axis or f.axis.is_exact) for f in own.features)
    if has_labels and are_counts and is_table and not own.recipe.sigma:
        yield (
            "each row is taken for one observation, whatever its weight, so effects may be missed: "
            "if the weights are counts of independent rows, give sigma=1"
        )


def _too_few_rows(model: AdditiveModel, own: Training) -> Iterator[str]:
    """Warn if there is about one row per bin, so that the score cannot tell effects from noise."""
    bins = sum(feature.n_bins for feature in own.features)
    if own.recipe.sigma or any(
        f.axis and (f.n_bins > _FEW_BINS or f.points is not None) for f in own.features
    ):
        return
    if own.family.size_argument:
        is_wide = model.sigma_**2 > _OVERDISPERSED
        if is_wide and len(own.y) <= _ROWS_PER_BIN * bins and not np.isin(own.y, (0, 1)).all():
            yield (
                "so few rows cannot tell effects from overdispersion, and much may be smoothed "
                "away: if they are sums of independent counts, give sigma=1"
            )
    elif len(own.y) <= bins and own.recipe.rule != "lam" and _is_poor(model):
        yield (
            f"{len(own.y):,} different rows are too few to tell effects from noise, so the fit may "
            "be far off: give sigma, if it is known"
        )


def _uneven_noise(model: AdditiveModel, own: Training, state: State) -> Iterator[str]:
    """Warn if the noise level varies greatly with a feature.

    One lambda serves all rows, so the noisiest rows set it, and effects among the others are lost.
    """
    ratios = {}
    if (
        own.family.has_link
        or not own.rows.has_bins
        or model.solution.deviance <= _NONE_LEFT * model.path.solutions[0].deviance
    ):
        return
    squares = np.square(state.slopes) / own.loss.weights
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


def _is_poor(model: AdditiveModel) -> bool:
    """Whether even the best fit would leave much of the deviance of new rows."""
    return bool(model.path.scores.min() > _MUCH_LEFT * model.path.scores[0])
