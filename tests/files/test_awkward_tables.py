"""Tables as agencies, spreadsheets and other programs write them."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.worksheet.formula import ArrayFormula

import tv2dpath as tv
from tv2dpath._cli.main import main

pytestmark = pytest.mark.filterwarnings("error::tv2dpath.ReadWarning")
NAN = np.nan
VALUES = np.random.default_rng(0).normal(10, 2, (6, 4)).round(2)
TABLE = pd.DataFrame(VALUES, pd.Index(range(2001, 2007), name="Year"), list("pqrs"))
MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("t.csv").write_text(text, "utf-8")
    return tv.read("t.csv", **options)


def workbook(rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    for cells in merged:
        book.active.merge_cells(cells)
    return book


def reopened(book, **options):
    book.save("t.xlsx")
    return tv.read("t.xlsx", **options)


def test_a_long_triangle_with_a_further_column_asks():
    cells = [(i, j) for i in range(7) for j in range(7 - i)]
    text = "start,lag,n,share\n" + "".join(
        f"2024-01-0{i + 1},{j},{90 - i - 9 * j},{j / 7}\n" for i, j in cells
    )
    with pytest.raises(ValueError, match="--long"):
        read(text)
    assert read(text, long="start,lag,n").isna().sum().sum() == 21
    assert read(
        "origin,lag,paid\n" + "".join(f"{2010 + i},{j},{i + 0.1 * j}\n" for i, j in cells)
    ).shape == (7, 7)


def test_stacked_groups():
    both = (
        pd.concat({"f": TABLE, "m": 2 * TABLE}, names=["sex"]).rename_axis(columns="kind").stack()
    )
    text = both.rename("v").to_csv()
    with pytest.raises(ValueError, match="--where"):
        read(text)
    with pytest.raises(ValueError, match=r"repeated.*--where sex=f"):
        read(text, long="Year,kind,v")
    assert_array_equal(read(text, where="sex=m"), 2 * VALUES)
    assert_array_equal(read(text, where={"Year": 2002.0}), [VALUES[1], 2 * VALUES[1]])
    with pytest.raises(ValueError, match="no row has 'x' in column sex: it has f, m"):
        read(text, where="sex=x")


@pytest.mark.parametrize(
    ("fold", "step", "width", "corner"),
    [
        ("day,hour", "h", 24, ("2024-01-01", 0)),
        ("day,hour", "30min", 48, ("2024-01-01", "00:00")),
        ("year,month", "MS", 12, (2024, 1)),
        ("week,day", "D", 7, ("2024-01-01", "Mon")),
    ],
)
def test_a_dated_series_is_folded(fold, step, width, corner):
    times = pd.date_range("2024-01-01", periods=3 * width, freq=step, name="time")
    table = read(pd.Series(np.arange(3.0 * width), times, name="v")[:-1][::-1].to_csv(), fold=fold)
    assert_array_equal(table, np.append(np.arange(3 * width - 1), NAN).reshape(3, width))
    assert (table.index[0], table.columns[0]) == corner


@pytest.mark.parametrize("bad", ["#DIV/0!", "oops"])
def test_a_bad_first_value_is_not_a_header(bad):
    with pytest.raises(ValueError, match=f"'{bad}' .line 2"):
        read(f"site,month,level\nA,Jan,{bad}\nA,Feb,4.1\nB,Jan,3.2\nB,Feb,5\n")


def test_labels_that_differ_in_case():
    with pytest.warns(tv.ReadWarning, match="'Mill' and 'mill'"):
        read("site,month,level\nMill,Jan,3\nmill,Feb,4\nTop,Jan,2\nTop,Feb,5\n")
    with pytest.warns(tv.ReadWarning, match="differ only in their Unicode form"):
        read("site,month,level\nCaf\u00e9,Jan,3\nCafe\u0301,Feb,4\nTop,Jan,2\nTop,Feb,5\n")


@pytest.mark.parametrize(
    "ordered",
    [
        ["<1", "1-4", "5-9", "10-14", "85+"],
        ["Under 5", "5 to 9 years", "45 to 49 years", "100 and over"],
        ["Y_LT5", "Y5-9", "Y10-14", "Y_GE85"],
        ["Mon", "Tue", "Wed", "Fri", "Sun"],
    ],
)
def test_bands_and_weekdays_take_their_order(ordered):
    table = pd.DataFrame(VALUES[: len(ordered)], pd.Index(ordered, name="age"), list("pqrs"))
    long = table.sort_index().rename_axis(columns="kind").stack().rename("v").to_csv()
    assert read(long).index.tolist() == ordered
    with pytest.warns(tv.ReadWarning, match="sorted as text"):
        pd.testing.assert_frame_equal(read(table.sort_index().to_csv()), table)


@pytest.mark.parametrize(
    "labels", [range(2000, 2009), pd.period_range("2020-08", periods=9, freq="M").astype(str)]
)
def test_a_gap_is_pointed_out_or_filled(labels):
    text = TABLE.set_axis(np.delete(list(labels), [3, 4, 5])).rename_axis("Year").to_csv()
    with pytest.warns(tv.ReadWarning, match=f"skip from {labels[2]} to {labels[6]}.*--gaps fill"):
        read(text)
    assert_array_equal(read(text, gaps="keep"), VALUES)
    filled = read(text, gaps="fill")
    assert filled.index.tolist() == list(labels)
    assert_array_equal(filled, np.insert(VALUES, [3] * 3, NAN, axis=0))


@pytest.mark.parametrize(
    "marks", [["-99.9", "-99.99"], ["-32768"], ["-3.4028235e+38"], ["9.96921e+36"]]
)
def test_undeclared_marks_ask(marks):
    table = (20 * TABLE).astype(object)
    table.iloc[1, : len(marks)] = marks
    with pytest.raises(ValueError, match="for a missing value") as caught:
        read(table.to_csv())
    assert all(mark in str(caught.value) for mark in marks)
    assert read(table.to_csv(), missing=marks).isna().sum().sum() == len(marks)


def test_declared_marks_are_missing():
    rows = TABLE.mask(TABLE > 12, -99.99).to_csv(sep=" ")
    expected = np.where(VALUES > 12, NAN, VALUES)
    with pytest.warns(tv.ReadWarning, match="declares that -99.99"):
        assert_array_equal(read("# Missing values are -99.99\n" + rows), expected)
    index = read(" 2001 2006\n" + rows.split("\n", 1)[1] + "  -99.99\n  An index, from 1950\n")
    assert_array_equal(index, expected)
    assert index.index.tolist() == TABLE.index.tolist()


@pytest.mark.parametrize("mark", ["0", "-3.4028234663852886e+38"])
def test_an_esri_grid_in_and_out(mark):
    header = f"ncols 3\nNROWS 2\nxllcorner 10.5\nyllcorner 20\ncellsize 30\nNODATA_value {mark}\n"
    Path("in.asc").write_text(f"{header}1.5 {mark}\n3 4\n5 7\n")
    assert_array_equal(tv.read("in.asc"), [[1.5, NAN, 3], [4, 5, 7]])
    assert main(["denoise", "in.asc", "-o", "out.asc", "--lam", "0", "--holes", "keep"]) == 0
    assert Path("out.asc").read_text() == f"{header}1.5 {mark} 3.0\n4.0 5.0 7.0\n"
    with pytest.raises(ValueError, match="5 values, but declares 2 x 3"):
        read(f"{header}1 2 3 4 5")


@pytest.mark.parametrize("form", ["commas", "spaces", "aligned", "aligned right"])
def test_a_triangle_with_short_rows(form):
    values = np.where(
        np.add.outer(range(6), range(6)) < 6, 900 + np.arange(36).reshape(6, 6) ** 2 % 97, NAN
    )
    values = values[:, ::-1] if form == "aligned right" else values
    rows = [
        ["AY", *range(12, 73, 12)],
        *([2015 + i, *("" if x != x else int(x) for x in r)] for i, r in enumerate(values)),
    ]
    separator, width = {"commas": (",", 0), "spaces": (" ", 0)}.get(form, (" ", 6))
    table = read(
        "\n".join(separator.join(f"{c!s:>{width}}" for c in row).rstrip(", ") for row in rows)
    )
    assert_array_equal(table, values)
    assert (table.index[-1], table.columns[-1]) == (2020, 72)


def test_flagged_numbers():
    with pytest.warns(tv.ReadWarning, match=r"without their flags: \*, c, ep"):
        table = read("geo\t2018 \t2019 \t2020\nAA\t5.1 \t5.3 ep\t1\nBB\t: c\t7.2*\t: \n")
    assert_array_equal(table, [[5.1, 5.3, 1], [NAN, 7.2, NAN]])
    with pytest.warns(tv.ReadWarning, match="'Provisional'"):
        assert_array_equal(read(TABLE.to_csv(sep=" ").rstrip() + " Provisional\n"), VALUES)
    with pytest.raises(ValueError, match="'5 m'"):
        read("a,b\n1,2\n3,5 m\n4,7\n")


def test_a_year_column_after_the_months_is_a_summary():
    rows = "".join(
        f"{2001 + i} {' '.join(map(str, np.resize(row, 13)))}\n" for i, row in enumerate(VALUES)
    )
    with pytest.warns(tv.ReadWarning, match="YEAR.*--columns JAN:DEC"):
        assert read(f"{MONTHS} YEAR\n{rows}").index.tolist() == TABLE.index.tolist()


def test_headers_of_several_rows_in_and_out():
    table = TABLE.set_axis(pd.MultiIndex.from_product([[2022, 2023], ["Q1", "Q2"]]), axis=1)
    table.to_excel("t.xlsx")
    for found in (read(table.to_csv()), tv.read("t.xlsx")):
        pd.testing.assert_frame_equal(found, table)
    assert main(["denoise", "t.xlsx", "-o", "out.csv", "--lam", "0"]) == 0
    pd.testing.assert_frame_equal(tv.read("out.csv"), table)


def test_merged_labels_fill_their_range():
    table = TABLE.set_axis(
        pd.MultiIndex.from_product([[2022, 2023], ["Q1", "Q2", "Q3"]], names=["year", "quarter"])
    )
    table.to_excel("wide.xlsx")
    pd.testing.assert_frame_equal(tv.read("wide.xlsx"), table)
    table[["p"]].to_excel("long.xlsx")
    assert_array_equal(tv.read("long.xlsx"), VALUES[:, 0].reshape(2, 3))


def test_an_export_with_a_split_header_and_a_legend():
    labels = [("M", "young"), (None, "old"), ("F", "young"), (None, "old")]
    body = ([*label, None, *row[:2]] for label, row in zip(labels, VALUES.tolist(), strict=False))
    rows = [
        ["Score", None, None, "low", "high"],
        ["Sex", "Age"],
        *body,
        ["Legend:"],
        ["s:", "Suppressed"],
    ]
    table = reopened(workbook(rows))
    assert_array_equal(table, VALUES[:4, :2])
    assert table.columns.tolist() == ["low", "high"] and table.index[3] == ("F", "old")


def test_hidden_lines_uncalculated_formulas_and_stray_cells():
    book = workbook([["Year", *TABLE], *TABLE.itertuples()])
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["C"].hidden = True
    with pytest.warns(tv.ReadWarning) as caught:
        assert_array_equal(reopened(book), VALUES)
    assert "from row 3" in str(caught[0].message) and "from column 3" in str(caught[1].message)
    book.active["C3"] = ArrayFormula("C3", "=SUM(B2:B3*2)")
    with pytest.raises(ValueError, match="C3 is a formula with no stored value"):
        reopened(book)
    book.active["XFD1048576"] = 1
    with pytest.raises(ValueError, match=r"stray cell.*--max-cells"):
        reopened(book)


@pytest.mark.system
def test_pipes_and_standard_input_are_read_whole():
    table = pd.concat([TABLE] * 100, ignore_index=True)
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=(table.to_csv(),), daemon=True).start()
    assert_array_equal(tv.read("pipe"), table)
    command = [
        sys.executable,
        "-m",
        "tv2dpath",
        "denoise",
        "-",
        "--weights",
        "-",
        "-o",
        "o.csv",
        "--lam",
        "0",
    ]
    subprocess.run(command, input=table.to_csv().encode(), check=True)
    assert_array_equal(tv.read("o.csv"), table)


def test_holes_can_be_kept():
    holed = TABLE.mask(TABLE > 12).rename_axis(columns="kind")
    expected = tv.denoise(holed).where(holed.notna())
    pd.testing.assert_frame_equal(tv.denoise(holed, fill=False), expected)
    (long := holed.stack().rename("v").drop(holed.stack().isna().idxmax())).to_csv("long.csv")
    assert main(["denoise", "long.csv", "-o", "out.csv", "--holes", "keep"]) == 0
    assert len(pd.read_csv("out.csv")) == len(long) == 23
    assert_allclose(tv.read("out.csv"), expected)


@pytest.mark.system
@pytest.mark.parametrize("output", ["out.csv", "out.npy", "out.tif"])
def test_a_full_disk_is_one_line_that_names_the_file(output):
    np.save("in.npy", np.ones((60, 60)))
    script = """
import resource, signal, sys
from tv2dpath._cli.main import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
sys.exit(main())
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", script, "denoise", "in.npy", "-o", output, "--lam", "1"],
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and f"cannot write {output}" in line and os.listdir() == ["in.npy"]


@pytest.mark.parametrize("width", [2, 12, 13, 14, 40])
def test_bare_numbers_read_at_every_width(width):
    np.savetxt("in.csv", values := np.random.default_rng(0).normal(size=(9, width)), delimiter=",")
    assert_array_equal(tv.read("in.csv"), values)
