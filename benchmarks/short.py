"""Short models, against the lasso stopped at the same size and fastsparsegams' L0 models."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

from .common import heading, row, say, timed
from .rows import EBM_LOSSES, LOSSES

SETS = *EBM_LOSSES, "california", "adult", "diamonds", "bike"
SIZES = 10, 25
_CUTS, _MOST_PEER_ROWS = 32, 12_000
_RISKS = {"Seniority": -1, "Income": -1, "Assets": -1, "Price": -1}
_RISKS |= dict.fromkeys(["Time", "Expenses", "Debt", "Amount"], 1)


def parts(folder, name, seed=0):
    """The family, and X, y and the weights of three quarters of the rows and of the rest."""
    X = pd.read_csv(Path(folder, "rows", f"{name}.csv.gz")).sample(frac=1, random_state=seed)
    y, cut = X.pop("y"), 3 * len(X) // 4
    family = "poisson" if "exposure" in X else "binomial" if y.nunique() == 2 else "gaussian"
    weights = X.pop("exposure").to_numpy() if family == "poisson" else np.ones(len(X))
    y = 1.0 * (y == min(y)).to_numpy() if family == "binomial" else y.to_numpy() / weights
    return family, (X[:cut], y[:cut], weights[:cut]), (X[cut:], y[cut:], weights[cut:])


def fitted(family, train, **options):
    """The seconds and the model."""
    with warnings.catch_warnings(action="ignore"):
        return timed(lambda: AdditiveRegressor(family, unseen="ignore", **options).fit(*train), 1)


def keeper(family, train, test, full):
    """From predictions of the test rows to the share of the full model's gain that they keep."""

    def loss(guess):
        return LOSSES[family](test[1], guess, sample_weight=test[2])

    constant = loss(np.full(len(test[1]), np.average(train[1], weights=train[2])))
    gain = constant - loss(full.predict(test[0]))
    return lambda guess: (constant - loss(guess)) / gain


def stopped(model, size):
    """The last fit of its path that has at most this many knots, found by bisection."""
    path = model.path_
    high, low = path.lam[path.n_knots <= size].min(), path.lam[path.n_knots > size].max()
    for _ in range(6 if low < high else 0):
        middle = np.sqrt(high * low)
        high, low = (middle, low) if len(model.at(middle).knots()) <= size else (high, middle)
    return model.at(high)


def by_l0(family, train, test):
    """Pairs of a count of knots and the test predictions, from steps at quantiles and levels."""
    import fastsparsegams

    X, count = pd.concat([train[0][:_MOST_PEER_ROWS], test[0]]), len(test[1])
    columns = [pd.get_dummies(X.select_dtypes(exclude="number").assign(none="")), X.isna()]
    for _, x in X.select_dtypes("number").items():
        cuts = np.unique(x[:-count].quantile(np.arange(1, _CUTS) / _CUTS))
        columns.append(x.to_numpy()[:, None] > cuts)
    steps, y = np.hstack(columns).astype(float), train[1][:_MOST_PEER_ROWS]
    steps, is_binary = steps[:, steps[:-count].std(axis=0) > 0], family == "binomial"
    options = {"penalty": "L0L2", "num_gamma": 3, "gamma_max": 0.1 + 9.9 * is_binary}
    options |= {"loss": "Logistic" if is_binary else "SquaredError", "max_support_size": 30}
    found = fastsparsegams.fit(np.asfortranarray(steps[:-count]), y, **options)
    for coefficients, intercepts in zip(found.coeffs, found.intercepts, strict=True):
        for b, intercept in zip(coefficients.toarray().T, intercepts, strict=True):
            linear = steps[-count:] @ b + intercept
            yield np.count_nonzero(b), expit(linear) if is_binary else linear


def run(folder):
    """fastsparsegams gets the choice that is best on the test rows."""
    if folder is None or not find_spec("fastsparsegams"):
        say("short: this case needs --tables, and the package fastsparsegams")
        return
    fitted(*parts(folder, "concrete")[:2], shapes="auto", max_knots=3, lam=1)  # compile
    names = [f"{who}, {size}" for size in SIZES for who in ("Ours", "Stopped lasso", "L0")]
    heading("The share of the gain that is kept", "Data", *names, "Time over the full fit's")
    found = []
    for name in SETS:
        family, train, test = parts(folder, name)
        (seconds, full), steps = fitted(family, train, shapes="auto"), fitted(family, train)[1]
        kept, peers = keeper(family, train, test, full), list(by_l0(family, train, test))
        cells, times = [], []
        for size in SIZES:
            time, short = fitted(family, train, shapes="auto", max_knots=size)
            cells += [kept(model.predict(test[0])) for model in (short, stopped(steps, size))]
            cells.append(max(kept(guess) for count, guess in peers if count <= size))
            times.append(time / seconds)
        found.append([*cells, max(times)])
        row(name, *(f"{x:.2f}" for x in found[-1]))
    row("Mean", *(f"{x:.3f}" for x in np.mean(found, axis=0)))


def filing(folder):
    """A monotone scorecard of credit, and a tariff of fremtpl2."""
    if folder is None:
        say("filing: this case needs --tables")
        return
    heading("A scorecard", "Split", "Knots", "Slope", "AUC", "The full model's", "Time over that's")
    found = []
    for seed in range(5):
        (X, y, _), test = parts(folder, "credit", seed)[1:]
        full = AdditiveClassifier(unseen="ignore")
        card = AdditiveClassifier(0, monotone=_RISKS, max_terms=12, max_bands=5, unseen="ignore")
        times = [timed(lambda m=m, X=X, y=y: m.fit(X, y), 2)[0] for m in (card, full)]
        ours, theirs = card.assess(*test), full.assess(*test)
        found.append([len(card.knots()), ours.slope, ours.auc, theirs.auc, times[0] / times[1]])
        row(seed, *found[-1])
    row("Mean", *np.mean(found, axis=0).tolist())
    heading(
        "A tariff of 40 knots", "Split", "Kept", "Worst band's ratio", "Time over the full fit's"
    )
    for seed in range(3):
        family, train, test = parts(folder, "fremtpl2", seed)
        (seconds, full), (time, short) = (fitted(family, train, max_knots=k) for k in (None, 40))
        bands = short.assess(*train).by_band
        ratios = np.concatenate([bands[name].ratio for name in train[0]])
        kept = keeper(family, train, test, full)(short.predict(test[0]))
        row(seed, kept, f"{ratios[np.abs(ratios - 1).argmax()]:.4f}", time / seconds)
