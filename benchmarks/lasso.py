"""The lasso with five folds, against glmnet's, and a free treatment's interval."""

import warnings

import numpy as np

from tv2dpath._solvers.glmnet import import_glmstar
from tv2dpath.estimators import AdditiveRegressor

from .common import heading, row, timed


def by_glmnet(X, y):
    """Its coefficients at the lowest cross-validated error, on its default path."""
    model = import_glmstar()[0]["GaussNet"]().fit(X, y)
    scores = model.cross_validation_path(X, y, cv=5)[1].scores["Mean Squared Error"]
    return model.coefs_[np.argmin(scores.to_numpy())]


def by_lines(X, y):
    return AdditiveRegressor(shapes="line", pairs=0, cv=5).fit(X, y).coef_


def speed():
    columns = "Ours (s)", "glmnet (s)", "Ratio", "Coefficients' error over glmnet's"
    heading("The lasso with five folds", "Rows x columns", "Effects", *columns)
    for rows, width, effects in ((200, 2000, 10), (20_000, 200, 10), (20_000, 200, 200)):
        random = np.random.default_rng(0)
        X = random.normal(size=(rows, width)) + 0.5 * random.normal(size=(rows, 1))
        truth = np.pad(
            np.linspace(1, 0.3, effects) * (-1) ** np.arange(effects), (0, width - effects)
        )
        y = random.normal(X @ truth)
        with warnings.catch_warnings(action="ignore"):
            found = [timed(lambda f=f, X=X, y=y: f(X, y), 5) for f in (by_lines, by_glmnet)]
        (ours, peer) = (seconds for seconds, _ in found)
        errors = [np.sum((b - truth) ** 2) for _, b in found]
        row(f"{rows:,} x {width:,}", effects, ours, peer, ours / peer, errors[0] / errors[1])


def treatment(repeats=400):
    """A randomised treatment among 20 other features, of which five act through lines and steps."""
    heading("A free treatment", "Family", "Mean estimate of 0.5", "Coverage of 95% intervals")
    for family in ("gaussian", "binomial"):
        found = []
        for seed in range(repeats):
            random = np.random.default_rng(seed)
            X = np.column_stack([random.random(1200) < 0.5, random.normal(size=(1200, 20))])
            linear = X[:, :4] @ [0.5, 0.7, -0.5, 0.3] + (X[:, 4] > 0.5) - np.abs(X[:, 5]) / 2
            y = (
                random.normal(linear)
                if family == "gaussian"
                else 1.0 * (random.logistic(linear) > 0)
            )
            model = AdditiveRegressor(family, 0, shapes="auto", penalty_factors={0: 0}, cv=3)
            found.append(model.fit(X, y).knots().dropna()[["estimate", "low", "high"]].iloc[0])
        estimate, low, high = np.transpose(found)
        row(family, estimate.mean(), np.mean((low < 0.5) & (high > 0.5)))
