"""A column is read once, remembered by the model, and written back as it came."""

import datetime
import decimal
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath._files.tables import copying
from tv2dpath._input.bands import Band, overlap
from tv2dpath.estimators import AdditiveRegressor

DAYS = pd.Timestamp("2014-01-01") + pd.to_timedelta(np.arange(0, 1500, 15), "D")
WRITERS = {
    "a.csv": lambda t, f: t.to_csv(f, index=False),
    "b.csv": lambda t, f: t.to_csv(
        f, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S"
    ),
    "c.tsv": lambda t, f: t.to_csv(
        f, index=False, sep="\t", na_rep="", lineterminator="\r\n", encoding="utf-16"
    ),
    "d.parquet": lambda t, f: t.to_parquet(f),
    "e.xlsx": lambda t, f: write_cells(t, f),
}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    return main(list(map(str, words)))


def write_cells(table, file, formats=None):
    """With each cell in its own type. A single-precision number is what it prints as."""
    book = openpyxl.Workbook()
    table = table.assign(
        **{k: x.astype(str).astype(float) for k, x in table.items() if x.dtype == "f4"}
    )
    for row in [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]:
        book.active.append(row)
    for letter, form in (formats or {}).items():
        for cell in book.active[letter]:
            cell.number_format = form
    book.save(file)


def fit(x, y, *flags):
    pd.DataFrame({"x": x, "z": 1, "y": y}).to_csv("fit.csv", index=False)
    return run("model", "fit.csv", "--target", "y", "--lam", 1e-4, "--save", "m.npz", *flags)


def predicted(*cells, flags=()):
    """Each from a file of its own, with no other column to learn from."""
    found = []
    for cell in cells:
        pd.DataFrame({"x": [cell], "z": 1}).to_csv("new.csv", index=False)
        assert run("predict", "m.npz", "new.csv", "-o", "out.csv", *flags) == 0
        found.append(round(pd.read_csv("out.csv").prediction[0], 1))
    return found


def every_type(rng, n):
    k = rng.integers(0, 12, (13, n))
    start = pd.Timestamp("1931-01-13")
    table = pd.DataFrame(
        {
            "whole": k[0] * 1000 - 2000,
            "amount": (k[1] * rng.uniform(0.3, 3)).round(3),
            "single": (k[2] / 10).astype("f4"),
            "word": np.array(["Zürich", "None", "a, b", "x;y"])[k[3] % 4],
            "code": np.array(["02134", "94110", "00501"])[k[4] % 3],
            "flag": pd.array(k[5] > 5, "boolean"),
            "day": start + pd.to_timedelta(k[6] * 2999, "D"),
            "moment": start + pd.to_timedelta(k[7] * 1_234_567, "s"),
            "wait": pd.to_timedelta(k[8] * 5, "h"),
            "clock": [datetime.time(2 * hour, 30) for hour in k[9]],
            "band": pd.Categorical.from_codes(k[10] % 3, ["<5", "5-9", "10+"], ordered=True),
        }
    )
    for name in ("amount", "word", "flag", "day"):
        table[name] = table[name].mask(rng.random(n) < 0.1)
    y = (k[:11] % 3 + k[:11] / 4).sum(axis=0) + rng.normal(0, 0.1, n)
    return table.assign(id=np.array([f"{10**18 + i}" for i in range(n)]), y=y.round(6))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]
)
def test_any_format_predicts_any_other_as_python_does(seed):
    table, source = every_type(np.random.default_rng(seed), 120), list(WRITERS)[seed]
    X = table.iloc[:, :-2]
    expected = AdditiveRegressor(pairs=0, lam=0.01, tol=1e-12).fit(X, table.y).predict(X)
    WRITERS[source](table, source)
    flags = "--exclude", "id", "--pairs", 0, "--lam", 0.01, "--tol", 1e-12, "--save", "m.npz"
    assert run("model", source, "--target", "y", *flags) == 0
    for name, write in WRITERS.items():
        batches = [slice(None), *(slice(k, k + 1) for k in range(seed, 120, 30))]
        if name == "b.csv" != source:  # a day first is only known from the fit, or from the flag
            batches = batches[:1]
        for rows in batches:
            write(table[rows], name)
            assert run("predict", "m.npz", name, "-o", "out.parquet") == 0
            found = pd.read_parquet("out.parquet")
            np.testing.assert_allclose(found.prediction, expected[rows], atol=1e-5)
            assert found.id.astype(str).tolist() == table.id[rows].tolist()
        write(table, name)
        assert run("predict", "m.npz", name, "-o", "out.parquet") == 0
        assert run("predict", "m.npz", name, "-o", "out.xlsx") == 0
        header, *cells = openpyxl.load_workbook("out.xlsx").active.values
        for found in (pd.read_parquet("out.parquet"), pd.DataFrame(cells, columns=header)):
            for column in table.drop(columns=["single", "id"]):
                own = pd.to_datetime(found[column]) if column == "day" else found[column]
                assert own.dropna().tolist() == table[column].dropna().tolist(), (name, column)
                assert own.isna().equals(table[column].isna())
        assert found.id.tolist() == table.id.tolist()


