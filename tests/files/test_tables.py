import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import tv2dpath as tv

pytestmark = pytest.mark.filterwarnings("ignore::tv2dpath.ReadWarning")
NAN = np.nan
VALUES = [[1.5, -0.25, 3], [4, NAN, 1200.5], [0.5, 8, 2]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tv.read(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Year,a,b,c\n1990,1.5,-.25,3\n1991,4,***,1200.5\n1992,.5,8,2",
        ",a,b,c\n1990,1.5,-0.25,3\n1991,4,,1200.5\n1992,0.5,8,2\n",
        '"a" "b" "c"\n"1990" 1.5 -0.25 3\n"1991" 4 NA 1200.5\n"1992" 0.5 8 2\n',
        "sep=;\r\nJahr;a;b;c\r\n1990;1,5;-0,25;3\r\n1991;4;-;1.200,5\r\n1992;0,5;8;2\r\n",
        "Yields, 1990,,\n,,,\nt,a,b,c,\n1990,1.5,(0.25),3,\n"
        ',,,,\n1991,4,n/a,"1,200.5",\n1992,5E-1,8,2,\nSource: us,,,,',
        "# made 2020\nYear\ta\tb\tc\n\tkg\tkg\tkg\n1990\t1.5\t\u22120.25\t3\n"
        "# a remark\n1991\t4\t.\t1 200.5\n1992\t0.5\t8\t2",
        "Year     a      b       c\n1990   1.5  -0.25       3\n"
        "1991     4         1200.5\n1992   0.5      8       2\n",
        "        a     b       c\nYear\n1990  1.5 -0.25     3.0\n"
        "1991  4.0   NaN  1200.5\n1992  0.5  8.00     2.0\n",
        "Year|a|b|c\n-|-|-|-\n1990|1.5|-.25|3\nYear|a|b|c\n1991|4|?|1200.5\n1992|.5|8|2",
        "Year,a,b,c,Remarks\n1990,1.5,-.25,3,ok\n1991,\uff14,,1200.5,\n1992,.5,8,2,ok",
        "year,kind,v\n1992,a,.5\n1990,a,1.5\n1990,b,-.25\n1990,c,3\n1991,a,4\n1991,c,1200.5\n1992,b,8\n1992,c,2",
    ],
)
def test_one_table_in_many_forms(read, text):
    table = read(text)
    assert_array_equal(table, VALUES)
    assert list(table.index) == [1990, 1991, 1992] and list(table.columns) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "values", "rows", "cols"),
    [
        ("1,2.5\n3,4", [[1, 2.5], [3, 4]], [0, 1], [0, 1]),
        (
            ",2.5,1\n3.5,4,2\n1.5,7,9",
            [[NAN, 2.5, 1], [3.5, 4, 2], [1.5, 7, 9]],
            [0, 1, 2],
            [0, 1, 2],
        ),
        ("V1,V2\n1,7\n2,5\n3,9\n4,1", [[1, 7], [2, 5], [3, 9], [4, 1]], [0, 1, 2, 3], ["V1", "V2"]),
        ("0,1,2\n.5,2.5,1.5\n3.5,.5,2", [[0.5, 2.5, 1.5], [3.5, 0.5, 2]], [0, 1], [0, 1, 2]),
        (",0,1\n0,7,5\n1,2,9", [[7, 5], [2, 9]], [0, 1], [0, 1]),
        (
            "Land,2000,2010\nNA,7,5\nFR,2,9\nDE,,",
            [[7, 5], [2, 9], [NAN, NAN]],
            ["NA", "FR", "DE"],
            [2000, 2010],
        ),
        ("p,q,id\n7,5,007\n2,9,010", [[7, 5], [2, 9]], ["007", "010"], ["p", "q"]),
        ("plot,p,q\n#1,7,5\n#2,2,9", [[7, 5], [2, 9]], ["#1", "#2"], ["p", "q"]),
        (
            "city      p  q\nNew York  7  5\nOslo      2  9",
            [[7, 5], [2, 9]],
            ["New York", "Oslo"],
            ["p", "q"],
        ),
        ("Var1,Var2,value\n1,1,5\n2,1,7\n1,2,9\n2,2,4", [[5, 9], [7, 4]], [1, 2], [1, 2]),
        ("s,k,v\nx,p,NA\nx,q,7\ny,p,9\ny,q,4", [[NAN, 7], [9, 4]], ["x", "y"], ["p", "q"]),
        (
            "Trial of 1935\ns k v\nx p 1\nx q 7\ny p 9\ny q 4",
            [[1, 7], [9, 4]],
            ["x", "y"],
            ["p", "q"],
        ),
        ("5\n7\n2", [[5], [7], [2]], [0, 1, 2], [0]),
        ("5 7 2", [[5, 7, 2]], [0], [0, 1, 2]),
    ],
)
def test_labels_are_never_data(read, text, values, rows, cols):
    table = read(text)
    assert_array_equal(table, values)
    assert list(table.index) == rows and list(table.columns) == cols


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("a;b\n1.234;2.500\n3.100;4.000", "--decimal", {"decimal": ","}, [1234, 2500]),
        ("a\tb\n1,234\t2,500\n3,100\t4,000", "--decimal", {"decimal": ","}, [1.234, 2.5]),
        ("1,2,3,4\n7,3,9,1\n2,8,4,4\n5,1,6,2", "--header", {"header": True}, [7, 3, 9, 1]),
        ("1,5.5,2.5\n2,3.5,9.5\n3,7.5,1.5\n4,1.5,4.5", "--labels", {"labels": 1}, [5.5, 2.5]),
        ("a,b\n-999,2\n3,4\n5,6", "--missing", {"missing": -999}, [NAN, 2]),
        ("a,b\nx,2\n3,4\n5,6", r"'x' \(line 2, column a\)", {"missing": "x"}, [NAN, 2]),
        ("a,b\n#DIV/0!,2\n3,4\n5,6", "line 2, column a", {"missing": ["#DIV/0!"]}, [NAN, 2]),
        ("r,c,u,v\nx,p,1,2\nx,q,3,4\ny,p,5,6\ny,q,7,8", "--long", {"long": "r,c,v"}, [2, 4]),
        ("site,date,v\nx,01/02/2024,1\nx,02/01/2024,2", "--dates", {"dates": "dmy"}, [2, 1]),
        ("value\n1,5\n2,5\n3,25", "--sep", {"sep": ";"}, [1.5]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, message, options, first):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert_array_equal(read(text, **options).iloc[0], first)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no row of numbers"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8", "line 3 has 2 cells"),
        ("1,2,3\n4,5,9\n6,7,8\n4,5", "line 4 has 2 cells"),
        ("a,b\n1,2\n3,4\n5,6,7\n8,9", "line 4 has 3 cells"),
        ("a;b\n1.5;2,5\n3;4", "decimal point.*decimal comma"),
        ("V1,V2\n1990,.5\n1991,2.5\n1992,1", "--labels"),
        ("\n".join(f"{i // 3},{i % 3},{i % 7}" for i in range(15)), "--long"),
        ("a,b\n1,inf\n3,4", "not a finite number"),
        ("about 1.5,9,2,4\n2.5,1,7,3\n3.5,8,5,1", "--header"),
        ("row,col,v\n1,1,5\n1,2,6\n2,1,7\n1,2,8", r"pair \(1, 2\) is repeated, on lines 3 and 5"),
        ("row,col,v\n1,1,5\n1,2,6\n2,1,7\nNA,2,8\n3,1,1", "line 5, column row"),
        ('a,b\n"1,2\n3,4\n5,6', "quotation mark"),
        (b"\1\2\3\4binary", "not text"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=f"t.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "ordered",
    [
        ["-1", "2", "10"],
        ["Feb", "March", "Dec"],
        ["2023-12-01", "2024-01-15", "2024-02-03"],
        ["31.12.2023", "15.01.2024", "03.02.2024"],
        ["12/31/2023", "1/15/2024", "2/3/2024"],
        ["Dec 2023", "Jan 2024", "Feb 2024"],
        ["Q4 2023", "Q1 2024", "Q2 2024"],
        ["9:30", "10:00", "13:15"],
    ],
)
def test_long_labels_take_their_natural_order(read, ordered):
    lines = [f"{ordered[i]},{name},{i + 10 * j}" for i in (2, 0, 1) for j, name in enumerate("zy")]
    table = read("\n".join(["k,name,v", *lines]), long=["k", "name", "v"])
    assert list(map(str, table.index)) == ordered and list(table.columns) == ["z", "y"]
    assert_array_equal(table, [[0, 10], [1, 11], [2, 12]])


