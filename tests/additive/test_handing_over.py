"""A model away from its rows: as SQL, as JSON, and saved without them."""

import datetime as dt
import json
import pickle
import sqlite3
import subprocess
import sys

import apply_json
import duckdb
import numpy as np
import pandas as pd
import pytest
from planted import drawn, planted

import tv2dpath as tv
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

AGE, MAKE = 'a"ge; --', "it's ma ke"
START = pd.Timestamp("2021-03-25")


def every_kind(n, seed):
    """Each column has a few values and some nulls, and the target depends on all of them."""
    rng, k = np.random.default_rng(seed), np.arange(5)
    choices = {
        AGE: [0.1, 0.3, 0.30000000000000004, 7, -9],
        MAKE: ["O'Neil", "x'); DROP TABLE t; --", "007", "é\\n", "NULL"],
        "select": pd.Categorical.from_codes(k % 3, ["S", "M", "L"], ordered=True),
        "flag": pd.array([True, False], "boolean"),
        "code": pd.Categorical([1, 2, 30]),
        "day": [dt.date(1900, 1, 1), *(START + pd.to_timedelta(k, "D")).date],
        "moment": (START + pd.to_timedelta(k * 7_201_500, "ms")).as_unit("ns"),
        "zoned": (START + pd.to_timedelta(k, "D")).tz_localize("Europe/Zurich"),
        "wait": pd.to_timedelta(k * 40, "h"),
        "clock": [dt.time(hour, 30) for hour in 4 * k],
        "band": [0, 10, 15, 20, 25],
    }
    X, linear = pd.DataFrame(index=range(n)), np.zeros(n)
    for name, values in choices.items():
        picks = rng.integers(0, len(values), n)
        X[name] = pd.Series(values).take(picks).reset_index(drop=True)
        X[name] = X[name].where(rng.random(n) > (0.1 if seed or name != "flag" else 0))
        linear += 0.4 * np.sin(2 * picks) + 0.3 * X[name].isna().to_numpy()
    X["current"] = rng.normal(0, 0.2, n)
    return X, linear + (X[AGE] > 0.2).to_numpy() * (X[MAKE] == "007").to_numpy()


@pytest.fixture(scope="module", params=["gaussian steps", "poisson bends", "binomial line"])
def deployed(request):
    """The model, new rows with unseen levels and values on its cuts, and their predictions."""
    (X, linear), (family, shapes) = every_kind(1500, 0), request.param.split()
    y, offset = drawn(family, linear, np.random.default_rng(0))[0], X.pop("current")
    X["band"] = pd.cut(X.band, [-np.inf, 10, 20, 30])
    model = AdditiveRegressor(
        family,
        shapes=shapes,
        pairs=[(AGE, MAKE), ("day", "select")],
        bins={AGE: [0.1, 0.3], "day": ["2021-03-26", "2021-03-27 12:00"]},
        special={AGE: [-9, -8], "day": ["1900-01-01"]},
        lam=0.0002,
        unseen="ignore",
    ).fit(X, y, offset=offset)
    assert (model.terms_.n_knots > 0).sum() == 13
    new = every_kind(400, 1)[0].astype({"code": float})
    new.loc[:9, [AGE, MAKE, "code", "band"]] = -8, "new", 4, 31
    new.loc[20:24, AGE], new.loc[25:29, AGE] = 50, -3
    new.loc[10:19, "moment"] = START + pd.Timedelta("1h 750ms")
    new.loc[10:19, "wait"] = pd.Timedelta("20h")
    return model, new, model.predict(new, new.current)


def plain_rows(frame):
    def plain(value):
        for method in ("to_pydatetime", "to_pytimedelta", "item"):
            value = getattr(value, method, lambda value=value: value)()
        return value

    records = frame.astype(object).to_dict("records")
    return [{k: None if pd.isna(v) else plain(v) for k, v in row.items()} for row in records]


def in_duckdb(model, frame):
    with duckdb.connect() as database:
        database.register("t", frame)
        return np.ravel(database.execute(f"SELECT {model.to_sql()} FROM t").fetchall())


def in_sqlite(model, frame, dialect="standard"):
    with sqlite3.connect(":memory:") as database:
        frame.to_sql("t", database, index=False)
        return np.ravel(database.execute(f"SELECT {model.to_sql('t', dialect)} FROM t").fetchall())


def test_the_sql_and_the_json_give_the_predictions(deployed):
    model, new, expected = deployed
    description = json.loads(model.to_json())
    new = new.rename(columns={"current": "offset"})
    by_json = [apply_json.predict(description, row) for row in plain_rows(new)]
    dialect = "standard" if model.shapes == "steps" else "sqlite"
    by_sqlite = in_sqlite(model, new.assign(wait=new.wait / pd.Timedelta("1us")), dialect)
    for found in (by_json, by_sqlite, in_duckdb(model, new)):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_a_thousand_terms_and_a_nan_are_no_trouble_for_sql():
    X = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (2500, 1100)) * 1.0).add_prefix("x")
    model = AdditiveRegressor(pairs=0, lam=0.05, unseen="ignore").fit(X, X.sum(axis=1))
    assert (model.terms_.n_knots > 0).sum() > 1000
    np.testing.assert_allclose(in_sqlite(model, X[:20]), model.predict(X[:20]), rtol=1e-9)
    model.fit(X[["x0"]], X.x0)
    [(found,)] = duckdb.sql(f"SELECT {model.to_sql()} FROM (SELECT 'nan'::DOUBLE AS x0)").fetchall()
    assert found == pytest.approx(model.predict(pd.DataFrame({"x0": [np.nan]}))[0])


