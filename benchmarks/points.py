"""`SurfaceRegressor` against histogram gradient boosting, on rows of observations."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import ShuffleSplit

from tv2dpath.estimators import SurfaceRegressor

CLARITY = pd.CategoricalDtype(["I1", "SI2", "SI1", "VS2", "VS1", "VVS2", "VVS1", "IF"], True)
LOSSES = {"gaussian": ("squared_error", 0), "poisson": ("poisson", 1), "gamma": ("gamma", 2)}


def problems(folder):
    houses = pd.read_csv(folder / "california_housing.csv")
    value = houses.median_house_value
    features = ["median_income", "housing_median_age"]
    yield "houses by income and age", houses[features], value, None, "gaussian"
    yield "houses by place", houses[["longitude", "latitude"]], value, None, "gaussian"
    gems = pd.read_csv(folder / "diamonds.csv", dtype={"clarity": CLARITY})
    yield "diamonds, log price", gems[["carat", "clarity"]], np.log(gems.price), None, "gaussian"
    yield "diamonds, price", gems[["carat", "clarity"]], gems.price, None, "gaussian"
    yield "diamonds, gamma", gems[["carat", "clarity"]], gems.price, None, "gamma"
    cars = pd.read_csv(folder / "motor_claims.csv")
    rate = cars.nclaims / cars.exposure
    yield "motor claims", cars[["age_policyholder", "bm"]], rate, cars.exposure, "poisson"


def run(folder, splits=3):
    """Our test loss over the peer's, on random quarters of the rows."""
    if folder is None:
        print("points: this case needs --tables")
        return
    for name, X, y, weights, family in problems(Path(folder) / "points"):
        y, weights = y.to_numpy(), np.ones(len(y)) if weights is None else weights.to_numpy()
        codes = X.apply(lambda column: column.cat.codes if column.dtype == CLARITY else column)
        loss, power = LOSSES[family]
        losses, seconds = np.zeros(2), np.zeros(2)
        for train, test in ShuffleSplit(splits, test_size=0.25, random_state=0).split(X):
            peer = HistGradientBoostingRegressor(loss=loss, random_state=0)
            for i, (model, x) in enumerate([(SurfaceRegressor(family=family), X), (peer, codes)]):
                start = time.perf_counter()
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    model.fit(x.iloc[train], y[train], sample_weight=weights[train])
                seconds[i] += (time.perf_counter() - start) / splits
                guess = model.predict(x.iloc[test])
                losses[i] += mean_tweedie_deviance(
                    y[test], guess, sample_weight=weights[test], power=power
                )
        times = "{:.1f} s against {:.1f} s".format(*seconds)
        print(f"{name:28} {losses[0] / losses[1]:.3f}   {times}", flush=True)
