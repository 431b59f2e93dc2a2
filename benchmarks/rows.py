"""The model of many features, against explainable boosting and histogram gradient boosting."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import ensemble
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error

from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

from .common import heading, row, say, timed

FAMILIES = {
    "concrete": "gaussian",
    "california": "gaussian",
    "diamonds": "gaussian",
    "bike": "gaussian",
    "adult": "binomial",
    "datacar": "poisson",
    "fremtpl2": "poisson",
}
EBM_LOSSES = {  # mean test deviances of the explainable boosting machine with 4 bags
    "autompg": 5.780,
    "churn": 0.3125,
    "german": 1.014,
    "skillcraft": 0.05580,
    "concrete": 17.45,
    "credit": 0.8723,
    "wine": 0.4295,
    "pima": 1.045,
    "ames": 5.986e8,
}
LOSSES = {"gaussian": mean_squared_error, "binomial": log_loss, "poisson": mean_poisson_deviance}


def split(folder, name, most=40_000, seed=0):
    """X, y and the weights of three quarters of the rows, and of the rest."""
    table = pd.read_csv(Path(folder, "rows", f"{name}.csv.gz"))
    table = table.iloc[np.random.default_rng(seed).permutation(len(table))[:most]]
    weights = table.pop("exposure").to_numpy() if "exposure" in table else np.ones(len(table))
    y, cut = table.pop("y").to_numpy() / weights, 3 * len(table) // 4
    X = table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "category"))
    return (X[:cut], y[:cut], weights[:cut]), (X[cut:], y[cut:], weights[cut:])


def models(family):
    if family == "binomial":
        found = [AdditiveClassifier(), ensemble.HistGradientBoostingClassifier(random_state=0)]
    else:
        loss = "poisson" if family == "poisson" else "squared_error"
        found = [
            AdditiveRegressor(family),
            ensemble.HistGradientBoostingRegressor(loss, random_state=0),
        ]
    if find_spec("interpret"):
        from interpret import glassbox

        kind = glassbox.ExplainableBoostingRegressor
        kind = glassbox.ExplainableBoostingClassifier if family == "binomial" else kind
        options = {"objective": "poisson_deviance"} if family == "poisson" else {}
        found.append(kind(outer_bags=4, n_jobs=1, **options))
    return found


def measure(model, family, train, test, repeats=1):
    """The test loss and the seconds."""
    with warnings.catch_warnings(action="ignore"):
        seconds, _ = timed(lambda: model.fit(*train[:2], sample_weight=train[2]), repeats, 20)
    guess = model.predict_proba(test[0])[:, 1] if family == "binomial" else model.predict(test[0])
    return LOSSES[family](test[1], guess, sample_weight=test[2]), seconds


def run(folder):
    """Run it with OMP_NUM_THREADS=1, since the explainable machine gets one core."""
    if folder is None or not find_spec("interpret"):
        say("rows: this case needs --tables, and the package interpret-core")
        return
    AdditiveRegressor().fit(*split(folder, "concrete")[0])  # compile off the clock
    columns = "Loss over EBM's", "Boosting's over EBM's", "Knots", "Ours (s)", "Boosting", "EBM"
    heading("Many features", "Data", *columns)
    found = []
    for name, family in FAMILIES.items():
        parts, each = split(folder, name), models(family)
        losses, seconds = np.transpose([measure(model, family, *parts) for model in each])
        found.append([*(losses[:2] / losses[2]), *seconds])
        row(name, *(f"{x:.3f}" for x in found[-1][:2]), each[0].terms_.n_knots.sum(), *seconds)
    ratios, seconds = np.exp(np.log(found)[:, :2].mean(axis=0)), np.sum(found, axis=0)[2:]
    row("In all", *(f"{x:.3f}" for x in ratios), "", *seconds)


def small(folder):
    """Nine sets of under 7,000 rows. The explainable machine's losses are for this same split."""
    if folder is None:
        say("rows-small: this case needs --tables")
        return
    heading("Small sets", "Data", "Steps over EBM", "Time (s)", "Auto over EBM", "Time (s)")
    found = []
    for name, reference in EBM_LOSSES.items():
        X = pd.read_csv(Path(folder, "rows", f"{name}.csv.gz")).sample(frac=1, random_state=0)
        y, cut = X.pop("y"), 3 * len(X) // 4
        family = "binomial" if y.nunique() == 2 else "gaussian"
        parts, cells = [(X[rows], y[rows], None) for rows in (slice(cut), slice(cut, None))], []
        for shapes in ("steps", "auto"):
            model = models(family)[0].set_params(shapes=shapes, unseen="ignore")
            loss, seconds = measure(model, family, *parts)
            cells += [loss * (2 if family == "binomial" else 1) / reference, seconds]
        found.append(cells)
        row(name, *(f"{x:.3f}" for x in cells))
    row("Geometric mean", *(f"{x:.3f}" for x in np.exp(np.log(found).mean(axis=0))))
