"""Random analyses whose truth is known, each judged against it.

    python tests/truths.py FIRST LAST

runs those seeds, prints the ones that are wrong, warned about or refused, and counts them.

A feature joins by a line in `table_analysis`, `rows_analysis` or `features_analysis`. A new kind of
model is a function like those, with seeds of its own in `analysis`, so that the others keep theirs.
"""

import re
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from planted import planted
from reference import amounts
from scipy import spatial, special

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
    "crash": "(?!)",
}
# The most that the RMS error may be, over that of the best fit on the path and a plain smoother's.
# Chance decides among fits that differ by a few parameters' worth of noise, so both get that added.
OVER_PATH, OVER_SMOOTHER, SPARE_PARAMETERS = 1.5, 2.0, 8
# Where the best fit clearly gains on the constant and the raw data, a share of that gain is due.
CLEAR_PARAMETERS, LEAST_GAIN = 4, 0.25
LEAST_COVERAGE = 0.8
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
    path: list[np.ndarray]
    """The fits among which the analysis could have chosen."""


class Analysis(NamedTuple):
    description: str
    run: Callable[[], Result]
    sigma: float
    observed: np.ndarray
    truth: np.ndarray
    weights: np.ndarray
    places: np.ndarray
    """Each observation's coordinates, for the plain smoother."""


class Verdict(NamedTuple):
    faults: dict[str, float]
    warnings: list[str]
    refusal: str = ""
    lazy_failures: dict[str, bool] | None = None
    """Whether the constant and the raw data would have failed, if the truth is not flat."""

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
    if any(rises) and min(surface.shape) > 1:
        return {"monotone": rises}
    steps = np.diff(surface, axis=0)
    if (signs := 1 * (steps > 0).all(axis=1) - (steps < 0).all(axis=1)).any():
        return {"monotone": (signs, 0)}
    positions = tuple(np.cumsum(rng.uniform(0.7, 1.3, length)) for length in surface.shape)
    factors = rng.uniform(0.5, 2, np.subtract(surface.shape, 1))
    return pick(rng, {"spacing": positions}, {"penalty_factors": factors})


def own_path(chosen, refit):
    """The images along the selection's path, and with all its lambdas scaled together."""
    fit, images = chosen.fit, [each.image for each in chosen.path]
    for scale in 2.0 ** np.array([-4, -3, -2, -1, 1, 2, 3, 5]):
        names = "lam", "lam_rows", "lam_cols", "lam_edges", "lam_smooth"
        lambdas = {name: (scale * np.array(getattr(fit, name))).tolist() for name in names}
        with warnings.catch_warnings(action="ignore"):
            images.append(refit(lam_factors=fit.lam_factors or None, **lambdas).image)
    return images


def as_series(value):
    """A single line's arrays, and those in a dict, as 1-D."""
    if isinstance(value, dict):
        return {name: as_series(each) for name, each in value.items()}
    return value.ravel() if isinstance(value, np.ndarray) else value


