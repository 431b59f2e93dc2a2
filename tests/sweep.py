"""Random analyses, each held to what must be true of any result.

    python tests/sweep.py FIRST LAST [SMALLEST LARGEST]

runs those seeds, with that many cells to a side, and prints the ones that fail or are slow.
"""

import sys
import time
import warnings

import numpy as np
from reference import amounts
from scipy import special

import tv2dpath as tv

FAMILIES = ["gaussian", "poisson", "binomial", "huber", "tweedie", "gamma"]


def holes(kind, shape, rng):
    down, across = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    return {
        "none": down < 0,
        "scattered": rng.random(shape) < 0.2,
        "block": (abs(down - 0.45) < 0.15) & (abs(across - 0.35) < 0.2),
        "triangle": down + across >= 1,
        "future": across > 0.75,
        "line": np.indices(shape)[0] == shape[0] // 2,
    }[kind]


def case(seed, sides=(4, 14)):
    """The data and the options of `select`."""
    rng = np.random.default_rng([19, seed])
    shape = tuple(rng.integers(sides[0], sides[1] + 1, 2).tolist())
    down, across = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    truths = [0 * down, tv.datasets.blocks(shape), np.sin(3 * down + 2 * across), down * across]
    truth, family = truths[rng.integers(4)], FAMILIES[seed % len(FAMILIES)]
    options = {"family": family, "penalty": rng.choice(["mixed", "edges", "smooth", "auto"])}
    rules = ["sure", "sure", "bic", "cv"] + ["cv_1se", "quantile"] * (options["penalty"] == "mixed")
    options["method"] = rng.choice(rules)
    weights = np.ones(shape)
    if rng.random() < 0.3:
        options["weights"] = weights = 10 ** rng.uniform(-1, 1, shape)
    if family == "poisson":
        options["exposure"] = rng.choice([0.03, 0.5, 5, 1e4]) * rng.uniform(0.5, 2, shape)
        y = rng.poisson(options["exposure"] * np.exp(truth)) * 1.0
    elif family == "binomial":
        options["trials"] = rng.choice([1, 2, 10, 1000])
        y = rng.binomial(options["trials"], special.expit(truth - rng.choice([0, 4]))) * 1.0
    elif family in ("tweedie", "gamma"):
        dispersion = rng.choice([0.01, 0.3, 2]) / weights
        y = amounts(np.exp(truth), dispersion, 2 if family == "gamma" else 1.5, rng)
        y *= rng.choice([1e-3, 1, 1e5])
    else:
        y = truth + rng.choice([0, 0.05, 1]) * rng.standard_normal(shape) / np.sqrt(weights)
        y += (family == "huber") * rng.choice([10, 1e20]) * (rng.random(shape) < 0.02)
    if family in ("poisson", "binomial") and rng.random() < 0.2:
        options["sigma"] = "auto"
    kind = rng.choice(["none", "none", "scattered", "block", "triangle", "future", "line"])
    y[holes(kind, shape, rng)] = np.nan
    if options["method"] in ("sure", "bic", "cv"):
        if rng.random() < 0.2:
            options["monotone"] = tuple(rng.integers(-1, 2, 2).tolist())
        if rng.random() < 0.15:
            options["spacing"] = tuple(np.cumsum(10 ** rng.uniform(-1, 1, n)) for n in shape)
        if rng.random() < 0.15:
            options["penalty_factors"] = rng.choice(
                [0, 0.5, 3, np.inf], np.subtract(shape, 1), p=[0.03, 0.4, 0.4, 0.17]
            )
    if rng.random() < 0.12:
        options["offset"] = rng.choice([0.1, 1.5]) * rng.standard_normal(shape)
    is_plain = not {"spacing", "penalty_factors"} & options.keys()
    if options["method"] in ("sure", "bic", "cv") and is_plain:
        if rng.random() < 0.12:
            options["wrap"] = tuple((rng.random(2) < 0.6).tolist())
        if rng.random() < 0.1:
            options["monotone"] = rng.integers(-1, 2, shape[0] - 1), 0
        if options["penalty"] == "edges" and rng.random() < 0.2:
            options["along"] = "lam_edges"
    if is_plain and not {"wrap", "monotone", "along"} & options.keys() and rng.random() < 0.12:
        y, options = y.ravel(), {k: v.ravel() if np.ndim(v) else v for k, v in options.items()}
    return y, {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}


def check(y, options):
    """Returns whether the fit converged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        chosen = tv.select(y, **options)
        chosen.summary()
    fit, scores, seen = chosen.fit, chosen.scores, ~np.isnan(y)
    kinds = {warning.category for warning in caught}
    assert not any(issubclass(kind, RuntimeWarning) for kind in kinds), str(caught[0].message)
    assert np.isfinite(fit.image).all(), "the fit is not finite"
    assert 0 <= fit.df <= seen.sum() and scores.df.between(0, seen.sum() + 1e-6).all(), "df"
    assert np.isfinite(scores["cv" if "cv" in options["method"] else "bic"]).all(), "scores"
    assert options["method"] != "sure" or np.isfinite(scores.sure).all(), "scores"
    variance = chosen.sigma**2 / np.min(options.get("weights", 1))
    assert not (scores.sure < -3 * variance - 1e-9).any(), "an estimated error far below zero"
    assert fit.converged or tv.ConvergenceWarning in kinds, "a silent failure"
    for axis, sign in enumerate(options.get("monotone", ())):
        steps = np.moveaxis(np.diff(fit.surface, axis=axis), axis, 1)
        assert (sign * steps >= 0).all(), "it is not monotone"
    observed = y / options.get("exposure", options.get("trials", 1))
    low, high = np.nanmin(observed), np.nanmax(observed)
    inside = abs(fit.image - (low + high) / 2).max() <= 1.51 * (high - low) + 1e-5
    inside |= "offset" in options  # which is part of the image
    assert inside or any(issubclass(kind, tv.ModelWarning) for kind in kinds), "a silent stray fill"
    assert options["family"] != "huber" or abs(fit.image).max() < 1e3, "a code was kept"
    return fit.converged


if __name__ == "__main__":
    first, last, *sides = map(int, sys.argv[1:])
    failed = unconverged = 0
    for seed in range(first, last):
        y, options = case(seed, sides or (4, 14))
        start = time.perf_counter()
        try:
            trouble = "" if check(y, options) else "did not converge, and said so"
            unconverged += bool(trouble)
        except Exception as error:
            trouble, failed = repr(error), failed + 1
        if (seconds := time.perf_counter() - start) > 60:
            trouble = f"{trouble} took {seconds:.0f} s"
        if trouble:
            named = [value for value in options.values() if isinstance(value, str)]
            print(seed, y.shape, *named, trouble, flush=True)
    print(f"{last - first} cases: {failed} failed, and {unconverged} did not converge")
