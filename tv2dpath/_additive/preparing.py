"""From the checked rows to what a fit may use: their features, pairs and penalty factors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._maths.compiled import Ints
from .active_set import ActiveSet
from .basis import Basis
from .coupled_errors import information_of
from .design import Prices, RowDesign
from .folds import lies_at_a_limit
from .inputs import Frame, Matrix, Wish
from .knot_design import KnotDesign
from .partitions import Partitions
from .recipe import Recipe
from .robust import first_sigma
from .rows import Rows
from .solver import MOST_KNOTS
from .ties import Ties
from .training import Training

_ALIASED = 1e-9  # an atom is aliased if less mean square remains after regression on the others


def training_of(
    table: Frame | Matrix | Partitions,
    rows: Rows,
    recipe: Recipe,
    listed: Ints | None,
    n_labels: int,
) -> Training:
    """Bin and check the rows, and return them with the atoms that a fit may use.

    `listed` has the pairs that the user allows. None allows all.
    """
    names, prices = table.names, recipe.prices(table.names)
    directions, shapes = recipe.directions(names), recipe.shapes_by_feature(names)
    is_free = [prices.get((owner,)) == 0 for owner in range(1, len(names) + 1)]
    pairs = _pairs(recipe, listed, prices, directions, shapes)
    is_paired = np.isin(np.arange(len(names)) + 1, pairs).tolist()
    asked = recipe.bins_by_feature(names), recipe.special_codes(names), shapes, is_free, is_paired
    wishes = [Wish(*each, recipe.is_short) for each in zip(*asked, strict=True)]
    features, binned = table.binned(rows.picks, rows.weights, wishes)
    basis = Basis.laid_out(features, directions).measured(binned, rows.weights, recipe.standardize)
    binned = binned._replace(offset=rows.offset, times=rows.times)
    facts = (rows.y, rows.weights, rows.groups, rows.copies)
    training = Training(recipe, basis, pairs, binned, *facts, prices=prices, n_labels=n_labels)
    _check_features(training, wishes)
    _check_free_terms(training, wishes)
    if recipe.loss.is_robust:
        sigma = recipe.sigma * math.sqrt(rows.copies) if recipe.sigma else first_sigma(training)
        training = replace(training, robust_sigma=sigma)
    return training


def afresh(training: Training) -> Training:
    """The training data as `training_of` gave it, without anything chosen from the target."""
    recipe, features = training.recipe.by_names(training.features), training.features
    names = [feature.name for feature in features]
    prices, shapes = recipe.prices(names), recipe.shapes_by_feature(names)
    pairs = _pairs(recipe, recipe.listed_pairs(names), prices, training.basis.directions, shapes)
    basis = training.basis.measured(training.rows, training.weights, recipe.standardize)
    sigma = training.robust_sigma if recipe.sigma or not recipe.loss.is_robust else None
    if recipe.loss.is_robust:
        sigma = sigma or first_sigma(training)
    training = replace(training, robust_sigma=sigma, label_factors=None)
    return replace(training, basis=basis, pairs=pairs, prices=prices)


def _pairs(
    recipe: Recipe,
    listed: Ints | None,
    prices: Prices,
    directions: Sequence[int],
    shapes: list[str],
) -> Ints:
    """The pairs that a fit may use. Unpenalised pairs are always included.

    A pair with a monotone feature needs that feature's steps for its corrections. The shapes
    "line" and "bends" have no steps.
    """
    pairs = np.column_stack(np.triu_indices(len(shapes), 1)) + 1 if listed is None else listed
    free = np.array([key for key, price in prices.items() if len(key) == 2 and not price], np.int64)
    lacking = [
        j for j, way in enumerate(directions, 1) if way and shapes[j - 1] in ("line", "bends")
    ]
    if listed is not None and np.isin(pairs, lacking).any():
        raise ValueError('a monotone feature in a listed pair needs the shape "steps" or "auto"')
    pairs = pairs[~np.isin(pairs, lacking).any(axis=1)]
    return np.unique(np.vstack([np.sort(pairs), free]), axis=0) if len(free) else pairs


def _check_features(training: Training, wishes: list[Wish]) -> None:
    is_named = isinstance(training.recipe.shapes, Mapping)
    for feature, way, wish in zip(
        training.features, training.basis.directions, wishes, strict=True
    ):
        if way and not feature.is_ordered:
            raise ValueError(
                f"the feature {feature.name!r} is a category with no order, and cannot be monotone"
            )
        if (
            is_named
            and feature.axis is None
            and feature.n_values
            and wish.shape in ("line", "bends")
        ):
            raise ValueError(
                f"the feature {feature.name!r} is a category, and so cannot take the shape "
                f"{wish.shape!r}: make it a number"
            )


def _check_free_terms(training: Training, wishes: list[Wish]) -> None:
    """Refuse unpenalised terms that cannot be estimated.

    Without a penalty, a level that has no event would get an infinite effect.
    """
    free = [owners for owners, price in training.prices.items() if not price]
    for owners in free:
        features = [training.features[owner - 1] for owner in owners]
        name, cells = ":".join(f.name for f in features), np.zeros(len(training.y), np.int64)
        for owner, feature in zip(owners, features, strict=True):
            is_banded = feature.axis is None or isinstance(wishes[owner - 1].bins, list)
            if training.basis.directions[owner - 1]:
                raise ValueError(f"the term {name!r} cannot be both free and monotone")
            if len(owners) == 2 and not (is_banded or feature.n_values <= 2):
                raise ValueError(
                    f"the free pair {name!r} needs bins to list the cuts of {feature.name!r}"
                )
            codes = training.codes[owner].astype(np.int64)
            is_sloped = len(owners) == 1 and not feature.has_own_steps
            cells = cells * feature.n_bins + (
                codes * (codes >= feature.n_values) if is_sloped else codes
            )
        order = np.argsort(cells, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
        for rows in (rows for rows in parts if lies_at_a_limit(training.y[rows], training.family)):
            what = f"in which y is always {training.y[rows[0]]:g}"
            what = "with one label only" if training.n_labels > 1 else what
            what = what if training.rows.times is None else "with no event"
            raise ValueError(
                f"the free term {name!r} has a level or a band {what}, so its effect would be "
                "infinite: merge that with another, or give the term a small penalty factor"
            )
        if training.n_labels > min(len(np.unique(training.y[rows])) for rows in parts):
            raise ValueError(
                f"the free term {name!r} has a level or a band that lacks one of the labels, so "
                "its effect would be infinite: merge that with another, or give the term a small "
                "penalty factor"
            )
    if free:
        _check_free_atoms(training, free)


def _check_free_atoms(training: Training, free: list[tuple[int, ...]]) -> None:
    """Refuse unpenalised atoms that are too many or collinear: they are not identifiable."""
    design = RowDesign(training.basis, training.rows, training.pairs, training.prices)
    atoms, most = design.free_atoms(), min(len(training.y), MOST_KNOTS)
    if (count := len(atoms.first) * max(training.n_labels - 1, 1)) > most:
        raise ValueError(
            f"the free terms need {count:,} coefficients, and these rows allow {most:,}: give some "
            "of them a penalty"
        )
    owners = [tuple(j for j in pair if j) for pair in training.basis.owners(atoms).tolist()]
    upper = ActiveSet(design.gram(training.loss.weights), atoms, np.zeros(len(owners))).upper
    if training.rows.times is not None and count > 1:  # only what varies within risk sets counts
        knots = KnotDesign(design, Ties(atoms, np.arange(count)), np.zeros(count))
        hessian = information_of(training, knots, np.zeros(len(training.y)))[0]
        upper[1:, 1:] = np.linalg.cholesky(hessian + _ALIASED / 10 * np.eye(count - 1))
    strata = " or the strata" * (training.rows.times is not None)
    aliased = [owners[k] for k in np.flatnonzero(np.diag(upper) ** 2 < _ALIASED)]
    for term in (*aliased, *(term for term in free if term not in owners)):
        name = ":".join(training.features[owner - 1].name for owner in term)
        raise ValueError(
            f"the free term {name!r} is constant, has an empty cell, or follows from other free "
            f"terms{strata}, so its effect cannot be estimated: give it a penalty, or leave it out"
        )
