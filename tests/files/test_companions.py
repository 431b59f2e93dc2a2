"""Second files, aligned with the input whatever the format."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sources import RATES, VALUES, run, write

import tv2dpath as tv
from tv2dpath._cli.main import main


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("source", ["people", "flat.nc", "deep.nc"])
def test_a_stacks_companion_is_matched_by_its_coordinates(source):
    people = xr.DataArray(
        100 * VALUES.round(), {"y": np.arange(8) / 10, "x": range(6)}, name="people"
    )
    deep = xr.concat([people, 3 * people], pd.Index([1, 2], name="t"))
    exposure = people if source == "flat.nc" else deep
    xr.Dataset({"k": 0.01 * exposure.broadcast_like(deep), "people": deep}).to_netcdf("k.nc")
    single = exposure.assign_coords(y=exposure.y.astype("f4"))
    single[::-1, ::-1].T.to_netcdf(source if "." in source else "unused.nc")
    run(f"denoise k.nc -o r.nc --variable k --family poisson --exposure {source} --lam 0.001")
    assert_allclose(xr.load_dataarray("r.nc"), 0.01)


@pytest.mark.parametrize("seed", range(6))
def test_every_format_gives_the_same_fit_and_the_same_notes(seed, capsys):
    rng = np.random.default_rng(seed)
    n1, n2 = rng.integers(8, 11, 2) if seed % 2 else (9, 9)
    ages = pd.Index(40 + np.arange(n1) + (np.arange(n1) > 4) * (seed % 3), name="age")
    years = pd.Index(2001 + np.arange(n2), name="year")
    people = pd.DataFrame(rng.uniform(100, 2000, (n1, n2)).round(1), ages, years)
    deaths = (0 * people + rng.poisson(0.05 * people)).mask(rng.random((n1, n2)) < 0.05)
    if seed > 2:
        deaths.iloc[:, -1] = deaths.iloc[:, :-1].sum(axis=1)
    expected, notes = tv.denoise(deaths, family="poisson", exposure=people, lam=0.05), []
    for suffix in (".csv", ".xlsx", ".parquet", ".nc"):
        write(deaths, f"deaths{suffix}")
        write(people.iloc[rng.permutation(n1), rng.permutation(n2)].T, f"people{suffix}")
        model = f"--family poisson --exposure people{suffix} --lam 0.05"
        run(f"denoise deaths{suffix} -o out.npy {model} --json")
        notes.append([n for n in json.loads(capsys.readouterr().out)["notes"] if "npy" not in n])
        assert_allclose(np.load("out.npy"), expected, rtol=1e-9)
    assert notes[1:] == notes[:-1] and len(notes[0]) == (seed % 3 > 0) + (seed > 2)


@pytest.mark.parametrize("companion", ["e.npy", "e.nc"])
def test_a_companion_without_labels_is_sorted_with_the_input(companion):
    counts = xr.DataArray(VALUES.round(), {"y": [1, 3, 2, 5, 4, 6, 7, 8]}, ("y", "x"), "v")
    counts.to_netcdf("a.nc")
    counts.drop_vars("y").to_netcdf("e.nc")
    np.save("e.npy", counts)
    for first, second in (("a.nc", companion), (companion, "a.nc")):
        run(f"denoise {first} {RATES} --exposure {second}")
        assert_allclose(np.load("out.npy"), 1)


def test_the_names_of_the_axes_tell_origins_from_destinations():
    pairs = pd.MultiIndex.from_product([list("ABCDE")] * 2, names=["origin", "dest"])
    trips = pd.Series(VALUES.ravel()[:25].round(), pairs, name="n")
    trips.to_csv("a.csv")
    trips.swaplevel().rename("pop").to_csv("e.csv")
    run(f"denoise a.csv {RATES} --long origin,dest,n --exposure e.csv")
    assert_allclose(np.load("out.npy"), 1)
    table = trips.unstack()
    assert_allclose(tv.denoise(table, lam=0, family="poisson", exposure=table.T), 1)


def test_a_companion_takes_the_inputs_group_or_says_that_it_has_another(capsys):
    both = xr.DataArray(
        [VALUES.round(), 2 * VALUES.round()], {"sex": ["m", "f"]}, ("sex", "y", "x"), "v"
    )
    both.to_netcdf("a.nc")
    both.rename("people").T.to_netcdf("e.nc")
    run(f"denoise a.nc {RATES} --variable v --where sex=f --exposure e.nc")
    assert (np.load("out.npy") == 1).all() and not capsys.readouterr().err
    both[1:].to_netcdf("f.nc")
    with warnings.catch_warnings(action="always"):
        run(f"denoise a.nc {RATES} --where sex=m --exposure f.nc")
    assert "is for the sex f, but y is for m" in capsys.readouterr().err
    with pytest.warns(tv.ModelWarning, match="is for the sex f"):
        tv.fit(both[0], 0, family="poisson", exposure=both[1])


@pytest.mark.parametrize("file", ["kind.csv", "kind.xlsx", "kind.parquet"])
def test_a_file_of_names_is_aligned_like_any_other(file):
    rows, cols = pd.Index(range(1, 9), name="row"), list("uvwxyz")
    kinds = pd.DataFrame(np.where(VALUES > 20, "tall", "short"), rows, cols)
    pd.DataFrame(5.0 * (VALUES > 20), rows, cols).to_csv("y.csv")
    write(kinds.T, file)
    run(f"denoise y.csv -o o.csv --factor {file} --lam 9 --lam-factors 1e-9 --write-terms t.csv")
    assert np.ptp(pd.read_csv("t.csv").estimate) == pytest.approx(5, abs=1e-3)


def test_absent_pairs_are_zeros_only_in_the_input(capsys):
    frame = pd.DataFrame(np.ndindex(8, 6), columns=["row", "col"]).assign(v=VALUES.ravel().round())
    frame.to_csv("y.csv", index=False)
    frame[1:].to_csv("x.csv", index=False)
    command = "denoise y.csv -o o.csv --absent 0 --lam 1 --covariate x.csv"
    assert main(command.split()) == 1 and "is missing at" in capsys.readouterr().err
    frame[1:].assign(pop=9).to_csv("y.csv", index=False)
    run(f"denoise y.csv {RATES} --long row,col,v --absent 0 --exposure pop")
    assert "1 absent pairs have no pop" in capsys.readouterr().out
