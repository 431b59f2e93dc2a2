"""Random analyses whose truth is known, each judged against it.

    python tests/truths.py FIRST LAST

runs those seeds, prints the ones that are wrong, warned about or refused, and counts them.

A feature joins by a line in `table_analysis`, `rows_analysis` or `features_analysis`. A new kind of
model is a function like those, with seeds of its own in `analysis`, so that the others keep theirs.
"""

import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from planted import planted
from reference import amounts
from scipy import special

import tv2dpath as tv
from tv2dpath.estimators import AdditiveRegressor, SurfaceRegressor

FAMILIES = ["gaussian", "gaussian", "huber", "poisson", "binomial", "tweedie", "gamma"]
DESIGNS = {
    "complete": lambda i, j, rng: i >= 0,
    "scattered": lambda i, j, rng: rng.random(i.shape) > 0.25,
    "sparse": lambda i, j, rng: rng.random(i.shape) < rng.uniform(0.15, 0.4),
    "block": lambda i, j, rng: (abs(i / len(i) - 0.45) > 0.2) | (abs(j / len(j.T) - 0.4) > 0.2),
    "triangle": lambda i, j, rng: i / len(i) + j / len(j.T) < 1,
    "band": lambda i, j, rng: abs(i / len(i) - j / len(j.T)) < 0.2,
    "checkerboard": lambda i, j, rng: (i + j) % 2 == 0,
    "alternate rows": lambda i, j, rng: i % 2 == 0,
    "alternate columns": lambda i, j, rng: j % 2 == 0,
    "lattice": lambda i, j, rng: (i % 2 == 0) & (j % 2 == 0),
    "one row": lambda i, j, rng: i >= 0,
    "one column": lambda i, j, rng: rng.random(i.shape) > 0.1,
}
SURFACES = {
    "flat": lambda u, v: 0 * u,
    "step": lambda u, v: 1.0 * (u > 0.45) * (v > 0.35),
    "blocks": lambda u, v: 1.0 * (abs(u - 0.5) < 0.3) * (abs(v - 0.4) < 0.2) - 0.5 * (u + v > 1.3),
    "plane": lambda u, v: 0.6 * u + 0.5 * v,
    "wave": lambda u, v: 0.6 * np.sin(4 * u + 3 * v),
    "hill": lambda u, v: np.exp(-8 * ((u - 0.4) ** 2 + (v - 0.55) ** 2)),
}
# The warnings that name each fault. A wrong sigma spoils the rest, so it stands for them too.
DOUBTS_SIGMA = r"give sigma|sigma=|a sigma of|noise looks correlated"
NAMED_BY = {
    "sigma": DOUBTS_SIGMA,
    "error": DOUBTS_SIGMA + "|smoothed|did not converge",
    "coverage": DOUBTS_SIGMA + "|smoothed|did not converge",
}
# These speak of the missing cells, and only the observed ones are judged.
ABOUT_HOLES = r"extrapolation|do not determine the fit|keeps imputed values closer"


class Result(NamedTuple):
    """For each observation, but for sigma."""

    sigma: float
    fitted: np.ndarray
    low: np.ndarray
    high: np.ndarray
    covered: np.ndarray
    """The truth that the intervals are for."""


class Analysis(NamedTuple):
    description: str
    run: Callable[[], Result]
    sigma: float
    observed: np.ndarray
    truth: np.ndarray
    weights: np.ndarray


class Verdict(NamedTuple):
    faults: dict[str, float]
    warnings: list[str]
    refusal: str = ""

    @property
    def silent_faults(self):
        said = " ".join(self.warnings)
        return [name for name in self.faults if not re.search(NAMED_BY[name], said, re.I)]

    @property
    def is_flagged(self):
        return bool(self.refusal) or any(not re.search(ABOUT_HOLES, w) for w in self.warnings)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw(family, linear, weights, rng):
    """Observations on the scale of the mean, that mean, their sigma, and their sizes."""
    unit, sizes = pick(rng, 1e-4, 1.0, 1.0, 1e5), np.ones(linear.shape)
    if family in ("gaussian", "huber"):
        sigma = unit * pick(rng, 0.05, 0.2, 0.5, 1.0)
        mean = unit * (linear + pick(rng, -3.0, 1000.0))
        y = mean + sigma * rng.standard_normal(mean.shape) / np.sqrt(weights)
        wild = (rng.random(mean.shape) < 0.03) * (family == "huber")
        return y + 15 * sigma * wild * rng.choice([-1, 1], mean.shape), mean, sigma, sizes
    if family in ("tweedie", "gamma"):
        power, dispersion = 2 if family == "gamma" else 1.5, pick(rng, 0.0025, 0.05, 0.3, 1.0)
        y = unit * amounts(np.exp(linear), dispersion / weights, power, rng)
        return y, unit * np.exp(linear), (dispersion * unit ** (2 - power)) ** 0.5, sizes
    dispersion = pick(rng, 1, 1, 4, 16)
    if family == "poisson":
        mean = np.exp(linear)
        sizes = pick(rng, 1.0, 10, 300) * dispersion * rng.uniform(0.5, 2, mean.shape)
        expected = sizes * mean
        if dispersion > 1:  # negative binomial
            expected = rng.gamma(expected / (dispersion - 1), dispersion - 1)
        return rng.poisson(expected) / sizes, mean, dispersion**0.5, sizes
    trials = pick(rng, 1, 10, 200) if dispersion == 1 else 25 * dispersion
    share = mean = special.expit(linear - pick(rng, 0, 2))
    if dispersion > 1:  # beta-binomial
        total = (trials - dispersion) / (dispersion - 1)
        share = rng.beta(total * mean, total * (1 - mean))
    return rng.binomial(trials, share) / trials, mean, dispersion**0.5, trials * sizes


