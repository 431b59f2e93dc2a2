"""Random analyses of rows whose truth is known, judged against plain rivals.

    python tests/row_truths.py FIRST LAST [OPTION=VALUE ...]

The error of a model is the mean deviance of the true means from its predictions, on fresh rows.
An analysis is wrong if its error is over 1.5 times the best rival's, with a hundredth of the noise
added to both, or if its 95% intervals cover under 80% of those means. No warning excuses it.
"""

import ast
import sys
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from planted import drawn
from scipy.special import expit, rel_entr
from sklearn import ensemble, linear_model
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import GroupKFold

from tv2dpath.estimators import AdditiveRegressor

FRESH = 3000
POWERS = {"gaussian": 0, "poisson": 1, "tweedie": 1.5, "gamma": 2}
FAMILIES = (*POWERS, "binomial")
CURVES = {
    "none": lambda z, rng: 0 * z,
    "lines": lambda z, rng: z,
    "curves": lambda z, rng: np.cos(rng.uniform(0.8, 2.2) * z + rng.uniform(0, 2 * np.pi)),
    "steps": lambda z, rng: rng.normal(size=3)[np.searchsorted(np.sort(rng.normal(0, 0.6, 2)), z)],
}
COLUMNS = "plain", "correlated", "long tails", "few values", "holes", "rare levels", "many levels"
HAZARDS = "none", "none", "weights", "outliers", "rare events", "strong", "groups", "copies"


@dataclass
class Analysis:
    """The first `count` rows are fitted. The rest are fresh, and only their means are used."""

    words: str
    family: str
    X: Any
    mean: Any
    count: int
    y: Any
    weights: Any
    groups: Any
    """What a careful analyst would keep together, though copies are not declared to the model."""
    fresh_offset: Any
    arguments: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)


class Verdict(NamedTuple):
    error: float
    rivals: dict
    ratio: float
    coverage: float
    warnings: list

    @property
    def is_wrong(self):
        return self.ratio > 1.5 or self.coverage < 0.8


def log_uniform(rng, low, high):
    return int(low * (high / low) ** rng.random())


def features_and_effect(rng, total, shape, columns):
    """X, and an effect of a few of its columns with a standard deviation of 1, or none."""
    width = log_uniform(rng, 1, 25)
    latent = rng.normal(size=(total, width))
    if columns == "correlated":
        latent = 0.45 * latent + 0.9 * rng.normal(size=(total, 1))
    if columns == "few values":
        latent = np.rint(1.3 * latent).clip(-3, 3)
    X = pd.DataFrame(2.5**latent if columns == "long tails" else latent).add_prefix("x")
    effect = np.zeros(total)
    for j in range(active := rng.integers(1, min(width, 6) + 1)):
        source = X.iloc[:, j].clip(upper=10).to_numpy() if shape == "lines" else latent[:, j]
        part = CURVES[shape](source, rng)
        part = rng.choice([-1.2, -0.7, 0.7, 1.2]) * (part - part.mean()) / (part.std() or 1)
        if columns == "holes":
            X.iloc[gone := rng.random(total) < rng.uniform(0.05, 0.4), j] = np.nan
            part[gone] = rng.normal() * (shape != "none")
        effect += part
    if shape in ("curves", "steps") and active > 1 and columns != "holes" and rng.random() < 0.4:
        effect += 1.8 * (latent[:, 0] < 0.2) * (latent[:, 1] > -0.2)
    if columns.endswith("levels"):
        count = rng.integers(6, 30) if columns == "rare levels" else rng.integers(40, 300)
        odds = np.arange(1.0, count + 1) ** (-1.5 if columns == "rare levels" else -0.5)
        X["kind"] = (kind := rng.choice(count, total, p=odds / odds.sum())).astype(str)
        effect += rng.choice([0, 0.7]) * effect.std() * rng.normal(size=count)[kind]
    return X, (effect - effect.mean()) / (effect.std() or 1)