def test_an_offset_does_not_take_the_name_of_its_unlogged_column():
    X = pd.DataFrame({"x": np.arange(200) % 2, "rate": np.linspace(0.1, 2, 200)})
    model = AdditiveRegressor("poisson", lam=0.01).fit(
        X[["x"]], X.rate * 2**X.x, offset=np.log(X.rate)
    )
    [*found] = duckdb.sql(f"SELECT {model.to_sql(offset='LN(rate)')} FROM X").fetchall()
    np.testing.assert_allclose(np.ravel(found), model.predict(X, np.log(X.rate)), rtol=1e-9)
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        in_sqlite(model, X, "sqlite")


def test_single_precision_finds_its_codes_levels_and_cuts():
    x = np.float32([-9.9, 0.1, 0.3, 0.7] * 50)
    X = pd.DataFrame({"x": x, "level": pd.Categorical(np.roll(x, 1).repeat(2)[:200])})
    model = AdditiveRegressor(bins={"x": [0.1, 0.3]}, special={"x": [-9.9]}, lam=1e-3)
    model.fit(X, np.sin(9 * x) + X.level.cat.codes)
    np.testing.assert_allclose(in_sqlite(model, X), model.predict(X), rtol=1e-9)


def test_names_that_sql_cannot_tell_apart_are_refused():
    X = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (50, 2)), columns=["age", "Age"])
    with pytest.raises(ValueError, match="cannot tell the columns 'Age' and 'age' apart"):
        AdditiveRegressor(lam=0.01).fit(X, X.age + X.Age).to_sql()


def test_without_its_rows_a_model_does_all_but_at(deployed, tmp_path):
    model, new, expected = deployed
    tv.save(model, file := tmp_path / "model.npz", rows=False)
    assert not [name for name, array in np.load(file).items() if 1500 in array.shape]
    for back in (tv.load(file), pickle.loads(pickle.dumps(model.without_rows()))):
        np.testing.assert_array_equal(back.predict(new, new.current), expected)
        for options in ({"offset": 0}, {"offset": 1, "prediction": True}):
            np.testing.assert_array_equal(
                *(m.predict_interval(new, **options) for m in (back, model))
            )
        for name, table in model.tables().items():
            pd.testing.assert_frame_equal(back.tables()[name], table)
        pd.testing.assert_frame_equal(back.terms_, model.terms_)
        assert back.to_sql() == model.to_sql() and back.sigma_ == model.sigma_
    assert back.plot([f"{AGE}:{MAKE}"]).axes and tv.plot.path(back).axes
    with pytest.raises(ValueError, match="at needs the training rows"):
        back.at(0.1)


def test_without_its_rows_a_file_does_not_grow_with_them(tmp_path):
    sizes = []
    for n in (1000, 30_000):
        X = np.arange(n)[:, None] % 7
        y = np.random.default_rng(0).normal(X[:, 0])
        splits = [(np.arange(n // 2), np.arange(n // 2, n))]
        tv.save(AdditiveRegressor(cv=splits, lam=0.01).fit(X, y), tmp_path / "m.npz", rows=False)
        sizes.append((tmp_path / "m.npz").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]
    with pytest.raises(ValueError, match="rows=False is for a model"):
        tv.save(tv.fit(np.eye(4), 0.1), tmp_path / "fit.npz", rows=False)


USE = """
import pickle, sys, tv2dpath as tv
model, (X, y) = tv.load(sys.argv[1]), pickle.load(open(sys.argv[2], "rb"))
print(model.predict(X[X.columns[::-1]].assign(id=0)), model.classes_, model.score(X, y))
print(model.predict_proba(X.to_numpy()), model.decision_function(X), model.explain(X))
print(model.at(0.02).lam_, model.positive, model.feature_names_in_, len(model.plot().axes))
"""


@pytest.mark.system
def test_a_loaded_model_is_the_same_without_scikit_learn(tmp_path):
    X, linear = planted(300, np.random.default_rng(0))
    y, files = np.where(linear > 0, "bad", "good"), [tmp_path / "m.npz", tmp_path / "rows.pickle"]
    tv.save(AdditiveClassifier(lam=0.03, positive="bad").fit(X, y), files[0])
    files[1].write_bytes(pickle.dumps((X[:8], y[:8])))
    scripts = USE, f"import sys; sys.modules['sklearn'] = None{USE}"
    said = [
        subprocess.check_output([sys.executable, "-W", "ignore", "-c", s, *files]) for s in scripts
    ]
    assert said[0] == said[1] and b"'bad'" in said[0]
