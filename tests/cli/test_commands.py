import json
import os
import pty
import select
import signal
import subprocess
import sys
import termios
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reference import correlated_noise, example, noisy_blocks

import tv2dpath as tv
from tv2dpath._cli.main import main

TABLE = pd.DataFrame(
    noisy_blocks((12, 6)),
    pd.Index(range(2000, 2012), name="Year"),
    ["=1+1", "$a_$", "<b>x</b>", "@é", "-x", "f"],
)
TABLE.iloc[3, 2] = np.nan


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("in.csv")
    Image.fromarray(np.zeros((5, 5, 4), np.uint8)).save("rgba.png")


@pytest.fixture
def run(capsys):
    def run(command, code=0):
        assert main(command.split()) == code
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("output", ["out.csv", "out.tsv", "out.xlsx"])
def test_denoise_gives_the_librarys_result_with_its_labels(run, output):
    printed = run(f"denoise in.csv -o {output}").out
    assert "12 x 6 wide table, rows Year 2000 to 2011" in printed and "1 missing cell" in printed
    assert all(word in printed for word in ("sigma", "lam_rows", "knots", "gap"))
    pd.testing.assert_frame_equal(tv.read(output), tv.denoise(TABLE))


def test_labels_stay_text(run):
    run("denoise in.csv -o out.csv")
    run("denoise in.csv -o out.xlsx")
    assert Path("out.csv").read_text("utf-8-sig").startswith("Year,'=1+1,$a_$,<b>x</b>,'@é,'-x,f\n")
    cell = openpyxl.load_workbook("out.xlsx").active["B1"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_long_table_comes_back_long_and_filled(run):
    TABLE.rename_axis(columns="kind").stack().dropna().rename("v").to_csv("long.csv")
    report = json.loads(
        run("denoise long.csv -o out.csv --long Year,kind,v --method cv --json").out
    )
    chosen = tv.select(TABLE, "cv")
    assert (report["lam"], report["sigma"], report["missing"]) == (chosen.lam, chosen.sigma, 1)
    assert_array_equal(pd.read_csv("out.csv", converters={"v": float}).v, chosen.fit.image.ravel())


def test_options_reach_the_fit(run):
    weights = 1 + TABLE.fillna(0).abs()
    weights[::-1].to_csv("weights.csv")
    options = "--lam 0.02 --lam-rows 0.01 --standardize --weights weights.csv --solver glmnet"
    run(f"denoise in.csv -o out.npy {options} --save fit.npz --figure fit.png")
    expected = tv.fit(TABLE, 0.02, lam_rows=0.01, standardize=True, weights=weights)
    assert_allclose(np.load("out.npy"), expected.image, atol=1e-4)
    assert tv.load("fit.npz").solver == "glmnet" and np.std(Image.open("fit.png")) > 10


@pytest.mark.slow
@pytest.mark.parametrize(("family", "name"), [("poisson", "exposure"), ("binomial", "trials")])
def test_counts_with_their_sizes_in_a_file_or_in_a_column(run, family, name):
    y, options = example(family, TABLE.shape)
    counts, sizes = (pd.DataFrame(x, TABLE.index, list("abcdef")) for x in (y, options[name]))
    counts.to_csv("counts.csv")
    sizes[::-1].to_csv("sizes.csv")
    long = pd.DataFrame({"n": sizes.stack(), "events": counts.stack()})
    long.rename_axis(["Year", "kind"]).to_csv("long.csv")
    fit = tv.select(y, **options).fit
    printed = run(f"denoise counts.csv -o a.csv --family {family} --{name} sizes.csv --json").out
    assert json.loads(printed)["deviance"] == fit.deviance
    assert_allclose(tv.read("a.csv"), fit.image)
    run(f"denoise long.csv -o b.csv --family {family} --{name} n --expected")
    assert_allclose(tv.read("b.csv", long="Year,kind,events"), fit.expected)
    rules = json.loads(run(f"compare long.csv --family {family} --{name} n --json").out)["rules"]
    assert rules[0]["n_knots"] == fit.n_knots
    assert "deviance" in run(f"path counts.csv --family {family} --{name} 40 --n-lambdas 3").out
    assert "no column 'm'" in run(f"path long.csv --family {family} --{name} m", code=1).err


def test_a_crowded_fit_suggests_another_penalty(run):
    y = tv.datasets.add_noise(np.sin(np.outer(range(20), range(15)) / 20), 0.01)
    np.save("wavy.npy", y)
    assert "try --penalty auto" in run("denoise wavy.npy -o out.npy").out
    assert "--penalty" not in run("denoise rgba.png -o out.png").out
    report = json.loads(run("denoise wavy.npy -o out.npy --penalty auto --json").out)
    assert report["penalty"] == "smooth" and not report["notes"]
    run(
        "denoise wavy.npy -o fixed.npy --lam {!r} --lam-smooth {!r},{!r}".format(
            report["lam"], *report["lam_smooth"]
        )
    )
    assert_allclose(np.load("fixed.npy"), np.load("out.npy"))


def test_failed_checks_are_printed_as_flags_and_listed(run):
    np.save("blurred.npy", correlated_noise((30, 30), 0.6))
    printed = run("denoise blurred.npy -o out.npy --json")
    first = json.loads(printed.out)["checks"][0]
    assert first["failed"] and "try --noise correlated" in first["advice"] in printed.err
    printed = run("denoise blurred.npy -o out.npy --noise correlated --json")
    assert not printed.err and not any(c["failed"] for c in json.loads(printed.out)["checks"])


def test_the_parts_of_a_fit_are_written_with_their_labels(run):
    run(
        "denoise in.csv -o o.csv --write-effects e.csv --write-residuals r.csv --write-knots k.xlsx"
    )
    fit = tv.select(TABLE).fit
    pd.testing.assert_frame_equal(tv.read("r.csv"), fit.to_frame("residuals"))
    assert fit.to_frame("residuals").equals(TABLE - fit.image)
    effects, knots = pd.read_csv("e.csv"), pd.read_excel("k.xlsx")
    assert effects.label[[0, 17]].tolist() == ["2000", "f"] and effects.axis[17] == "col"
    assert_allclose(effects.effect, np.r_[fit.row_effects, fit.col_effects])
    assert (knots.row_label == 2000 + knots.row).all() and len(knots) == fit.n_knots > 0


def test_blocks(run):
    options = "--effects --n-blocks 2 --figure b.png --save b.npz --write-residuals r.csv"
    report = json.loads(run(f"blocks in.csv -o b.csv {options} --json").out)
    expected = tv.find_blocks(TABLE, effects=True, n_blocks=2)
    for table in (pd.DataFrame(report["blocks"]), tv.load("b.npz").table):
        pd.testing.assert_frame_equal(table, expected.table)
    assert_allclose(pd.read_csv("b.csv").value, expected.table.value)
    assert_allclose(tv.read("r.csv"), expected.residuals)
    assert np.std(Image.open("b.png")) > 10
    assert run("blocks in.csv").out.endswith(tv.find_blocks(TABLE).summary() + "\n")


def test_one_bad_file_does_not_lose_the_others(run):
    Path("bad.png").write_text("not an image")
    Path("again").mkdir()
    TABLE.to_csv("again/in.csv")
    printed = run("denoise bad.png in.csv gone.csv again/in.csv rgba.png -o out --json", code=1)
    assert sorted(os.listdir("out")) == ["in.csv", "rgba.png"]
    assert ["error" in entry for entry in json.loads(printed.out)] == [
        True,
        False,
        True,
        True,
        False,
    ]
    assert len(printed.err.splitlines()) == 3


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise in.csv -o ./in.csv", "is the input"),
        ("denoise in.csv -o link.csv", "is the input"),
        ("denoise in.csv rgba.png -o .", "is the input"),
        ("denoise in.csv -o nowhere/out.csv", "folder does not exist"),
        ("denoise in.csv -o out.doc", "cannot tell the format"),
        ("denoise in.csv -o out.png", "cannot hold values"),
        ("denoise rgba.png -o out.jpg", "alpha"),
        ("denoise in.csv -o out.csv --figure nowhere/f.png", "folder does not exist"),
        ("denoise in.csv -o out.csv --relax", "degrees of freedom"),
        ("denoise in.csv -o out.csv --lam -1", "non-negative"),
        ("denoise in.csv -o out.csv --max-cells 10", "--max-cells"),
        ("denoise gone.csv -o out.csv", "gone.csv: No such file"),
        ("path in.csv -o in.csv", "is the input"),
        ("compare in.csv --report nowhere/r.html", "folder does not exist"),
        ("compare in.csv --truth rgba.png", "truth has shape"),
    ],
)
def test_errors_are_one_line_and_come_before_any_fit(run, command, message, monkeypatch):
    os.symlink("in.csv", "link.csv")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    monkeypatch.delattr("tv2dpath._path.driver.Driver.solve_all")
    lines = run(command, code=1).err.splitlines()
    assert len(lines) == 1 + command.endswith("-o .") and message in lines[0]
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_a_usage_error_is_one_line(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["denoise", "in.csv"])
    assert stop.value.code == 2 and len(capsys.readouterr().err.splitlines()) == 1