def test_picking_months_from_among_summaries(read):
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    table = pd.DataFrame(
        np.random.default_rng(0).random((3, 13)), [1880, 1881, 1882], [*months, "J-D"]
    )
    text = "A title\n" + table.to_csv(index_label="Year")
    with pytest.warns(tv.ReadWarning, match="J-D.*--columns Jan:Dec"):
        assert read(text).shape == (3, 13)
    pd.testing.assert_frame_equal(read(text, columns="Jan:Dec"), table[months].rename_axis("Year"))
    with pytest.raises(ValueError, match="no column 'Jam'"):
        read(text, columns="Jam")


def test_a_legacy_encoding_is_not_silent(read):
    raw = "name,a,b\nŁódź,1,2\nKraków,4,3".encode("cp1250")
    with pytest.warns(tv.ReadWarning, match="--encoding"):
        assert_array_equal(read(raw), [[1, 2], [4, 3]])
    assert read(raw, encoding="cp1250").index[0] == "Łódź"


def test_a_last_row_cut_short_is_not_dropped_in_silence(read):
    with pytest.warns(tv.ReadWarning, match="line 4 holds a number"):
        assert read("name,p,q,r\nx,1,7,3\ny,9,2,4\nz,5").shape == (2, 3)


def test_the_size_limit(read):
    with pytest.raises(ValueError, match=r"9,000 x 9,000 cells.*--max-cells"):
        read("\n".join(f"{i},{i},1" for i in range(9000)), long="1,2,3", header=False)
    with pytest.raises(ValueError, match="limit of 1,000"):
        read("1,5,2,7\n" * 2000, max_cells=1000)
    assert read("1,5,2,7\n" * 2000, max_cells=8000).shape == (2000, 4)


