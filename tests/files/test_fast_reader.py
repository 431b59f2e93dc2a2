"""The fast reader gives what the careful one does, or leaves the file to it."""

import warnings

import numpy as np
import pandas as pd
import pytest

import tv2dpath as tv
from tv2dpath._files.options import ReadOptions
from tv2dpath._files.tables import fast
from tv2dpath._files.tables.build import build_table

ODD_CELLS = [
    "x",
    "inf",
    "-999",
    "1,234",
    "12%",
    "8.5*",
    "?",
    "",
    " 7 ",
    "TRUE",
    "#DIV/0!",
    '"5"',
    "1.234",
    "n/a",
]
ODD_LINES = ["", "# a remark", "HEADER", "SHORT", "LONG", "EMPTY", "AGAIN"]


def made_up(seed):
    """The text of a table, and whether it was left plain."""
    rng = np.random.default_rng(seed)
    separator = rng.choice(list(",;\t| "))
    comma, form = (
        separator != "," and rng.random() < 0.3,
        rng.choice(["{!r}", "{:.2f}", "{:.3f}", "{:.0f}", "{:.3e}"]),
    )
    values = (
        rng.standard_normal((rng.integers(420, 520), 120 if seed % 40 == 1 else rng.integers(2, 9)))
        * 30
        + rng.choice([0, 500])
    ).tolist()
    mark = rng.choice(["NA", "NaN", "."] + [""] * int(separator != " "))
    cells = [
        [
            mark if rng.random() < 0.03 and j else form.format(v).replace(".", ".,"[int(comma)])
            for j, v in enumerate(row)
        ]
        for row in values
    ]
    rows = [f"é{i}" if seed % 3 else str(1500 + i) for i in range(len(cells))]
    lines = [
        ["Year", *(f"c{j}" for j in range(len(cells[0])))],
        *([r, *c] for r, c in zip(rows, cells, strict=True)),
    ]
    if seed % 4 == 0:
        lines = [
            ["Year", "kind", "v"],
            *(
                [r, f"k{j}", c]
                for r, row in zip(rows, cells, strict=True)
                for j, c in enumerate(row)
            ),
        ]
    at, plain = rng.integers(1, len(lines)), rng.random() < 0.4
    if not plain and rng.random() < 0.6:
        lines[at][rng.integers(len(lines[at]))] = rng.choice(ODD_CELLS)
    elif not plain:
        odd, line = rng.choice(ODD_LINES), lines[at]
        special = {
            "HEADER": lines[0],
            "SHORT": line[:-1],
            "LONG": [*line, "1"],
            "EMPTY": [""] * len(line),
            "AGAIN": line,
        }
        lines.insert(at, special.get(odd, [odd]))
    text = "\n".join(separator.join(line) for line in lines)
    text = (
        rng.choice(["", "\ufeff", "Yields\n\n", "# made up\n"])
        + text
        + rng.choice(["", "\n", "\nSource: us\n"])
    )
    return text.replace("\n", rng.choice(["\n", "\r\n"])), plain


def outcome(file, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = tv.read(file, **options)
        except ValueError as error:
            return str(error)
    return table.to_numpy().tobytes(), *map(list, table.axes), [str(w.message) for w in caught]


@pytest.mark.slow
@pytest.mark.parametrize("block", range(2))
def test_they_agree(tmp_path, monkeypatch, block):
    file, taken = tmp_path / "t.txt", []
    for seed in range(25 * block, 25 * block + 25):
        text, plain = made_up(seed)
        file.write_bytes(text.encode())
        monkeypatch.setattr(fast, "LEAST_BYTES", np.inf)
        careful = outcome(file)
        monkeypatch.setattr(fast, "LEAST_BYTES", 0)
        assert outcome(file) == careful, seed
        try:
            build_table(fast.fast_body(file, ReadOptions()), ReadOptions())
            taken += [True] * plain
        except ValueError:
            taken += [False] * plain
    assert np.mean(taken) > 0.7


def test_a_large_long_table_with_groups_never_meets_the_careful_reader(tmp_path, monkeypatch):
    values = np.random.default_rng(0).standard_normal((2, 70, 50))
    index = pd.MultiIndex.from_product(
        [["c", "a longer one, b"], range(70), range(50)], names=["g", "row", "col"]
    )
    pd.Series(values.ravel(), index, name="v").to_csv(file := tmp_path / "t.csv")
    monkeypatch.delattr("tv2dpath._files.read.read_rows")
    assert (tv.read(file, where={"g": "a longer one, b"}).to_numpy() == values[1]).all()