def test_path(run):
    report = json.loads(
        run("path in.csv --n-lambdas 7 -o p.csv --figure p.svg --save p.npz --json").out
    )
    expected = tv.fit_path(TABLE, n_lambdas=7).to_frame()
    for table in (pd.DataFrame(report["path"]), pd.read_csv("p.csv"), tv.load("p.npz").to_frame()):
        pd.testing.assert_frame_equal(table, expected)
    assert "<svg" in Path("p.svg").read_text()


def test_compare(run):
    np.save("truth.npy", noisy_blocks((12, 6), sigma=0))
    assert "fits no knot" in run("compare in.csv --truth truth.npy -o rules.xlsx").out
    assert_allclose(pd.read_excel("rules.xlsx").mse, tv.compare(TABLE, np.load("truth.npy")).mse)


def test_simulate(run):
    report = json.loads(run("simulate --sizes 8:24:8 --repeats 3 --sigma 0.1 --json").out)
    expected = tv.simulate(sizes=[8, 16, 24], repeats=3, sigma=0.1)
    assert report["slopes"][0]["slope"] == expected.slopes().slope.item()
    pd.testing.assert_frame_equal(pd.read_csv("study/errors.csv"), expected.summary())
    assert np.std(Image.open("study/rate.png")) > 10


@pytest.mark.system
def test_progress_shows_on_a_terminal_and_ctrl_c_stops_cleanly():
    np.save("big.npy", tv.datasets.add_noise(tv.datasets.portrait(1200), 0.1))
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [
        sys.executable,
        "-m",
        "tv2dpath",
        "denoise",
        "big.npy",
        "-o",
        "out.npy",
        "--method",
        "cv",
    ]
    with subprocess.Popen(
        command, stderr=terminal, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        shown = b""
        while b"fits" not in shown and select.select([screen], [], [], 120)[0]:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    shown += os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)
    assert b"fits" in shown and b"interrupted" in shown and b"Traceback" not in shown
    assert not Path("out.npy").exists()


