import datetime
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal
from reference import correlated_noise, example, noisy_blocks
from scipy import special

import tv2dpath as tv

Y = noisy_blocks((6, 8))
VERSION_1 = Path(__file__).parents[1] / "fixtures/selection-v1.npz"


def reopened(result, folder):
    tv.save(result, folder / "saved.npz")
    return tv.load(folder / "saved.npz")


def test_results_come_back_whole(tmp_path):
    chosen = tv.select(
        np.where(Y > 2.9, np.nan, Y), "cv", relax=True, weights=1 + (Y > 0), standardize=True
    )
    again = reopened(chosen, tmp_path)
    assert repr(again) == repr(chosen)
    assert_frame_equal(again.scores, chosen.scores, check_exact=True)
    assert_array_equal(again.folds, chosen.folds)
    for fit in (again.fit, reopened(chosen.fit, tmp_path)):
        for name in ("image", "data", "weights", "lam_rows", "gamma", "df", "gap", "standardize"):
            assert_array_equal(getattr(fit, name), getattr(chosen.fit, name))
    path = reopened(chosen.path, tmp_path)
    assert_frame_equal(path.to_frame(), chosen.path.to_frame())
    assert_array_equal(path.at(0.03).image, chosen.path.at(0.03).image)


@pytest.mark.parametrize(
    ("family", "penalty"), [("poisson", "mixed"), ("binomial", "edges"), ("huber", "smooth")]
)
@pytest.mark.may_warn("The counts vary")
def test_so_does_each_family_and_penalty(tmp_path, family, penalty):
    y, options = example(family, awkward=True)
    chosen = tv.select(y, penalty=penalty, **options)
    again = reopened(chosen, tmp_path)
    assert_frame_equal(again.scores, chosen.scores, check_exact=True)
    assert repr(again) == repr(chosen) and again.penalty == penalty
    for name in ("family", "linear", "expected", "exposure", "trials", "deviance_residuals", "df"):
        assert_array_equal(getattr(again.fit, name), getattr(chosen.fit, name))
    assert_array_equal(again.path.at(0.013).image, chosen.path.at(0.013).image)


def test_so_do_the_noise_model_and_repeated_folds(tmp_path):
    y = noisy_blocks((24, 24), sigma=0) + correlated_noise((24, 24), 0.5)
    chosen = tv.select(y, "cv", noise="correlated", folds=3, repeats=2, n_lambdas=6)
    again = reopened(chosen, tmp_path)
    assert again.summary() == chosen.summary() and again.correlations == chosen.correlations
    assert_array_equal(again.folds, chosen.folds)
    assert_frame_equal(again.checks, chosen.checks)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 9, name="k"),
        pd.Index(["=a", "é", "", "1", "$", "NA"]),
        pd.Index([1, "a", 2.5, None, (1, 2), datetime.date(2020, 1, 2)]),
        pd.Index([0.5, np.nan, 1, 2, 3, np.inf]),
        pd.date_range("2020-03-27", periods=6, tz="Europe/Zurich"),
        pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Zurich"),
        pd.date_range("2020-03-27", periods=6, tz="dateutil/Europe/Zurich"),
        pd.date_range("2020-03-27 01:00+05:30", periods=6),
        pd.period_range("2020Q1", periods=6, freq="Q"),
        pd.to_timedelta(range(6), unit="h"),
        pd.CategoricalIndex(pd.cut(range(6), 3)),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]], names=["x", None]),
    ],
)
def test_labels_keep_their_types(tmp_path, index):
    fit = reopened(tv.fit(pd.DataFrame(Y, index), 0.01), tmp_path)
    assert_index_equal(
        fit.to_frame().index, index, **({"check_freq": False} if pd.__version__ >= "3.1" else {})
    )