def draw_terms(kind, seen, rng):
    """Their part of the linear predictor, and the arguments that name them."""
    linear, options = np.zeros(seen.shape), {}
    if kind in ("covariate", "both"):
        options["covariates"] = {"x": (x := rng.standard_normal(seen.shape))}
        linear += pick(rng, 0.1, 0.7) * x
    if kind in ("factor", "both", "small levels"):
        count = int(seen.sum() / pick(rng, 1.5, 2, 3)) if kind == "small levels" else 5
        levels = rng.integers(0, count, seen.shape)
        levels[seen] = rng.permutation(np.arange(seen.sum()) % count)
        options["factors"] = {"level": levels}
        linear += pick(rng, 0.2, 0.8) * rng.standard_normal(count)[levels]
    if kind == "cohorts":
        options["factors"] = ["diagonals"]
        linear += 0.3 * rng.standard_normal(sum(seen.shape))[np.subtract(*np.indices(seen.shape))]
    return linear, options


def true_structure(surface, rng):
    """A constraint that the surface obeys, or a spacing or penalty factors that do it no favour."""
    rises = tuple(int((np.diff(surface, axis=axis) >= 0).all()) for axis in (0, 1))
    if any(rises):
        return {"monotone": rises}
    positions = tuple(np.cumsum(rng.uniform(0.7, 1.3, length)) for length in surface.shape)
    factors = rng.uniform(0.5, 2, np.subtract(surface.shape, 1))
    return pick(rng, {"spacing": positions}, {"penalty_factors": factors})


def table_analysis(rng):
    family, design, surface = (pick(rng, *each) for each in (FAMILIES, DESIGNS, SURFACES))
    length = rng.integers(30, 150)
    lines = {"one row": (1, length), "one column": (length, 1)}
    shape = lines.get(design, tuple(rng.integers(10, 27, 2)))
    i, j = np.indices(shape)
    seen = DESIGNS[design](i, j, rng)
    linear = SURFACES[surface]((i + 0.5) / shape[0], (j + 0.5) / shape[1])
    if design not in lines and rng.random() < 0.15:
        surface += " with row effects"
        linear = linear + 0.4 * rng.standard_normal((shape[0], 1))
    kinds = ["covariate", "factor", "both", "small levels"] + ["cohorts"] * (design not in lines)
    terms = pick(rng, *kinds) if rng.random() < 0.35 else "no terms"
    effects, options = draw_terms(terms, seen, rng)
    penalty = pick(rng, "mixed", "mixed", "mixed", "edges", "smooth", "auto")
    rules = ["sure"] * 4 + ["bic", "cv"]
    if penalty == "mixed" and not options:
        rules += ["cv_1se", "quantile"]
    options |= {"family": family, "penalty": penalty, "method": pick(rng, *rules)}
    weights = np.ones(shape)
    if family not in ("poisson", "binomial") and rng.random() < 0.25:
        options["weights"] = weights = 10 ** rng.uniform(-0.5, 0.5, shape)
    observed, mean, sigma, sizes = draw(family, linear + effects, weights, rng)
    y = np.where(seen, observed, np.nan)
    if family in ("poisson", "binomial"):
        y, options["exposure" if family == "poisson" else "trials"] = np.rint(y * sizes), sizes
        if sigma > 1 or rng.random() < 0.3:
            options["sigma"] = "auto"

    if options["method"] in ("sure", "bic", "cv") and rng.random() < 0.15:
        options |= true_structure(linear, rng)

    def run():
        chosen = tv.select(y, **options)
        band = tv.intervals(chosen)
        cells = (image[seen] for image in (chosen.fit.image, band.low, band.high, mean))
        return Result(chosen.sigma, *cells)

    run.call = y, options
    words = f"{shape[0]} x {shape[1]}", design, surface, terms, family, penalty, options["method"]
    words += tuple({"monotone", "spacing", "penalty_factors"} & options.keys())
    cells = (image[seen] for image in (observed, mean, weights * sizes))
    return Analysis(", ".join(words), run, sigma, *cells)