@pytest.mark.system
def test_ctrl_c_in_the_middle_of_a_write_leaves_the_earlier_output():
    Path("out.npy").write_text("earlier")
    before = set(os.listdir())
    script = """
import signal, numpy
from tv2dpath._cli.main import run_program
signal.signal(signal.SIGINT, signal.default_int_handler)
numpy.save = lambda stream, _: (stream.write(b"half"), signal.raise_signal(signal.SIGINT))
run_program()
"""
    command = [sys.executable, "-c", script, "denoise", "in.csv", "-o", "out.npy"]
    assert subprocess.run(command).returncode == 130
    assert Path("out.npy").read_text() == "earlier" and set(os.listdir()) == before


def field():
    rng = np.random.default_rng(0)
    rows, cols = np.indices((12, 10)).reshape(2, -1)
    names, wet = rng.permutation(np.arange(120) % 20), rng.normal(size=120).round(2)
    y = rows / 4 + 0.1 * names + 0.5 * wet + 0.1 * rng.standard_normal(120)
    names = [f"V{name:02}" for name in names]
    return pd.DataFrame({"gen": names, "note": "007", "row": rows, "col": cols, "y": y, "wet": wet})


def test_terms_from_columns_of_a_long_table_whose_other_columns_survive(run):
    field().sample(frac=1, random_state=0).to_csv("field.csv", index=False)
    flags = "--factor gen --covariate wet --factor born=diagonals --write-terms terms.csv"
    assert (
        "factor gen: 20 levels" in run(f"denoise field.csv -o out.csv --long row,col,y {flags}").out
    )
    terms, out = pd.read_csv("terms.csv"), pd.read_csv("out.csv", dtype={"note": str})
    assert terms.term.unique().tolist() == ["wet", "gen", "born"]
    assert terms.estimate[0] == pytest.approx(0.5, abs=0.03)
    assert terms.level[terms.estimate[terms.term == "gen"].idxmax()] in ("V18", "V19")
    assert list(out) == ["row", "col", "y", "gen", "note", "wet"]
    assert out[["gen", "note", "wet"]].equals(field()[["gen", "note", "wet"]])