def test_a_version_1_file_still_opens():
    chosen = tv.load(VERSION_1)
    assert (chosen.method, chosen.fit.shape, chosen.folds.max()) == ("cv", (6, 8), 2)
    assert list(chosen.fit.to_frame().index) == list(range(2001, 2007))
    assert list(chosen.scores)[-3:] == ["cv", "cv_se", "gamma"]
    assert chosen.penalty == "mixed" and "tuned by cv" in chosen.summary()
    saved = chosen.path[2]
    options = {"lam_rows": saved.lam_rows, "lam_cols": saved.lam_cols, "weights": saved.weights}
    seen = saved.weights > 0
    assert saved.n_knots > 0 and not seen.all()
    assert_allclose(
        saved.image[seen], tv.fit(saved.data, saved.lam, **options).image[seen], atol=1e-8
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda a: a.update(header=json.dumps(json.loads(str(a["header"])) | {"version": 4})),
            "upgrade",
        ),
        (lambda a: a.pop("header"), "not a saved result"),
        (lambda a: a.pop("weights"), "damaged"),
        (lambda a: a.update(knots_index=a["knots_index"] + 10**9), "do not fit"),
        (lambda a: a.update(fits=a["fits"][1:]), "damaged"),
        (lambda a: a.update(y=np.array([{}])), "damaged"),
    ],
)
def test_newer_and_altered_files(tmp_path, change, message):
    with np.load(VERSION_1, allow_pickle=False) as archive:
        arrays = dict(archive)
    change(arrays)
    np.savez(tmp_path / "changed.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        tv.load(tmp_path / "changed.npz")


@pytest.mark.parametrize("name", ["knots_index", "fits", "score_lam", "header"])
def test_the_limit_holds_for_every_array(tmp_path, name):
    with np.load(VERSION_1) as archive:
        arrays = dict(archive)
    arrays[name] = arrays[name].astype("U3000000") if name == "header" else np.zeros(2 * 10**6)
    np.savez_compressed(tmp_path / "large.npz", **arrays)
    with pytest.raises(ValueError, match="does not fit" if "knots" in name else "max_cells"):
        tv.load(tmp_path / "large.npz", max_cells=1000)


def test_damage_is_refused_or_harmless(tmp_path):
    raw, expected, refused = VERSION_1.read_bytes(), tv.load(VERSION_1), 0
    flipped = (raw[:at] + bytes([raw[at] ^ 0x10]) + raw[at + 1 :] for at in range(0, len(raw), 29))
    for damaged in (b"", raw[:-30], *flipped):
        (tmp_path / "damaged.npz").write_bytes(damaged)
        try:
            result = tv.load(tmp_path / "damaged.npz")
        except ValueError:
            refused += 1
        else:
            assert_array_equal(result.fit.image, expected.fit.image)
            assert_frame_equal(result.scores, expected.scores)
    assert refused > 50


def test_a_write_killed_half_way_leaves_the_earlier_file_whole(tmp_path):
    file = tmp_path / "saved.npz"
    file.write_bytes(VERSION_1.read_bytes())
    script = f"""
import os, signal, numpy, tv2dpath
def half_way(stream, **arrays):
    stream.write(b"PK" * 9000)
    stream.flush()
    os.kill(os.getpid(), signal.SIGKILL)
numpy.savez_compressed = half_way
tv2dpath.save(tv2dpath.load({str(file)!r}), {str(file)!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert file.read_bytes() == VERSION_1.read_bytes()


def test_version_2_files_still_open(tmp_path):
    """Huber's cutoff was then the same in every cell, and such a fit keeps it."""
    chosen = tv.load(VERSION_1.with_name("selection-v2.npz"))
    for fit in (chosen.fit, reopened(chosen, tmp_path).fit):
        assert (fit.family, fit.df, fit.n_knots, chosen.penalty) == ("huber", 21, 14, "edges")
        cells = 2 * special.huber(1.345 * 0.3, fit.residuals)
        assert np.nansum(fit.weights * cells) == pytest.approx(fit.deviance)
    assert "Checks" in chosen.summary() and chosen.path.at(0.002).converged
    blocks = tv.load(VERSION_1.with_name("blocks-v2.npz"))
    assert_allclose(blocks.table.value, [2.943486, 0.584220, 0.795049, 1.277893], atol=1e-6)
    assert "4 blocks" in blocks.summary()
