"""``tv2dpath model`` and ``tv2dpath predict``."""

import json
import os
import shutil

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from planted import censored, policies
from playwright.sync_api import sync_playwright

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
HOSTILE = "<script>document.title='run'</script>$x_$"
COUNTS = ["--target", "claims", "--family", "poisson", "--exposure", "years"]
slow = pytest.mark.slow


def claims(n=600):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.integers(36, 80, n) / 2, "zip": rng.choice(["01", "007"], n)})
    table["make"] = rng.choice(["=1+1", "None", HOSTILE, None], n)
    table["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 40, n), "D")
    rate = np.exp(1.0 * (table.age < 25) + (table.make == "=1+1") - (table.day.dt.month > 1))
    table["years"] = rng.integers(1, 9, n) / 4
    table["claims"] = rng.poisson(rate * table.years * np.where(table.zip == "01", 2, 1))
    table.loc[::17, "age"] = np.nan
    return table


def run(*words):
    return main(list(map(str, words)))


@pytest.mark.parametrize(
    ("name", "n", "write"),
    [
        ("a.csv", 600, lambda t, f: t.to_csv(f, index=False)),
        pytest.param("a.csv.gz", 3000, lambda t, f: t.to_csv(f), marks=slow),
        pytest.param(
            "a.csv",
            3000,
            lambda t, f: t.to_csv(f, sep=";", decimal=",", date_format="%d.%m.%Y", index=False),
            marks=slow,
        ),
        pytest.param("a.parquet", 600, lambda t, f: t.to_parquet(f), marks=slow),
        pytest.param(
            "a.xlsx",
            600,
            lambda t, f: t.replace("=1+1", "'=1+1").to_excel(f, index=False),
            marks=slow,
        ),
    ],
)
def test_the_commands_give_the_estimators_predictions(tmp_path, name, n, write):
    write(table := claims(n), file := tmp_path / name)
    X, saved, out = table.iloc[:, :4], tmp_path / "m.npz", tmp_path / "out.parquet"
    model = AdditiveRegressor("poisson").fit(X, table.claims / table.years, table.years)
    assert run("model", file, *COUNTS, "--save", saved) == 0
    assert run("predict", saved, file, "-o", out, "--exposure", "years", "--intervals") == 0
    found = pd.read_parquet(out)
    np.testing.assert_allclose(found.expected, model.predict(X) * table.years, rtol=1e-3)
    np.testing.assert_allclose(found[["low", "high"]], model.predict_interval(X), rtol=1e-2)
    assert found.zip.tolist() == table.zip.tolist()


@slow
def test_the_workbook_is_a_tariff_and_labels_stay_text(tmp_path):
    (table := claims()).to_csv(file := tmp_path / "a.csv", index=False)
    flags = "--pairs", 0, "--bins", "age=24.5,30", "--monotone", "age=-1", "--exclude", "day"
    out, saved = tmp_path / "t.xlsx", tmp_path / "m.npz"
    assert run("model", file, *COUNTS, *flags, "-o", out, "--save", saved) == 0
    book = openpyxl.load_workbook(out)
    assert {cell.data_type for name in ("make", "zip") for cell in book[name]["A"]} == {"s"}
    rate = dict(book["summary"].values)["base"]
    for name, label in (("age", "up to 24.5"), ("make", "=1+1"), ("zip", "007")):
        rate *= next(row[-2] for row in book[name].values if row[0] == label)
    row = table[:1][["age", "zip", "make"]].assign(age=20, make="=1+1", zip="007")
    assert rate == pytest.approx(tv.load(saved).predict(row)[0]) == pytest.approx(5.7, rel=0.25)


@slow
def test_two_labels_make_a_classifier_and_new_levels_are_counted(tmp_path, capsys):
    table = claims()[["zip", "make"]]
    table["sold"] = np.where(table.make == "None", "yes", "none")
    table.loc[:2, "sold"], saved = "NA", tmp_path / "m.npz"
    table.to_csv(file := tmp_path / "a.csv", index=False)
    assert run("model", file, "--target", "sold", "--save", saved, "--json", "--missing", "NA") == 0
    said = json.loads(capsys.readouterr().out)
    assert (said["class"], said["rows"], said["terms"][0]["term"]) == ("yes", 597, "make")
    file.write_text("make,zip\nNone,01\n=1+1,01\nTatra,007\n")
    out = tmp_path / "out.csv"
    assert run("predict", saved, file, "-o", out) == 0
    assert "'Tatra' in 1 row" in capsys.readouterr().out
    assert (
        pd.read_csv(out).prediction[:2].tolist() == ["yes", "none"] and "'=1+1" in out.read_text()
    )


@slow
def test_a_model_from_python_finds_its_levels_in_a_file(tmp_path):
    X = pd.DataFrame({"code": pd.Categorical([1, 2, 3] * 40), "flag": [True, False] * 60})
    tv.save(
        model := AdditiveRegressor().fit(X, X.code.astype(int) ** 2 + X.flag), tmp_path / "m.npz"
    )
    (file := tmp_path / "a.csv").write_text("flag,code\nTRUE,1.0\nfalse,2\nTrue,3\n")
    out = tmp_path / "out.csv"
    assert run("predict", tmp_path / "m.npz", file, "-o", out) == 0
    np.testing.assert_allclose(pd.read_csv(out).prediction, model.predict(X[:3]))


@pytest.mark.parametrize(
    ("cell", "flags", "message"),
    [
        (("age", "old"), [], "'old' (line 7, column age) is not a finite number"),
        (("day", "soon"), [], "'soon' (line 7, column day) is not a date"),
        (("years", ""), [], "years in line 7 is missing or negative"),
        (("claims", -1), [], "claims in line 7 is negative"),
        (None, ["--features", "height"], "no column 'height'"),
        (None, ["--monotone", "make=1"], "'make' is a category with no order"),
        (None, ["--ordered", "zip=01"], "does not list '007'"),
        (None, ["--family", "gaussian"], "--exposure needs --family poisson"),
    ],
)
def test_bad_input_names_the_column_and_the_cause(tmp_path, capsys, cell, flags, message):
    table = claims(40).astype(object)
    if cell:
        table.loc[5, cell[0]] = cell[1]
    table.to_csv(file := tmp_path / "a.csv", index=False)
    assert run("model", file, *COUNTS, *flags, "-o", tmp_path / "t.xlsx") == 1
    assert message in capsys.readouterr().err and not (tmp_path / "t.xlsx").exists()


@slow
def test_a_total_is_refused_and_another_unit_is_noted(tmp_path, capsys):
    file, saved, out = (tmp_path / name for name in ("a.csv", "m.npz", "out.csv"))
    rows = "".join(f"{i % 10 / 100},{i % 10}\n" for i in range(100))
    file.write_text(f"share,y\n{rows},450\n")
    assert run("model", file, "--target", "y") == 1
    assert "y in line 102 is the sum of all other rows" in capsys.readouterr().err
    file.write_text(f"share,y\n{rows}")
    assert run("model", file, "--target", "y", "--save", saved) == 0
    file.write_text("share\n5%\n\n9%\n")
    assert run("predict", saved, file, "-o", out) == 0
    assert "range, 0.0 to 0.09, in 2 row" in capsys.readouterr().out and len(pd.read_csv(out)) == 3


@pytest.mark.system
@pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="needs Chromium")
def test_the_report_in_a_browser(tmp_path):
    claims().rename(columns={"age": HOSTILE}).to_csv(file := tmp_path / "<i>.csv", index=False)
    report = tmp_path / "r.html"
    assert run("model", file, *COUNTS, "--report", report) == 0
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=BROWSER, args=["--disable-background-networking"]
        )
        page = browser.new_page()
        page.goto(report.as_uri())
        assert page.title() == "<i>.csv" and HOSTILE in page.inner_text("#terms")
        page.get_by_text("make", exact=True).nth(1).click()
        assert HOSTILE in page.inner_text("#tables details[open]")
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 300)") == [True] * 2
        assert page.locator("script").count() == 0
        browser.close()