@pytest.mark.parametrize("command", ["denoise -o out.csv --lam 0.01", "path --n-lambdas 3"])
def test_terms_from_second_files(run, command):
    wide = {
        name: field().pivot(index="row", columns="col", values=name) for name in ("y", "gen", "wet")
    }
    for name, table in wide.items():
        table.to_csv(f"{name}.csv")
    flags = "--factor gen.csv --covariate wet.csv --lam-factors gen=0.01 --save saved.npz"
    run(f"{command} y.csv {flags}")
    saved = tv.load("saved.npz")
    fit = saved[-1] if isinstance(saved, tv.Path) else saved
    ours = tv.fit(
        wide["y"],
        fit.lam,
        factors={"gen": wide["gen"]},
        covariates={"wet": wide["wet"]},
        lam_factors=0.01,
    )
    pd.testing.assert_frame_equal(fit.terms(), ours.terms(), atol=1e-6)
    wide["gen"][::-1].to_csv("gen.csv")
    assert "row labels" in run(f"{command} y.csv {flags}", code=1).err


def test_intervals_are_columns_of_a_long_table_and_files_beside_a_wide_one(run):
    field().to_csv("field.csv", index=False)
    flags = "--lam 0.01 --factor gen --lam-factors 0.01 --intervals --level 0.8 --write-terms t.csv"
    run(f"denoise field.csv -o out.csv --long row,col,y {flags} --save fit.npz")
    band, out = tv.intervals(tv.load("fit.npz"), 0.8), pd.read_csv("out.csv")
    np.testing.assert_allclose(out[["low", "high"]], band.to_frame()[["low", "high"]])
    np.testing.assert_allclose(pd.read_csv("t.csv").se, band.terms().se)
    np.savetxt("n.csv", np.random.default_rng(0).poisson(9, (8, 7)), delimiter=",")
    flags = "--family poisson --exposure 3 --expected --intervals --prediction --save fit.npz"
    assert "out_low.csv and out_high.csv" in run(f"denoise n.csv -o out.csv {flags}").out
    band = tv.intervals(tv.load("fit.npz"), prediction=True)
    np.testing.assert_allclose(np.loadtxt("out_high.csv", delimiter=","), 3 * band.high)
    assert "need --intervals" in run("denoise n.csv -o out.csv --prediction", code=1).err


def test_other_libraries_deprecations_are_not_printed(run, monkeypatch):
    class Noisy(UserWarning, DeprecationWarning):
        pass

    save = np.save
    monkeypatch.setattr(np, "save", lambda *given: warnings.warn("old", Noisy, 1) or save(*given))
    assert "old" not in run("denoise in.csv -o out.npy --lam 1").err
