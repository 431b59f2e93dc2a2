"""Rows with planted effects, and the explicit design of the model for them."""

import itertools

import numpy as np
import pandas as pd
from reference import amounts
from scipy.special import expit

from tv2dpath._solvers.glmnet import import_glmstar

TRUE_PAIRS = {"c:d", "e:count"}


def planted(n, rng, smooth=False):
    """Eight features and the linear predictor. `f` has no effect."""
    X = pd.DataFrame(rng.random((n, 6)), columns=list("abcdef"))
    X["kind"], X["count"] = rng.choice(list("ABCDEF"), n), rng.integers(0, 12, n)
    a, b, c, d, e, count = (X[name].to_numpy() for name in [*"abcde", "count"])
    linear = X.kind.map(dict(zip("ABCDEF", [-0.4, 0, 0, 0.1, 0.3, 0.6], strict=True))).to_numpy()
    if smooth:
        pairs = 4 * (c - 0.5) * (d - 0.5) + 0.3 * (e - 0.5) * (count - 5.5)
        return X, linear + 0.7 * np.sin(6 * a) + b - 0.5 + pairs
    pairs = 1.2 * (c > 0.55) * (d > 0.3) + 1.0 * (count > 5) * (e < 0.4)
    return X, linear + (a > 0.37) - 0.7 * (b > 0.8) + pairs - 1


def drawn(family, linear, rng, weights=1.0):
    """Targets, and their means. Counts have the weights as their exposure or trials."""
    if family == "gaussian":
        return rng.normal(linear, weights**-0.5), linear
    if family == "binomial":
        return rng.binomial(np.int64(weights), expit(linear)) / weights, expit(linear)
    mean = np.exp(linear)
    if family == "poisson":
        return rng.poisson(mean * weights) / weights, mean
    return amounts(mean, 0.5 / weights + 0 * mean, 2 if family == "gamma" else 1.5, rng), mean


def explicit_design(X, weights, standardize=True):
    """The manual's atoms and their penalty factors, for features with few values."""

    def centred(indicator, observed):
        mean = np.average(indicator[observed], weights=weights[observed])
        return (indicator - mean) * observed

    steps = []
    for _, column in X.items():
        seen, every = column.notna().to_numpy(), np.ones(len(X), bool)
        values = sorted(column.dropna().unique())
        if column.dtype.kind in "if":
            own = [centred((column > cut).to_numpy(), seen) for cut in values[:-1]]
        else:
            own = [centred((column == level).to_numpy(), every) for level in values]
        steps.append(own + [centred(~seen, every)] * (not seen.all()))

    def factor(step):
        return np.average(step**2, weights=weights) ** 0.25

    atoms = [(step, factor(step)) for own in steps for step in own]
    for first, second in itertools.combinations(steps, 2):
        atoms += [(s * t, 2 * factor(s) * factor(t)) for s in first for t in second]
    columns, factors = map(np.array, zip(*atoms, strict=True))
    return columns.T, factors if standardize else np.ones(len(factors))


def glmnet_path(family, design, y, weights, lambdas, factors, offset=None, standardize=False):
    """Its intercepts and coefficients. It scales the penalty factors to a mean of 1: undo that."""
    models, control = import_glmstar()
    name = {"gaussian": "GaussNet", "poisson": "FishNet", "binomial": "LogNet"}[family]
    peer = models[name](
        lambda_values=np.asarray(lambdas) * factors.mean(),
        penalty_factor=factors / factors.mean(),
        standardize=standardize,
        response_id="y",
        weight_id="w",
        offset_id=None if offset is None else "offset",
        control=control(thresh=1e-20, fdev=0.0, devmax=1.0, maxit=10**7),
    )
    peer.fit(design, pd.DataFrame({"y": y, "w": weights, "offset": offset}))
    return peer.intercepts_, peer.coefs_


def small_rows(family, seed, n=400):
    """Numbers with holes, a category, and weights."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.integers(0, 5, n), "b": rng.integers(0, 4, n) * 1.0})
    X["c"], X["d"] = rng.choice(list("uvw"), n), rng.integers(0, 3, n)
    linear = 0.8 * (X.a > 1) * (X.b < 2) - 0.5 * (X.c == "v") + 0.2 * X.d * (X.c == "u")
    X.loc[rng.random(n) < 0.1, "b"] = np.nan
    weights = rng.integers(1, 5, n) * 1.0
    return X, drawn(family, linear.to_numpy(), rng, weights)[0], weights


def policies(n, seed):
    """Steps at 25 and 60, a curve, three bands of levels, holes and a pair."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.integers(18, 80, n), "power": rng.lognormal(4.5, 0.4, n)})
    X["zone"] = rng.choice(list("abcdefghi"), n, p=np.arange(1, 10) / 45)
    X["size"] = pd.Categorical(rng.choice(list("SML"), n), list("SML"), ordered=True)
    X["score"] = np.where(rng.random(n) < 0.2, np.nan, rng.integers(-1, 30, n))
    linear = 1.0 * (X.age <= 25) + 0.5 * (X.age > 60) + np.log(X.power / 90)
    linear += 0.8 * X.zone.isin(list("beh")) - 0.8 * X.zone.isin(list("ci"))
    linear += 0.6 * X.score.isna() + 0.8 * (X.power > 100) * (X["size"] == "L")
    return X, linear.to_numpy() - 0.5, rng


def censored(linear, rng):
    """Exponential times with these log hazards, of which about a third are censored."""
    time, end = rng.exponential(np.exp(-np.asarray(linear))), rng.exponential(2, len(linear))
    return pd.DataFrame({"time": np.minimum(time, end), "event": time < end})


def labelled(scores, rng):
    """The number of a label for each row, with odds by these scores (rows by labels)."""
    return rng.gumbel(scores).argmax(axis=1)
