"""Cox's model and the multinomial one, against their peers."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss

from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor, AdditiveSurvival

from .common import heading, row, say, timed


def halves(folder, name, seed):
    """Three quarters of the rows, and the rest."""
    table = pd.read_csv(Path(folder, "rows", f"{name}.csv.gz")).sample(frac=1, random_state=seed)
    return table[: 3 * len(table) // 4], table[3 * len(table) // 4 :]


def gain(linear, time, event):
    """In twice the log partial likelihood over no effects, for each event."""
    is_at_risk = time >= time[event, None]
    logs = linear[event] - np.log(is_at_risk @ np.exp(linear) / is_at_risk.sum(axis=1))
    return 2 * logs.mean()


def cohorts(folder):
    if folder is None or not find_spec("sksurv"):
        say("cohorts-cox: this case needs --tables, and the package scikit-survival")
        return
    from sksurv.ensemble import GradientBoostingSurvivalAnalysis
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    heading("The gain on three splits", "Cohort", "Steps", "Auto", "Linear Cox", "Boosting")
    for name in ("rotterdam", "nwtco", "gbsg"):
        found = []
        for seed in range(3):
            train, test = halves(folder, f"survival_{name}", seed)
            y = np.rec.fromarrays([train.event > 0, train.time], names=["event", "time"])
            X = pd.concat([train, test]).drop(columns=["time", "event"])
            dummies, cut = pd.get_dummies(X, drop_first=True, dtype=float), len(train)
            models = [(AdditiveSurvival(shapes=shapes), X) for shapes in ("steps", "auto")]
            models += [(CoxPHSurvivalAnalysis(alpha=1), dummies)]
            models += [(GradientBoostingSurvivalAnalysis(random_state=0), dummies)]
            with warnings.catch_warnings(action="ignore"):
                guesses = [model.fit(x[:cut], y).predict(x[cut:]) for model, x in models]
            found.append(
                [gain(x, test.time.to_numpy(), test.event.to_numpy() > 0) for x in guesses]
            )
        row(name, *np.mean(found, axis=0).tolist())


def speed():
    """Ten features, of which five act. The Poisson fit is given the true, constant baseline."""
    heading("Cox's model on many rows", "Rows", "Cox (s)", "Poisson (s)", "Ratio")
    for count in (10_000, 100_000, 1_000_000):
        random = np.random.default_rng(0)
        X = random.normal(size=(count, 10))
        linear = (X[:, 0] > 0) / 2 + 0.4 * np.sin(X[:, 1]) + 0.3 * X[:, 2]
        linear += (X[:, 3] > 0) * (X[:, 4] > 0) / 2
        time, end = random.exponential(np.exp(-linear)), random.exponential(size=count)
        y = pd.DataFrame({"time": np.minimum(time, end), "event": time < end})
        cox = timed(lambda X=X, y=y: AdditiveSurvival().fit(X, y), 5, 20)[0]
        poisson = AdditiveRegressor("poisson")
        peer = timed(lambda X=X, y=y, m=poisson: m.fit(X, y.event / y.time, y.time), 5, 20)[0]
        row(f"{count:,}", cox, peer, cox / peer)


def labels(folder):
    """The binary models' probabilities are scaled to sum to 1."""
    if folder is None or not find_spec("interpret"):
        say("labels: this case needs --tables, and the package interpret-core")
        return
    from interpret.glassbox import ExplainableBoostingClassifier

    heading("Log loss on five splits", "Data", "Ours", "A model for each label", "EBM", "Boosting")
    for name in ("vehicle", "glass"):
        found = []
        for seed in range(5):
            X, new = halves(folder, name, seed)
            y, truth = X.pop("y"), new.pop("y")
            names = np.unique(y)
            models = AdditiveClassifier(), ExplainableBoostingClassifier(outer_bags=4, n_jobs=1)
            models += (HistGradientBoostingClassifier(early_stopping=True, random_state=0),)
            with warnings.catch_warnings(action="ignore"):
                guesses = [model.fit(X, y).predict_proba(new) for model in models]
                each = [AdditiveClassifier().fit(X, y == k).predict_proba(new)[:, 1] for k in names]
            guesses.insert(1, np.transpose(each / np.sum(each, axis=0)))
            found.append([log_loss(truth, guess, labels=names) for guess in guesses])
        row(name, *np.mean(found, axis=0).tolist())
