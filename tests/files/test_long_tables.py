"""Long tables are read rightly or asked about, and so are dates, zeros and gaps."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tv2dpath as tv

pytestmark = pytest.mark.filterwarnings("ignore::tv2dpath.ReadWarning")


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "t.csv").write_text(text)
        return tv.read(tmp_path / "t.csv", **options)

    return read


def random_long(seed):
    """A full table, a triangle or a scatter, with further columns, and all in any order."""
    rng = np.random.default_rng(seed)
    n1, n2 = rng.integers(5, 14, 2)
    rows, cols = np.indices((n1, n2)).reshape(2, -1)
    kept = [rows >= 0, rows / n1 + cols / n2 < 1, rng.random(len(rows)) < 0.7][seed % 3]
    rows, cols = rows[kept], cols[kept]
    values = [
        rng.normal(size=len(rows)).round(3),
        rng.poisson(400, len(rows)),
        rng.poisson(3, len(rows)),
    ]
    first = [2000 + rows, [f"r{row:02}" for row in rows], 0.5 * rows][rng.integers(3)]
    table = pd.DataFrame({"origin": first, "lag": cols + 1, "paid": values[rng.integers(3)]})
    further = {
        "premium": 900 + 7 * rows,
        "line": "motor",
        "cost": rng.normal(size=len(rows)).round(2),
    }
    table = table.assign(**{name: further[name] for name in further if rng.random() < 0.4})
    if seed % 5 == 0:
        table = pd.concat(
            [table.assign(sex="f"), table.assign(sex="m", paid=table.paid[::-1].to_numpy())]
        )
    return table.sample(frac=1, random_state=seed)[rng.permutation(table.columns)]


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_long_table_is_read_rightly_or_asked_about(read, first):
    for seed in range(first, first + 100):
        try:
            found = read(table := random_long(seed))
        except ValueError as error:
            assert "--long" in str(error), seed
            continue
        right = table.pivot(index="origin", columns="lag", values="paid")
        found = found.T if found.index.name == "lag" else found
        assert_array_equal(found.loc[right.index, right.columns], right, str(seed))


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0.3, 2, 10])
@pytest.mark.parametrize("named", [False, True])
def test_wide_tables_of_counts_are_seldom_asked_about(read, mean, named):
    asked, names = (
        0,
        ["north", "south", "east", "west", "centre", "isles"] if named else range(2001, 2007),
    )
    for seed in range(40):
        counts = np.random.default_rng(seed).poisson(mean, (8 + seed, 6))
        try:
            read(pd.DataFrame(counts, columns=names).rename_axis("age").reset_index())
        except ValueError:
            asked += 1
    assert asked <= (2 if named else 0)


def test_the_question_holds_the_flags_to_paste(read):
    table = random_long(0).replace({"sex": {"f": "[0,>=1)", "m": "[1,2)"}})[
        ["paid", "sex", "lag", "origin"]
    ]
    with pytest.raises(ValueError, match="index the rest") as caught:
        read(table)
    _, columns, _, where = shlex.split(re.search("add (.*) or the like", str(caught.value))[1])
    assert (
        columns == "lag,origin,paid"
        and read(table, long=columns, where=where).size == len(table) / 2
    )
    for label in ("[0,>=1)", "[1,2)"):
        found = read(table, long=columns, where=f"sex={label},lag=2")
        assert sorted(found.iloc[0]) == sorted(table.paid[(table.sex == label) & (table.lag == 2)])


def test_counts_without_their_zeros(read):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(0.8, (12, 9))).rename_axis(
        index="week", columns="hour"
    )
    long = counts.stack().rename("events").reset_index().query("events > 0")
    with pytest.warns(tv.ReadWarning, match="without their zeros.*--absent 0"):
        assert read(long).isna().any(axis=None)
    with warnings.catch_warnings(action="error"):
        assert_array_equal(read(long, absent=0), counts)
        read(long.assign(events=long.events + 50))


def test_folding_goes_by_the_clock_as_written_and_asks_about_the_month(read):
    times = pd.date_range("2024-03-01", periods=72, freq="h", tz="+10:00")
    series = pd.DataFrame({"time": [t.isoformat() for t in times], "v": range(72)})
    assert_array_equal(read(series, fold="day,hour"), np.arange(72).reshape(3, 24))
    months = pd.date_range("2015-01-01", periods=72, freq="MS").strftime("%m/%d/%Y")
    for labels, fold in ((times.strftime("%m/%d/%Y %H:%M"), "day,hour"), (months, "year,month")):
        with pytest.raises(ValueError, match="--dates mdy"):
            read(series.assign(time=labels), fold=fold)
        assert_array_equal(
            read(series.assign(time=labels), fold=fold, dates="mdy").to_numpy().ravel(), range(72)
        )


@pytest.mark.parametrize(
    ("years", "stray"), [([*range(2001, 2011), 20110101], 20110101), ([1, *range(2001, 2011)], 1)]
)
def test_a_stray_label_is_named_before_any_gap_is_filled(read, years, stray):
    with pytest.raises(ValueError, match=f"label {stray} lies"):
        read(pd.DataFrame({"year": years, "a": 0.5, "b": np.linspace(0, 1, 11)}), gaps="fill")


def test_a_repeated_column_of_labels_and_remarks_under_the_header(read):
    with pytest.warns(tv.ReadWarning, match="second column Year"):
        found = read(
            "Monthly index\nYear Jan Feb Mar Apr Year\n2001 -1 -2 9 6 2001\n2002 0 4 3 5 2002"
        )
    assert found.shape == (2, 4) and list(found.index) == [2001, 2002]
    found = read(
        "Sample,300,305\nnm,,\nScaled by 75.3,,\n245.7,0.9,0.1\n247.9,0.6,1.2\n250.2,1.6,0.7"
    )
    assert found.shape == (3, 2) and found.notna().all(axis=None)


@pytest.mark.parametrize("place", [0, 5, 119, 120, 150])
def test_an_odd_line_reads_the_same_wherever_it_is(read, place):
    lines = [
        f"{1900 + i // 12}  {i % 12 + 1:2}   {10 + i % 7}.4   {40 + i % 9}.8    ---"
        for i in range(151)
    ]
    lines[place] = lines[place][:8] + "   12.5*  45.3   61.7*  Provisional"
    found = read("\n".join(["yyyy  mm   tmax   rain    sun", *lines]), long="yyyy,mm,tmax")
    assert found.count().sum() == 151 and found.iloc[divmod(place, 12)] == 12.5


def test_a_truth_value_is_no_number_in_a_large_file_either(read):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 12)).round(3)).add_prefix("v")
    table["v3"] = np.where(np.arange(900) == 450, "TRUE", "NA")
    with pytest.raises(ValueError, match=r"'TRUE' \(line 452"):
        read(table)


@pytest.mark.parametrize(
    "second", ["\nWomen\nage,a,b", "\nage,a,b", "age,a,b", "\nage,p,q", "Women\nage,p,q"]
)
def test_two_tables_are_named_as_such(read, second):
    with pytest.raises(ValueError, match=r"two tables.*line [56]"):
        read(f"age,a,b\n1,.5,2\n2,3,4\n3,1,1\n{second}\n1,7,8\n2,9,1\n3,2,2")
