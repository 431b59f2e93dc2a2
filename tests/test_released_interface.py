"""Everything that a release offered is still there. Later releases may only add to it."""

import json
from pathlib import Path

import numpy as np
import pytest
from interface import Y, described

import tv2dpath as tv

RELEASES = {
    file.stem.removeprefix("interface-"): json.loads(file.read_text())
    for file in sorted(Path(__file__).parent.glob("fixtures/interface-*.json"))
}
every_release = pytest.mark.parametrize("then", RELEASES.values(), ids=RELEASES)


@pytest.fixture(scope="module")
def now():
    return described()


@every_release
def test_names(now, then):
    assert set(then["names"]) <= set(now["names"])


@every_release
def test_arguments_keep_their_places_and_defaults(now, then):
    for name, old in then["signatures"].items():
        new = now["signatures"][name]
        positional = [argument for argument in old if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
        if old and old[-1][:2] == ["options", "VAR_KEYWORD"]:  # they were those of `select`
            of_select = then["signatures"]["select"]
            old = old[:-1] + [each for each in of_select if each[1] == "KEYWORD_ONLY"]
            old = [
                each for each in old if each[0] != "penalty" or name != "compare"
            ]  # it adds rows
        assert all(argument in new for argument in old), name
        added = [argument for argument in new if argument not in old]
        assert all("empty" not in default or "VAR" in kind for _, kind, default in added), name


@every_release
@pytest.mark.parametrize("part", ["attributes", "flags", "json"])
def test_attributes_columns_flags_and_keys_are_kept(now, then, part):
    lost = {name: set(items) - set(now[part].get(name, ())) for name, items in then[part].items()}
    assert not {name: items for name, items in lost.items() if items}


@every_release
def test_written_files_keep_their_columns_in_order(now, then):
    for file, header in then.get("headers", {}).items():
        assert now["headers"][file][: len(header)] == header, file


def choices():
    holed = np.where(Y > 2.5, np.nan, Y)
    tables = (tv.compare(y).loc[:"slow_rate"] for y in (Y, holed))
    return [table[["lam", "lam_rows", "lam_cols", "df", "sure"]].to_dict() for table in tables]


def test_the_rules_choose_what_they_chose():
    """A fold's fill is not unique, and rounding picks one. Under cv that moves the main effects'
    lambdas, so only the choice of `lam` is pinned, to well within a step of the grid.
    """
    for now, then in zip(choices(), RELEASES["0.1.0"]["choices"], strict=True):
        for rule in ("cv", "cv_1se"):
            assert now["lam"][rule] == pytest.approx(then["lam"][rule], rel=0.03)
        for column, every in then.items():
            by_rule = {rule: value for rule, value in every.items() if "cv" not in rule}
            ours = {rule: now[column][rule] for rule in by_rule}
            assert ours == pytest.approx(by_rule, rel=1e-6), column
