"""The commands on a series, and the flags for offsets, wrapped axes and ranges of signs."""

import numpy as np
import pandas as pd
import pytest
from reference import example

import tv2dpath as tv
from tv2dpath._cli.main import main

RANDOM = np.random.default_rng(0)
SERIES = pd.Series(
    np.repeat([0.0, 2, 1], 20) + RANDOM.normal(0, 0.3, 60),
    pd.Index(range(1950, 2010), name="year"),
    name="flow",
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SERIES.to_csv("in.csv")


def run(command):
    assert main(command.split()) == 0


def test_denoise_writes_the_fit_and_its_changes():
    run("denoise in.csv --series --method bic -o out.csv --write-changes at.csv --figure fit.png")
    fit = tv.select(SERIES, "bic").fit
    assert np.allclose(pd.read_csv("out.csv", index_col="year").flow, fit.image)
    assert pd.read_csv("at.csv").label.tolist() == fit.changes().label.tolist()


def test_an_array_of_one_dimension_stays_one():
    np.save("in.npy", SERIES.to_numpy())
    run("denoise in.npy --lam 0.05 -o out.npy")
    assert np.load("out.npy") == pytest.approx(tv.fit(SERIES, 0.05).image)


def test_path_compare_and_blocks_take_a_series(tmp_path):
    run("path in.csv --series -o path.csv --figure path.png")
    assert np.allclose(pd.read_csv("path.csv").lam, tv.fit_path(SERIES).lambdas)
    run("compare in.csv --series -o rules.csv --report report.html")
    assert np.allclose(pd.read_csv("rules.csv").lam, tv.compare(SERIES).lam)
    assert "Use the fused lasso" in (tmp_path / "report.html").read_text()
    run("blocks in.csv --series -o blocks.csv")
    assert len(pd.read_csv("blocks.csv")) == 2


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--wrap cols", {"wrap": (False, True)}),
        ("--monotone=-1@..42/1@45..,0", {"monotone": ({(40, 42): -1, (45, 51): 1}, 0)}),
        ("--offset known.csv", {"offset": np.eye(12, 14)}),
        ("--along lam_edges", {"along": "lam_edges"}),
    ],
)
@pytest.mark.may_warn("contradict monotone")
def test_a_flag_does_what_its_argument_does(flags, options):
    labels = pd.Index(range(40, 52), name="age"), [f"c{j}" for j in range(14)]
    (table := pd.DataFrame(example("gaussian")[0], *labels)).to_csv("table.csv")
    pd.DataFrame(np.eye(12, 14), *labels)[::-1].to_csv("known.csv")
    run(f"denoise table.csv -o out.csv {flags}")
    written = pd.read_csv("out.csv", index_col=0)
    assert np.allclose(written, tv.denoise(table, **options), atol=1e-4)
    assert not np.allclose(written, tv.denoise(table), atol=1e-4)


def test_a_series_takes_its_exposure_and_a_factor_from_further_columns():
    people, season = np.linspace(50, 900, 60), np.tile(["wet", "dry", "hot"], 20)
    deaths = np.random.default_rng(0).poisson(people * np.repeat([0.1, 0.2], 30))
    pd.DataFrame({"d": deaths, "e": people, "s": season}, SERIES.index).to_csv("p.csv")
    run("denoise p.csv --series --columns d --family poisson --exposure e --factor s -o out.csv")
    rates = tv.denoise(deaths, family="poisson", exposure=people, factors={"s": season})
    assert np.allclose(pd.read_csv("out.csv").d, rates, rtol=1e-3)