def analysis(seed):
    rng = np.random.default_rng([40, seed])
    family, count = FAMILIES[seed % 5], log_uniform(rng, 100, 4000)
    shape = rng.choice(list(CURVES), p=[0.16, 0.28, 0.28, 0.28])
    columns, hazard = rng.choice(COLUMNS), rng.choice(HAZARDS)
    X, effect = features_and_effect(rng, count + FRESH, shape, columns)
    has_log = family not in ("gaussian", "binomial")
    size = rng.choice([0.5, 1, 2]) * (3 if hazard == "strong" else 1)
    linear = (0.4 * size * effect).clip(-3, 3) if has_log else size * effect
    if hazard == "rare events" and family in ("poisson", "binomial", "tweedie"):
        rate = max(0.02, 10 / count) ** (2 if family == "tweedie" else 1) / 16 ** (
            family == "tweedie"
        )
        linear += np.log(rate / np.exp(linear).mean())
    mean = np.exp(linear) if has_log else expit(linear) if family == "binomial" else linear
    weights, rows, fresh = np.ones(count), np.arange(count), np.arange(count, count + FRESH)
    if hazard == "weights":
        weights = rng.lognormal(0, 1.5, count)
        weights = np.ceil(weights) if family == "binomial" else weights
    y, groups, arguments = drawn(family, linear[:count], rng, weights)[0], rows, {}
    if hazard == "outliers" and family == "gaussian":
        y += (rng.random(count) < 0.01) * rng.choice([-12, 12], count)
    if hazard == "outliers" and has_log:
        y, mean = y * (1 + 14 * (rng.random(count) < 0.01)), 1.14 * mean
    if hazard == "copies":
        rows = groups = rng.permutation(rows.repeat(rng.integers(1, 7, count)))
        y, weights = y[rows], weights[rows]
    if hazard == "groups":  # four visits each, of which about half repeat the first one's result
        rows = groups = arguments["groups"] = rows.repeat(4)
        again = drawn(family, linear[rows], rng)[0]
        y, weights = np.where(rng.random(len(rows)) < 0.6, y[rows], again), weights[rows]
    options = [{}, {}, {}, {}, {"pairs": 2}, {"pairs": 0}, {"shapes": "auto"}][rng.integers(7)]
    twist, offset = rng.integers(8), np.zeros(count + FRESH)
    if twist == 0:
        arguments["offset"] = (offset := 0.5 * linear)[rows]
    if twist == 1 and columns == "holes":
        X["x0"], options["special"] = X.x0.fillna(-99), {"x0": [-99]}
    is_straight = shape in ("none", "lines")  # as a free feature is taken to be
    if twist == 2 and count > 300 and hazard != "rare events" and is_straight:
        options["penalty_factors"] = {"x0": 0}
    if twist > 4 and family == "gaussian" and hazard == "outliers":
        options["family"] = "huber"
    if twist == 3:
        options |= [
            {"max_knots": 30},
            {"max_bands": 8, "min_share": 0.02},
            {"max_terms": 8, "relax": False},
        ][seed % 3]
        options["base"] = "largest"
    words = f"{family}, {count} x {X.shape[1]}, {shape}, {columns}, {hazard}, {options}"
    every = np.append(rows, fresh)
    X = X.iloc[every].reset_index(drop=True)
    return Analysis(
        words,
        family,
        X,
        mean[every],
        len(rows),
        y,
        weights,
        groups,
        offset[fresh],
        arguments,
        options,
    )


def deviance(family, y, fitted, weights=None):
    if family == "binomial":
        fitted = fitted.clip(1e-12, 1 - 1e-12)
        return 2 * np.average(rel_entr(y, fitted) + rel_entr(1 - y, 1 - fitted), weights=weights)
    fitted = fitted.clip(1e-12) if POWERS[family] else fitted
    return mean_tweedie_deviance(y, fitted, sample_weight=weights, power=POWERS[family])


def fit_rival(model, X, y, weights, new):
    """A classifier gets each row twice: with its successes, and with its failures."""
    if not hasattr(model, "predict_proba"):
        return model.fit(X, y, sample_weight=weights).predict(new)
    both = np.append(weights * y, weights * (1 - y))
    rows = np.flatnonzero(both)
    model.fit(X[rows % len(y)], rows < len(y), sample_weight=both[rows])
    return model.predict_proba(new)[:, 1]