@pytest.mark.parametrize("words", [("TRUE", "FALSE"), ("1", "0")])
def test_booleans_are_found_however_a_file_spells_them(tmp_path, words):
    flags = np.arange(200) % 2 == 0
    table = pd.DataFrame({"flag": flags, "y": np.random.default_rng(0).normal(flags, 0.01)})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert run("model", tmp_path / "a.csv", "--target", "y", "--save", tmp_path / "m.npz") == 0
    found = tv.load(tmp_path / "m.npz").predict(table[["flag"]])
    np.testing.assert_allclose(found, flags, atol=0.01)
    table.assign(flag=np.where(flags, *words)).to_csv(tmp_path / "b.csv", index=False)
    assert run("predict", tmp_path / "m.npz", tmp_path / "b.csv", "-o", tmp_path / "c.csv") == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "c.csv").prediction, found)


@slow
def test_groups_the_modelled_label_and_unseen_levels(tmp_path, capsys):
    table = claims(300)[["age", "zip"]].assign(person=np.arange(300) // 3)
    table["risk"] = 1 + (np.random.default_rng(1).normal(table.zip == "01") > 0.5)
    table.to_csv(file := tmp_path / "a.csv", index=False)
    saved, out = tmp_path / "m.npz", tmp_path / "out.csv"
    flags = "--groups", "person", "--positive", 1, "--method", "cv_1se", "--unseen", "raise"
    assert run("model", file, "--target", "risk", *flags, "--save", saved) == 0
    model = AdditiveClassifier(method="cv_1se", positive=1)
    model.fit(X := table[["age", "zip"]], table.risk, groups=table.person)
    np.testing.assert_allclose(tv.load(saved).predict_interval(X), model.predict_interval(X))
    assert run("predict", saved, file, "-o", out) == 0
    np.testing.assert_allclose(pd.read_csv(out).probability, model.predict_proba(X)[:, 0])
    file.write_text("age,zip\n30,09\n")
    assert run("predict", saved, file, "-o", out) == 1 and "'09'" in capsys.readouterr().err
    assert run("predict", saved, file, "-o", out, "--unseen", "ignore") == 0


@slow
def test_an_offset_special_codes_sql_json_and_a_model_without_rows(tmp_path, capsys):
    table = claims()[["age", "zip", "years", "claims"]].assign(old=np.linspace(-1, 1, 600))
    table.loc[::9, "age"], file = 99999, tmp_path / "a.csv"
    (padded := table.assign(zip=table.zip + " ")).to_csv(file, index=False)
    saved, sql, plain, out = (tmp_path / name for name in ("m.npz", "m.sql", "m.json", "out.csv"))
    flags = "--offset", "old", "--special", "age=99999", "-o", sql, "-o", plain, "--no-rows"
    assert (
        run("model", file, *COUNTS, *flags, "--save", saved, "--report", tmp_path / "r.html") == 0
    )
    model = AdditiveRegressor("poisson", special={"age": [99999]})
    model.fit(X := table[["age", "zip"]], table.claims / table.years, table.years, offset=table.old)
    assert run("predict", saved, file, "-o", out, "--intervals") == 0
    assert "outside the fitted range" not in capsys.readouterr().out and "y" not in np.load(saved)
    np.testing.assert_allclose(pd.read_csv(out).prediction, model.predict(X, table.old), rtol=1e-3)
    by_sql = duckdb.from_df(padded).select(sql.read_text()).fetchall()
    np.testing.assert_allclose(np.ravel(by_sql), pd.read_csv(out).prediction, rtol=1e-9)
    assert json.loads(plain.read_text())["offset"] == "old"
    X.to_csv(file, index=False)
    assert run("predict", saved, file, "-o", out) == 1 and "'old'" in capsys.readouterr().err


@slow
def test_shapes_and_free_terms_reach_the_workbook_and_the_summary(tmp_path, capsys):
    (table := claims()).to_csv(file := tmp_path / "a.csv", index=False)
    flags = "--shapes", "line,day=bends", "--penalty-factors", "zip=0,age:make=2", "--lam", 0.01
    out, report = tmp_path / "t.xlsx", tmp_path / "r.html"
    assert run("model", file, *COUNTS, *flags, "-o", out, "--report", report, "--json") == 0
    (free,), book = json.loads(capsys.readouterr().out)["free"], pd.read_excel(out, None)
    assert free["knot"] == "zip 01" and free["low"] < np.log(2) < free["high"]
    assert list(book["terms"])[-2:] == ["sheet", "shape"] and "zip 01" in report.read_text()
    options = {
        "shapes": {"age": "line", "day": "bends"},
        "penalty_factors": {"zip": 0, ("age", "make"): 2},
    }
    model = AdditiveRegressor("poisson", lam=0.01, **options)
    model.fit(table.iloc[:, :4], table.claims / table.years, table.years)
    for name in ("age", "day"):
        np.testing.assert_allclose(book[name].slope, model.tables()[name].slope, atol=1e-5)


def test_a_short_workbook_is_applied_on_its_own_and_held_out_rows_are_judged(tmp_path, capsys):
    table = claims(1500).drop(columns="day").dropna()
    table[:900].to_csv(file := tmp_path / "a.csv", index=False)
    (new := table[900:]).to_csv(test := tmp_path / "b.csv", index=False)
    out, saved = tmp_path / "t.xlsx", tmp_path / "m.npz"
    flags = "--max-knots", 4, "--base", "zip=01", "--pairs", 0, "--folds", 2, "--no-relax", "--json"
    flags += "--test", test, "-o", out, "--details", "--save", saved
    assert run("model", file, *COUNTS, *flags) == 0
    said, model = json.loads(capsys.readouterr().out), tv.load(saved)
    check = model.assess(new, new.claims / new.years, new.years)
    assert said["held_out_gini"] == pytest.approx(check.gini) and said["refit_lam"] == said["lam"]
    book = pd.read_excel(out, None, dtype={"zip": str}, keep_default_na=False)
    bands, ages = book["(levels)"].set_index("level").band, book["age"]
    rate = model.base_ * ages.relativity[np.searchsorted(ages.age_up_to[:-1], new.age)].to_numpy()
    for name, own in (("make", new.make.map(bands)), ("zip", new.zip)):
        rate *= own.map(book[name].set_index(name).relativity)
    np.testing.assert_allclose(rate, model.predict(new))
    assert book["zip"].set_index("zip").se["01"] == 0 and "(how to apply)" in book


@slow
def test_a_scorecard_from_a_file_with_whole_groups_held_out(tmp_path, capsys):
    table = claims(1200)[["age", "zip", "make", "claims"]]
    table["bad"], table["client"] = table.pop("claims") > 2, np.arange(1200) // 6
    table.to_csv(file := tmp_path / "a.csv", index=False)
    card, saved, report, sizes = (tmp_path / x for x in ("c.csv", "m.npz", "r.html", "s.csv"))
    flags = "--groups", "client", "--holdout", 0.25, "--max-bands", 3, "--pairs", 0, "--json"
    flags += (
        "--scorecard",
        card,
        "--odds",
        10,
        "--save",
        saved,
        "--report",
        report,
        "--sizes",
        sizes,
    )
    assert run("model", file, "--target", "bad", *flags) == 0
    said, page = json.loads(capsys.readouterr().out), report.read_text()
    assert (said["groups"], said["rows"], said["held_out_rows"]) == (150, 900, 300)
    assert "300 rows were held out" in page and page.index("<caption>") < page.index("<img")
    assert pd.read_csv(card).points[0] == tv.load(saved).scorecard(odds=10).points[0]
    assert pd.read_csv(sizes).n_knots[0] == 0
    assert run("predict", saved, file, "-o", card, "--score", "--reasons", 1) == 0
    np.testing.assert_array_equal(pd.read_csv(card).points, tv.load(saved).points(table))


@slow
def test_survival_from_a_file_to_the_report_and_the_curves(tmp_path, capsys):
    X, linear, rng = policies(900, 0)
    table = X.join(censored(linear, rng)).assign(site=rng.choice(["01", "02"], 900))
    table.loc[0, "time"] = np.nan
    table.to_csv(file := tmp_path / "a.csv", index=False)
    out, saved, report, curves = (tmp_path / x for x in ("t.xlsx", "m.npz", "r.html", "p.csv"))
    flags = "--time", "time", "--event", "event", "--strata", "site", "--max-knots", 6, "--folds", 2
    flags += "--test", file, "-o", out, "--details", "--save", saved, "--report", report, "--json"
    assert run("model", file, *flags) == 0
    said, model, known = json.loads(capsys.readouterr().out), tv.load(saved), table[1:]
    score = model.score(known, known[["time", "event"]], strata=known.site)
    assert (said["rows"], said["strata"], said["held_out_concordance"]) == (899, 2, score)
    assert "survival, by time" in report.read_text() and "(baseline)" in pd.read_excel(out, None)
    assert run("predict", saved, file, "-o", curves, "--times", "0.5,1", "--intervals") == 0
    expected = model.predict_survival(table, [0.5, 1], strata=table.site)
    np.testing.assert_allclose(pd.read_csv(curves)[["survival to 0.5", "survival to 1"]], expected)
    assert run("model", file, *flags[:6], "--holdout", 0.3, "--lam", 0.05) == 0
    assert run("model", file, "--time", "time") == 1 and "both" in capsys.readouterr().err


@slow
def test_many_labels_from_a_file_to_the_report_and_back(tmp_path, capsys):
    table = claims(900)[["age", "zip", "claims"]]
    table["kind"] = np.array(["none", "few", "many"])[np.digitize(table.pop("claims"), [1, 3])]
    table.to_csv(file := tmp_path / "a.csv", index=False)
    out, saved, report, labels = (tmp_path / x for x in ("t.xlsx", "m.npz", "r.html", "p.csv"))
    flags = "--target", "kind", "--max-knots", 4, "--folds", 2, "--test", file, "--json"
    assert run("model", file, *flags, "-o", out, "--save", saved, "--report", report) == 0
    said, model = json.loads(capsys.readouterr().out), tv.load(saved)
    assert said["held_out_accuracy"] == pytest.approx(model.score(table, table.kind))
    assert "many, zip" in pd.read_excel(out, None) and "many, zip" in report.read_text()
    assert run("predict", saved, file, "-o", labels, "--explain") == 0
    found = pd.read_csv(labels)
    np.testing.assert_allclose(found.filter(like="probability of"), model.predict_proba(table))
    assert (found.prediction == model.predict(table)).all()