def rows_analysis(rng):
    family, surface, count = pick(rng, *FAMILIES), pick(rng, *SURFACES), pick(rng, 60, 300, 3000)
    features = pick(rng, "continuous", "continuous", "levels", "correlated")
    X = rng.random((count, 2))
    if features == "levels":
        X = (np.floor(8 * X) + 0.5) / 8
    if features == "correlated":
        X[:, 1] = (X[:, 0] + X[:, 1]) / 2
    weights = np.ones(count)
    if family not in ("poisson", "binomial") and rng.random() < 0.25:
        weights = 10 ** rng.uniform(-0.5, 0.5, count)
    y, mean, sigma, sizes = draw(family, SURFACES[surface](*X.T), weights, rng)
    options = {"family": family, "penalty": pick(rng, "mixed", "auto")}
    options |= pick(rng, {}, {}, {"bins": 12})

    def run():
        model = SurfaceRegressor(**options).fit(X, y, weights * sizes)
        # An interval is for the mean of its cell.
        bins = [np.searchsorted(e[1:-1], x) for e, x in zip(model.bin_edges_, X.T, strict=True)]
        cells = np.unique(bins, axis=1, return_inverse=True)[1].ravel()
        means = np.bincount(cells, weights * sizes * mean) / np.bincount(cells, weights * sizes)
        ends = model.predict_interval(X).T
        return Result(model.selection_.sigma, model.predict(X), *ends, means[cells])

    words = f"{count} rows", features, surface, *map(str, options.values())
    return Analysis(", ".join(words), run, sigma, y, mean, weights * sizes)


def features_analysis(rng):
    family, count = pick(rng, *(f for f in FAMILIES if f != "huber")), pick(rng, 300, 1500, 6000)
    effects = pick(rng, "steps", "smooth", "none")
    X, linear = planted(count, rng, effects == "smooth")
    linear, extra = 0.5 * linear * (effects != "none"), pick(rng, "", "holes", "levels", "twins")
    if extra == "holes":
        X.loc[holes := rng.random(count) < 0.2, "f"] = np.nan
        linear = linear + 0.4 * holes
    if extra == "levels":
        X["zip"] = (levels := rng.integers(0, count // 10, count)).astype(str)
        linear = linear + pick(rng, 0.0, 0.3) * rng.standard_normal(count)[levels]
    if extra == "twins":
        X["copy"], X["near"] = X.a, X.c + 0.1 * rng.random(count)
    weights = np.ones(count)
    if family not in ("poisson", "binomial") and rng.random() < 0.25:
        weights = 10 ** rng.uniform(-0.5, 0.5, count)
    y, mean, sigma, sizes = draw(family, linear, weights, rng)
    options = {"family": family} | pick(
        rng, {}, {}, {}, {"method": "cv"}, {"pairs": 3}, {"monotone": {"f": 1}}
    )

    def run():
        model = AdditiveRegressor(**options).fit(X, y, weights * sizes)
        return Result(model.sigma_, model.predict(X), *model.predict_interval(X).T, mean)

    words = f"{count} rows of many features", effects, extra, *map(str, options.items())
    return Analysis(", ".join(words), run, sigma, y, mean, weights * sizes)


KINDS = [table_analysis] * 6 + [rows_analysis]


def analysis(seed):
    rng = np.random.default_rng([29, seed])
    return features_analysis(rng) if seed % 10 == 9 else pick(rng, *KINDS)(rng)


def faults_of(case, result):
    """By name, the measures that are wrong."""

    def error(values):
        return np.sqrt(np.average((values - case.truth) ** 2, weights=case.weights))

    raw, flat = error(case.observed), error(np.average(case.observed, weights=case.weights))
    ratio, fitted = result.sigma / case.sigma, error(result.fitted)
    coverage = np.mean((result.low <= result.covered) & (result.covered <= result.high))
    measures = {
        "sigma": (ratio, 0.5 < ratio < 2),
        "error": (fitted / raw, fitted <= max(0.6 * raw, 1.5 * min(raw, flat))),
        "coverage": (coverage, coverage >= 0.6),
    }
    return {name: round(float(value), 2) for name, (value, fine) in measures.items() if not fine}


def judge(case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            faults, refusal = faults_of(case, case.run()), ""
        except ValueError as error:
            faults, refusal = {}, str(error)
    return Verdict(faults, [str(warning.message) for warning in caught], refusal)


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:])
    counts = Counter()
    for seed in range(first, last):
        start = time.perf_counter()
        verdict = judge(case := analysis(seed))
        seconds = time.perf_counter() - start
        labels = {
            "wrong in silence": verdict.silent_faults,
            "wrong, and said so": verdict.faults and not verdict.silent_faults,
            "refused or warned about": verdict.is_flagged,
            "warned only about holes": verdict.warnings and not verdict.is_flagged,
            "over 10 s": seconds > 10,
        }
        counts.update(found := [label for label, holds in labels.items() if holds])
        if set(found) - {"warned only about holes"}:
            said = verdict.refusal, *(text[:70] for text in verdict.warnings)
            print(seed, found, case.description, verdict.faults, *said, flush=True)
    print(f"{last - first} analyses:", ", ".join(f"{n} {label}" for label, n in counts.items()))