def test_missing_codes_are_remembered_and_may_be_for_one_column(capsys):
    x = np.tile([1, 2, 99, 150, 200], 20)
    assert fit(x, 10.0 * (x == 99) + (x > 100), "--missing", "x=99,1", "--json") == 0
    said = json.loads(capsys.readouterr().out)["features"]
    assert "missing if 99 or 1" in said["x"] and "missing" not in said["z"]
    assert predicted(99, "99.0", 2, 200) == [5, 5, 0, 1]
    pd.DataFrame({"x": [-999], "z": 1}).to_csv("new.csv", index=False)
    assert run("predict", "m.npz", "new.csv", "-o", "out.csv") == 1
    assert "-999 (line 2, column x) looks like a mark" in capsys.readouterr().err
    assert predicted(-999, flags=["--missing=-999"]) + predicted(-999, flags=["--missing="]) == [
        5,
        0,
    ]


def test_a_percentage_is_the_same_in_every_format(capsys):
    shares = np.arange(100) % 20 / 100
    table = pd.DataFrame({"x": shares, "z": 1, "y": 5.0 * (shares > 0.07)})
    write_cells(table, "fit.xlsx", {"A": "0.0%"})
    assert run("model", "fit.xlsx", "--target", "y", "--lam", 1e-4, "--save", "m.npz") == 0
    assert predicted("7.0%", "8%", "0") == [0, 5, 0]
    assert run("predict", "m.npz", "fit.xlsx", "-o", "out.csv") == 0
    found = pd.read_csv("out.csv")
    assert found.x[7] == "7%" and np.allclose(found.prediction, table.y, atol=0.01)
    table.to_parquet("bare.parquet")
    assert run("predict", "m.npz", "bare.parquet", "-o", "out.csv") == 1
    assert "column x: it was in % in the fit" in capsys.readouterr().err
    tv.save(
        AdditiveRegressor(lam=1e-4).fit(table[["x"]], table.y), "m.npz"
    )  # it has no description
    assert run("predict", "m.npz", "fit.xlsx", "-o", "out.csv") == 0
    np.testing.assert_allclose(pd.read_csv("out.csv").prediction, table.y, atol=0.01)