def test_workbooks(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "t.xlsx"
    days = [datetime.datetime(2024, 1, day) for day in (1, 2)]
    for row in (
        ["A title"],
        [],
        [None, "day", "a", "b"],
        [None, days[0], 1.234, None],
        [None, days[1], 500, "NA"],
    ):
        book.active.append(row)
    book.create_sheet("Read me").append(["Only words"])
    book.save(file)
    table = tv.read(file)
    assert_array_equal(table, [[1.234, NAN], [500, NAN]])
    assert list(table.index) == ["2024-01-01", "2024-01-02"]
    book.create_sheet("more").append([1, "=A1+1"])
    book.save(file)
    with pytest.raises(ValueError, match="--sheet"):
        tv.read(file)
    with pytest.raises(ValueError, match="formula with no stored value"):
        tv.read(file, sheet="more")


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 1000),
    long=st.booleans(),
    separator=st.sampled_from(",;\t| "),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    top=st.sampled_from(["", "Yields of 1935\n", "# a comment, with 2 commas,\n", "Trial\n\n"]),
    bottom=st.sampled_from(["", "\n\n", "Source: our own data\n"]),
    mark=st.sampled_from(["NA", ".", "-", "***", "NaN", "#N/A"]),
    text_labels=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
@pytest.mark.slow
def test_any_ordinary_way_of_saving(
    tmp_path_factory,
    seed,
    long,
    separator,
    comma,
    encoding,
    end,
    top,
    bottom,
    mark,
    text_labels,
    quoting,
):
    rng = np.random.default_rng(seed)
    values = (rng.standard_normal(rng.integers(3, 8, 2)) * 10.0 ** rng.integers(0, 4)).round(2)
    values[rng.random(values.shape) < 0.1] = NAN
    rows = [f"Zürich {i}" if text_labels else 1990 + i for i in range(len(values))]
    cols = [f"é{j}" for j in range(values.shape[1])]
    cells = [
        [mark if np.isnan(v) else str(v).replace(".", ".,"[comma]) for v in line] for line in values
    ]
    lines = [["Year", *cols], *([row, *line] for row, line in zip(rows, cells, strict=True))]
    if long:
        lines = [["Year", "kind", "value"]]
        lines += [
            [row, col, cells[i][j]] for i, row in enumerate(rows) for j, col in enumerate(cols)
        ]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting).writerows(lines)
    file = tmp_path_factory.getbasetemp() / "saved.txt"
    file.write_bytes((top + text.getvalue() + bottom).replace("\n", end).encode(encoding))
    table = tv.read(file)
    assert_array_equal(table, values)
    assert list(table.index) == rows and list(table.columns) == cols


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(
    text=st.lists(st.sampled_from([*'12,,;\t "#-.a\n\n', "3.5", "NA", "Year"]), max_size=30).map(
        "".join
    )
)
def test_junk_gives_a_table_or_a_reason(tmp_path_factory, text):
    file = tmp_path_factory.getbasetemp() / "junk.csv"
    file.write_text(text)
    try:
        assert np.isfinite(tv.read(file)).any().any()
    except ValueError as error:
        assert type(error.__cause__) is ValueError and "damaged" not in str(error)