def boosting(case):
    """It gets one row of each group, since its early stopping would be misled by the others."""
    X = case.X.copy()
    options = {"early_stopping": True, "max_iter": 200, "random_state": 0}
    if "kind" in X:
        places = X.kind[: case.count].value_counts().index[:250].get_indexer(X.kind)
        X["kind"] = np.where(places < 0, np.nan, places)
        options["categorical_features"] = [X.columns.get_loc("kind")]
    if case.family == "binomial":
        model = ensemble.HistGradientBoostingClassifier(**options)
    else:
        loss = {"gaussian": "squared_error", "gamma": "gamma"}.get(case.family, "poisson")
        model = ensemble.HistGradientBoostingRegressor(loss=loss, **options)
    X, rows = X.to_numpy(float), np.unique(case.groups, return_index=True)[1]
    return fit_rival(model, X[rows], case.y[rows], case.weights[rows], X[case.count :])


def glm(case):
    """With a ridge that three folds choose."""
    numbers = case.X.select_dtypes("number")
    numbers = (
        ((numbers - numbers.mean()) / numbers.std()).fillna(0).join(numbers.isna(), rsuffix="?")
    )
    X = pd.get_dummies(numbers.join(case.X.select_dtypes(exclude="number"))).to_numpy(float)
    X, family, y, weights = X[:, np.ptp(X, axis=0) > 0], case.family, case.y, case.weights

    def predicted(ridge, rows, new):
        if family == "binomial":
            model = linear_model.LogisticRegression(C=1 / ridge)
        else:
            alpha = ridge / weights[rows].sum()
            model = linear_model.TweedieRegressor(power=POWERS[family], alpha=alpha)
        return fit_rival(model, X[rows], y[rows], weights[rows], X[new])

    def held_out(ridge):
        folds = GroupKFold(3).split(y, groups=case.groups)
        return sum(deviance(family, y[b], predicted(ridge, a, b), weights[b]) for a, b in folds)

    ridge = min([0.3, 5, 80, 3000], key=held_out)
    return predicted(ridge, slice(case.count), slice(case.count, None))


def constant(case):
    return np.full(FRESH, np.average(case.y, weights=case.weights))


def noise_of(case):
    """The dispersion of a row of the mean weight."""
    return (0.5 if case.family in ("tweedie", "gamma") else 1) / case.weights.mean()


def judge(case, rivals=(constant, boosting), **options):
    new, truth, errors = case.X[case.count :], case.mean[case.count :], {}
    model = AdditiveRegressor(
        **{"family": case.family, "unseen": "ignore"} | case.options | options
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(case.X[: case.count], case.y, case.weights, **case.arguments)
    error = deviance(case.family, truth, model.predict(new, case.fresh_offset))
    (low, high) = model.predict_interval(new, offset=case.fresh_offset).T
    for rival in rivals:
        with warnings.catch_warnings(action="ignore"):
            try:
                errors[rival.__name__] = deviance(case.family, truth, rival(case))
            except ValueError:  # too few events for its own split
                continue
    ratio = (error + noise_of(case) / 100) / (min(errors.values()) + noise_of(case) / 100)
    coverage = np.mean((low <= truth) & (truth <= high))
    return Verdict(error, errors, ratio, coverage, [str(each.message) for each in caught])


def report(judged, words):
    """`judged` takes a seed and options, and gives the case in words and its verdict."""
    given = {k: ast.literal_eval(v) for k, v in (word.split("=") for word in words[2:])}
    verdicts = []
    for seed in range(int(words[0]), int(words[1])):
        case, verdict = judged(seed, **given)
        verdicts.append(verdict)
        if verdict.is_wrong or verdict.warnings:
            found = f"{verdict.ratio:.2f} times the best rival, covers {verdict.coverage:.2f}"
            print(seed, case, found, *(text[:60] for text in verdict.warnings), flush=True)
    wrong, warned = sum(v.is_wrong for v in verdicts), sum(bool(v.warnings) for v in verdicts)
    ratio = np.exp(np.mean(np.log([v.ratio for v in verdicts])))
    coverage = np.mean([v.coverage for v in verdicts])
    print(f"{len(verdicts)} analyses: {wrong} wrong, {warned} warned", end="; ")
    print(f"error {ratio:.2f} times the best rival's; coverage {coverage:.3f}")


def _judged(seed, **given):
    case, rivals = analysis(seed), (constant, boosting, *[glm] * ("shapes" in given))
    return case.words, judge(case, rivals, **given)


if __name__ == "__main__":
    report(_judged, sys.argv[1:])