@pytest.mark.parametrize(
    ("cells", "new"),
    [
        ([f"${x:,}" for x in range(1000, 101_000, 1000)], ["$2,000", "$90,000"]),
        ([f"${x / 50}M" for x in range(100)], ["$900K", "$1,500,000"]),
        (
            [f"${x:,} - ${x + 999:,}" for x in range(0, 10**5, 1000)],
            ["$0 - $999", "$60,000 - $60,999"],
        ),
        (["FALSE"] * 40 + ["NA"] * 10 + ["TRUE"] * 50, ["FALSE", "true"]),
        ([f"{x}-{x + 4}" for x in range(600, 1100, 5)], ["605-609", "1000-1004"]),
        ([f"{x} months" for x in range(100)], ["9 months", "60 months"]),
        (["02134"] * 50 + ["94110"] * 50, ["2134", "94110"]),
        (["Bern"] * 50 + ["Z\u00fcrich", "Zu\u0308rich"] * 25, ["Bern", "Zu\u0308rich"]),
        (DAYS.strftime("%Y%m%dT000000"), ["20140203T000000", "20180203T000000"]),
        (DAYS.strftime("%d%b%y").str.upper(), ["03FEB14", "03FEB18"]),
        (DAYS.strftime("%d%b%Y:%H:%M:%S"), ["03Feb2014:10:00:00", "2018-02-03"]),
        (
            DAYS.strftime("%Y-%m-%d %H:%M:%S UTC"),
            ["2014-02-03 10:00:00 UTC", "2018-02-03T00:00+01:00"],
        ),
        (DAYS.strftime("%A, %B %d, %Y"), ["Mon, Feb 03, 2014", "2018-02-03"]),
        (["8:30 AM"] * 50 + ["1:15 PM"] * 50, ["9:00 am", "14:00"]),
        (["(-Inf,0]"] * 25 + ["(0,100]"] * 25 + ["(100,1e+03]"] * 50, ["(-Inf,0]", "(100,1e+03]"]),
        (DAYS.strftime("%d/%m/%Y"), ["11/01/2016", "01/11/2016"]),
        (DAYS.strftime("%m/%d/%Y"), ["01/11/2016", "11/01/2016"]),
        ([f"25/03/{40 + x * 6 // 10}" for x in range(100)], ["25/03/35", "25/03/01"]),
    ],
    ids=lambda cells: str(cells[-1]),
)
def test_what_people_write_is_read_alike_in_the_fit_and_row_by_row(cells, new):
    assert fit(cells, 5.0 * (np.arange(100) >= 50)) == 0 and predicted(*new) == [0, 5]


def test_a_late_leading_zero_makes_labels():
    x = np.repeat(["94110", "30301", "02134"], 300)
    assert fit(x, 5.0 * (x == "30301")) == 0
    assert tv.load("m.npz").tables()["x"].index.tolist() == ["02134", "30301", "94110"]


def test_the_decimal_mark_the_encoding_and_the_header_are_remembered():
    rows = "".join(
        f"{x},5;{'łódź' if x % 2 else 'x'};{5 * (x > 500) + x % 2}\n" for x in range(0, 999, 37)
    )
    Path("fit.csv").write_bytes(f"a;b;c\nsize;town;y\n{rows}".encode("cp1250"))
    flags = "--skip", 1, "--encoding", "cp1250", "--lam", 1e-4, "--save", "m.npz"
    assert run("model", "fit.csv", "--target", "y", *flags) == 0
    for title in ("", "a;b\n"):
        Path("new.csv").write_bytes(f"{title}size;town\n1,250;łódź\n1.250;x\n".encode("cp1250"))
        assert run("predict", "m.npz", "new.csv", "-o", "out.csv") == 0
        np.testing.assert_allclose(pd.read_csv("out.csv").prediction, [1, 5], atol=0.05)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("31,cook,7\n" + "45,cook,2\n18,clerk,5\n" * 9, "is taken for the header"),
        ("a,b,c\nage,pay,y\n" + "1,2,3\n4,5,7\n" * 9, "give --skip 1"),
        ("a,b,y,c\nA,B,,C\n" + "u,v,3,w\nv,u,7,w\n" * 30, "if it is a second header"),
        ("a,b,y\n" + "1,2,0\n4,5,1\n" * 9, "give --family binomial"),
        ("a,b,y\n" + "Bern,2,3\nBERN,5,1\n" * 9, "differ only in case"),
        ("a,b,y\n" + "0+,2,3\n0-4,5,1\n5-9,5,2\n" * 9, "overlap"),
        ("a,b,y\n" + "1/3/45,2,3\n25/3/80,5,1\n" * 9, "are read as 1945 to 1980"),
        ("a,b,y\n" + "".join(f"{i},{i % 3},{i % 5}\n" for i in range(40)), "a looks like an id"),
        ("a,b,y\n" + "".join(f"{i * i},{i % 3},{i % 5}\n" for i in range(40)), None),
    ],
)
def test_likely_slips_are_pointed_out(capsys, text, words):
    Path("fit.csv").write_text(text)
    run("model", "fit.csv", "--target", 3, "--lam", 0.1)
    said = "".join(capsys.readouterr())
    assert words in said if words else "note" not in said