def table_analysis(rng):
    family, design, surface = (pick(rng, *each) for each in (FAMILIES, DESIGNS, SURFACES))
    length = rng.integers(30, 150)
    lines = {"one row": (1, length), "one column": (length, 1)}
    shape = lines.get(design, tuple(rng.integers(10, 27, 2)))
    i, j = np.indices(shape)
    seen = DESIGNS[design](i, j, rng)
    linear = SURFACES[surface]((i + 0.5) / shape[0], (j + 0.5) / shape[1])
    (extras,) = rng.spawn(1)
    wraps = surface in ("step", "blocks", "hill") and shape[1] > 1 and extras.random() < 0.2
    if wraps:
        linear = np.roll(linear, shape[1] // 2, axis=1)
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
    known = 0.5 * extras.standard_normal(shape) * (extras.random() < 0.12)
    observed, mean, sigma, sizes = draw(family, linear + effects + known, weights, rng)
    if known.any():  # measurements come in any unit
        is_linked = family not in ("gaussian", "huber")
        unit = 1 if is_linked else np.ptp(mean) / np.ptp(linear + effects + known)
        options["offset"] = unit * known
    y = np.where(seen, observed, np.nan)
    if family in ("poisson", "binomial"):
        y, options["exposure" if family == "poisson" else "trials"] = np.rint(y * sizes), sizes
        if sigma > 1 or rng.random() < 0.3:
            options["sigma"] = "auto"

    is_series = design in lines and extras.random() < 0.6
    if options["method"] in ("sure", "bic", "cv"):
        if wraps:
            options["wrap"] = False, True
        elif not is_series and rng.random() < 0.15:
            options |= true_structure(linear, rng)
        if penalty == "edges" and not is_series and extras.random() < 0.3:
            options["along"] = "lam_edges"
    if is_series:
        y, options = y.ravel(), as_series(options) | {"wrap": "wrap" in options}
    model = {k: v for k, v in options.items() if k not in ("penalty", "method", "along", "sigma")}

    def run():
        chosen = tv.select(y, **options)
        band, cutoff = tv.intervals(chosen), {"sigma": chosen.sigma} if family == "huber" else {}
        path = own_path(chosen, lambda **lambdas: tv.fit(y, **lambdas, **model, **cutoff))
        images = chosen.fit.image, band.low, band.high, mean, *path
        fitted, low, high, truth, *path = (image.reshape(shape)[seen] for image in images)
        return Result(chosen.sigma, fitted, low, high, truth, path)

    run.call = y, options
    words = (
        " x ".join(map(str, y.shape)),
        design,
        surface,
        terms,
        family,
        penalty,
        options["method"],
    )
    named = "monotone", "spacing", "penalty_factors", "offset", "wrap", "along"
    words += tuple(name for name in named if options.get(name, False) is not False)
    cells = (image[seen] for image in (observed, mean, weights * sizes))
    return Analysis(", ".join(words), run, sigma, *cells, np.argwhere(seen))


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
        path = [fit.image[tuple(bins)] for fit in model.selection_.path]
        return Result(model.selection_.sigma, model.predict(X), *ends, means[cells], path)

    words = f"{count} rows", features, surface, *map(str, options.values())
    return Analysis(", ".join(words), run, sigma, y, mean, weights * sizes, X)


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
        path = [model.at(lam).predict(X) for lam in model.path_.lam[::3]]
        return Result(model.sigma_, model.predict(X), *model.predict_interval(X).T, mean, path)

    words = f"{count} rows of many features", effects, extra, *map(str, options.items())
    places = X[list("abcde")].rank().to_numpy()
    return Analysis(", ".join(words), run, sigma, y, mean, weights * sizes, places)


KINDS = [table_analysis] * 6 + [rows_analysis]


def analysis(seed):
    rng = np.random.default_rng([29, seed])
    return features_analysis(rng) if seed % 10 == 9 else pick(rng, *KINDS)(rng)


def plain_smoother(case):
    """The weighted mean of the k nearest observations, or of all, with k by leave-one-out."""
    y, weights = case.observed, case.weights
    nearest = spatial.KDTree(case.places).query(case.places, min(len(y), 200))[1]
    is_other = nearest != np.arange(len(y))[:, None]
    sums, totals = (
        (values[nearest] * is_other).cumsum(axis=1) for values in (weights * y, weights)
    )
    sums = np.c_[sums[:, 1:], weights @ y - weights * y]
    totals = np.c_[totals[:, 1:], weights.sum() - weights]
    k = (weights @ (y[:, None] - sums / totals) ** 2).argmin()
    return (sums[:, k] + weights * y) / (totals[:, k] + weights)


def error_of(case, values):
    return np.sqrt(np.average((values - case.truth) ** 2, weights=case.weights))


def lazy_fits(case):
    return {"constant": np.average(case.observed, weights=case.weights), "raw data": case.observed}


def allowed_error(case, path):
    parameter = error_of(case, case.observed) ** 2 / len(case.truth)
    best, plain, lazy = (
        min(error_of(case, fit) ** 2 for fit in fits)
        for fits in (path, [plain_smoother(case)], lazy_fits(case).values())
    )
    spare = SPARE_PARAMETERS * parameter
    limits = [OVER_PATH**2 * (best + spare), OVER_SMOOTHER**2 * (plain + spare)]
    if lazy - best > CLEAR_PARAMETERS * parameter:
        limits.append(lazy - LEAST_GAIN * (lazy - best))
    return np.sqrt(min(limits))


def faults_of(case, result, allowed):
    """By name, the measures that are wrong."""
    ratio, error = result.sigma / case.sigma, error_of(case, result.fitted) / allowed
    coverage = np.mean((result.low <= result.covered) & (result.covered <= result.high))
    measures = {
        "sigma": (ratio, 0.5 < ratio < 2),
        "error": (error, error <= 1),
        "coverage": (coverage, coverage >= LEAST_COVERAGE),
    }
    return {name: round(float(value), 2) for name, (value, fine) in measures.items() if not fine}


def is_own_refusal(error):
    """Whether a `raise` in the package made it, and not a library or a slip."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = Path(tv.__file__).parent in Path(last.filename).parents
    return isinstance(error, ValueError) and is_ours and last.line.startswith("raise ValueError")


def judge(case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = case.run()
        except Exception as error:
            return Verdict({} if is_own_refusal(error) else {"crash": 1}, [], repr(error))
    allowed = allowed_error(case, [result.fitted, *result.path])
    failures = {name: error_of(case, fit) > allowed for name, fit in lazy_fits(case).items()}
    said = [str(warning.message) for warning in caught]
    return Verdict(
        faults_of(case, result, allowed), said, "", failures if np.ptp(case.truth) else None
    )


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:])
    counts, lazy = Counter(), Counter()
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
        if verdict.lazy_failures:
            lazy.update(
                ["not flat", *(name for name, fails in verdict.lazy_failures.items() if fails)]
            )
        if set(found) - {"warned only about holes"}:
            said = verdict.refusal, *(text[:70] for text in verdict.warnings)
            print(seed, found, case.description, verdict.faults, *said, flush=True)
    print(f"{last - first} analyses:", ", ".join(f"{n} {label}" for label, n in counts.items()))
    for name in ("constant", "raw data"):
        print(f"The {name} would fail {lazy[name]} of the {lazy['not flat']} that are not flat")
