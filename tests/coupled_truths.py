"""Random analyses of censored times and of many labels, on the features of `row_truths`.

    python tests/coupled_truths.py FIRST LAST [OPTION=VALUE ...]

For survival the error is the variance of the log hazard ratio about the true one, times the share
of events. For labels it is the mean deviance of the true probabilities from the predicted ones.
An analysis is wrong by the rule of `row_truths`. The rivals are the constant and boosting.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import row_truths
from planted import censored, labelled
from row_truths import COLUMNS, CURVES, FRESH, Verdict, features_and_effect, log_uniform
from scipy.special import rel_entr, softmax
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from tv2dpath.estimators import AdditiveClassifier, AdditiveSurvival

OPTIONS = {}, {}, {"pairs": 0}, {"shapes": "auto", "pairs": 0}, {"max_knots": 40}


def judge(seed, **options):
    """Even seeds are of survival. Also returns the case in words."""
    rng = np.random.default_rng([44, seed])
    count, columns = log_uniform(rng, 100, 2500), rng.choice(COLUMNS)
    shape, size = rng.choice(list(CURVES), p=[0.16, 0.28, 0.28, 0.28]), rng.choice([0.4, 0.8, 1.5])
    X, effect = features_and_effect(rng, count + FRESH, shape, columns)
    options = OPTIONS[rng.integers(len(OPTIONS))] | {"unseen": "ignore"} | options
    words = f"{'labels' if seed % 2 else 'survival'}, {count} x {X.shape[1]}, {shape}, {columns}"
    with warnings.catch_warnings(record=True, action="always") as caught:
        error, rivals, coverage = (_labels if seed % 2 else _survival)(
            X[:count], X[count:], (size * effect).clip(-4, 4), rng, options
        )
    ratio = (error + 0.01) / (min(rivals.values()) + 0.01)
    return f"{words}, {options}", Verdict(
        error, rivals, ratio, coverage, [str(w.message) for w in caught]
    )


def _survival(X, new, linear, rng, options):
    y, strata = censored(linear[: len(X)], rng), rng.integers(0, rng.choice([1, 3]), len(X))
    y["time"] *= 1 + strata
    if rng.random() < 0.3:
        y["time"] = np.ceil(100 * y.time)
    model, truth = AdditiveSurvival(**options).fit(X, y, strata=strata), linear[len(X) :]
    low, high = model.predict_interval(new).T + linear[: len(X)].mean()
    # Given the baseline, Cox's model is Poisson's. This rival is told the true one.
    exposure = y.time / (1 + strata) / (100 if (y.time % 1 == 0).all() else 1)
    boosting = HistGradientBoostingRegressor("poisson", early_stopping=True, random_state=0)
    both = pd.get_dummies(pd.concat([X, new])).to_numpy(float)
    boosted = np.log(
        boosting.fit(both[: len(X)], y.event / exposure, exposure).predict(both[len(X) :])
    )
    error, constant, rival = (
        y.event.mean() * np.var(truth - x) for x in (model.predict(new), 0, boosted)
    )
    return (
        error,
        {"constant": constant, "boosting": rival},
        np.mean((low <= truth) & (truth <= high)),
    )


def _labels(X, new, linear, rng, options):
    count = rng.integers(3, 6)
    scores = np.outer(linear, np.linspace(-1, 1, count)) + rng.normal(0, 0.5, count)
    y, truth = labelled(scores[: len(X)], rng), softmax(scores[len(X) :], axis=1)
    model = AdditiveClassifier(**options).fit(X, y)
    guesses = {
        "ours": model.predict_proba(new),
        "constant": np.unique(y, False, False, True)[1] / len(y),
    }
    if np.unique(y, return_counts=True)[1].min() > 1:
        boosting = HistGradientBoostingClassifier(early_stopping=True, random_state=0)
        both = pd.get_dummies(pd.concat([X, new])).to_numpy(float)
        guesses["boosting"] = boosting.fit(both[: len(X)], y).predict_proba(both[len(X) :])
    errors = {
        k: 2 * rel_entr(truth[:, model.classes_], x).sum(axis=1).mean() for k, x in guesses.items()
    }
    return errors.pop("ours"), errors, 1.0


if __name__ == "__main__":
    row_truths.report(judge, sys.argv[1:])