def test_parquets_types_pass_through_and_a_workbook_gets_text_for_what_it_would_damage():
    k = np.arange(60) % 3
    table = pl.DataFrame({"id": 10**17 + np.arange(60), "y": pl.Series(k).cast(pl.Decimal(12, 2))})
    table = table.with_columns(
        size=pl.Series(np.array(list("SML"))[k]).cast(pl.Enum(list("SML"))),
        born=pl.Series([datetime.date(1850 + 60 * i, 1, 1) for i in k]),
        small=pl.Series(np.full(60, -5.5e-6)),
    )
    table.write_parquet("a.parquet")
    flags = "--features", "born", "--save", "m.npz", "-o", "t.xlsx"
    assert run("model", "a.parquet", "--target", "y", *flags) == 0
    assert b"<v>-" not in zipfile.ZipFile("t.xlsx").read("xl/worksheets/sheet4.xml").replace(
        b"<v>-0.", b""
    )
    for name in ("out.parquet", "out.xlsx", "out.csv"):
        assert run("predict", "m.npz", "a.parquet", "-o", name) == 0
    assert pl.read_parquet("out.parquet").drop("prediction").equals(table)
    assert pl.read_parquet("out.parquet").drop("prediction").schema == table.schema
    first, second = list(openpyxl.load_workbook("out.xlsx").active.values)[1:3]
    assert first[:5] == (str(10**17), 0, "S", "1850-01-01", -5.5e-6) and second[3].year == 1910
    assert run("predict", "m.npz", "out.csv", "-o", "again.csv") == 0
    assert pd.read_csv("again.csv").small[0] == -5.5e-6
    with pytest.raises(ValueError, match="do not fit an"):
        copying.check_room(range(2**20), ".xlsx")


def test_arrow_polars_and_decimals_give_the_model_of_plain_pandas():
    k = np.random.default_rng(0).integers(0, 6, (4, 200))
    X = pd.DataFrame(
        {"c": pd.Categorical(np.array(list("abcdef"))[k[0]]), "f": k[1] / 10, "d": k[2] / 4}
    )
    X["t"] = pd.Timestamp("2024-10-27 00:30", tz="Europe/Berlin") + pd.to_timedelta(k[3], "h")
    y, options = (
        (k > 2).sum(axis=0),
        {"lam": 0.01, "bins": {"f": [0.2, 0.3], "t": ["2024-10-27 01:45"]}},
    )
    expected = (model := AdditiveRegressor(**options).fit(X, y)).predict(X)
    other = X.assign(f=X.f.astype("f4"), d=[decimal.Decimal(f"{x:.2f}") for x in X.d])
    pq.write_table(table := pa.Table.from_pandas(other), "a.parquet")
    for frame in (
        other,
        table,
        pl.from_arrow(table),
        pd.read_parquet("a.parquet", dtype_backend="pyarrow"),
    ):
        np.testing.assert_allclose(AdditiveRegressor(**options).fit(frame, y).predict(X), expected)
        np.testing.assert_allclose(model.predict(frame), expected)
    tv.save(model, "m.npz")
    assert run("predict", "m.npz", "a.parquet", "-o", "out.csv") == 0
    np.testing.assert_allclose(pd.read_csv("out.csv").prediction, expected)
    assert AdditiveRegressor(lam=0.01).fit(X, y).plot("t").axes  # across the change of the clocks


def test_bands_and_their_overlaps():
    assert Band.of("1999-00")[:2] == (1999, 2000) and Band.of("aged 85 and over").is_open_above
    assert not overlap(["<1", "1-4", "5-9", "10+"]) and not overlap(["(0, 5]", "(5, 10]"])
    assert "'0+' and '5-9'" in overlap(["0+", "5-9", "10-14"])[0] and overlap(["0-14", "5-9"])


def test_a_separator_at_the_end_of_each_row_shifts_nothing_and_no_row_is_lost():
    assert fit(np.arange(40) % 4, np.arange(40) % 4) == 0
    for text in ("id,x,z\n101,1,7,\n102,2,6,\n", "id,x,z\nAl,1,7\nBo,2,6\nDi Ng,,\n"):
        Path("new.csv").write_text(text)
        assert run("predict", "m.npz", "new.csv", "-o", "out.csv") == 0
        found = pd.read_csv("out.csv").prediction
        assert found[:2].round(1).tolist() == [1, 2] and len(found) == text.count("\n") - 1


def test_a_thousands_mark_is_not_taken_for_a_decimal_point(capsys):
    Path("fit.csv").write_text("x;y\n" + "0,5;1\n1.200;3\n2.500,5;4\n" * 9)
    assert run("model", "fit.csv", "--target", "y", "--lam", 1e-4, "--save", "m.npz") == 0
    Path("new.csv").write_text("x\n1.200\n")
    assert run("predict", "m.npz", "new.csv", "-o", "out.csv") == 0
    assert pd.read_csv("out.csv").prediction.round(1)[0] == 3
    Path("new.csv").write_text("x\tz\n1.200\t1\n")
    assert run("predict", "m.npz", "new.csv", "-o", "out.csv") == 1
    assert "thousands mark as in the fit" in capsys.readouterr().err


def test_a_date_marks_a_missing_value_in_any_spelling_and_levels_match_exactly():
    days = [*DAYS[:60].strftime("%d/%m/%Y"), *["31/12/9999"] * 40]
    assert fit(days, 5.0 * (np.arange(100) >= 60), "--missing", "x=31/12/9999") == 0
    assert predicted("9999-12-31 00:00:00", "2020-01-01") == [5, 0]
    assert fit(["true", "TRUE", "maybe"] * 9, [1, 2, 3] * 9) == 0
    assert predicted("true", "TRUE") == [1, 2]


def test_what_a_type_would_damage_passes_through_whole():
    assert fit([1, 2] * 9, [1, 2] * 9) == 0
    texts = {"version": ["1.1", "1.10"], "phone": ["+4915", "+4916"], "code": ["12E10", "13E10"]}
    texts |= {"season": ["2010-11", "2011-12"], "long": ["1234567890123456.78", "1.5"]}
    pd.DataFrame({"x": 1, "z": 1, **texts}).to_csv("new.csv", index=False)
    assert run("predict", "m.npz", "new.csv", "-o", "out.parquet") == 0
    assert pd.read_parquet("out.parquet")[list(texts)].to_dict("list") == texts
    nested = {"list": [list(range(2000))], "record": [{"a": 2**53 + 1}], "nan": [np.nan]}
    pq.write_table(table := pa.table({"x": [1], "z": [1], **nested}), "new.parquet")
    assert run("predict", "m.npz", "new.parquet", "-o", "out.parquet") == 0
    found = pq.read_table("out.parquet")
    assert found.select(range(4)).to_pydict() == table.select(range(4)).to_pydict()
    assert found["nan"].null_count == 0
