"""A path's coefficients and entries, and paths along any penalty."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import centred_atoms, example, interior_point, noisy_blocks, objective, terms
from scipy.optimize import linprog
from sklearn.linear_model import lars_path

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath.datasets import add_noise

Y = noisy_blocks((9, 8))
TABLE = pd.DataFrame(Y, pd.Index([0, 1, *range(5, 40, 5)], name="age"), range(2001, 2009))


def test_coef_stacks_the_fits():
    path = tv.fit_path(Y, [0.01, 0.1, 0.003])
    assert_array_equal(path.coef.toarray(), [fit.coef.toarray().ravel() for fit in path])


def test_knots_enter_as_in_least_angle_regression():
    lambdas, _, coef = lars_path(centred_atoms(Y.shape), Y.ravel(), method="lasso", max_iter=9)
    between = (lambdas[1:] + lambdas[:-1]) / 2
    order = list(dict.fromkeys(np.nonzero(coef.T)[1]))
    found = tv.fit_path(TABLE, between[::-1]).entries()
    assert list((found.row - 1) * 7 + found.col - 1) == order
    steps = (coef[order] != 0).argmax(axis=1)
    assert_array_equal(found.lam, between[steps - 1])
    assert_array_equal(found.sign, np.sign(coef[order, steps]))
    assert list(found.row_label) == list(TABLE.index[found.row])


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0, 0.003])
@pytest.mark.parametrize("along", ["lam_edges", "lam_smooth", "lam_rows"])
@pytest.mark.parametrize(
    ("family", "awkward"), [("gaussian", False), ("poisson", False), ("huber", True)]
)
def test_a_path_along_any_term_reaches_clarabels_objective(family, awkward, along, lam):
    y, options = example(family, (8, 9), awkward=awkward)
    lam = 0.001 if awkward and along == "lam_rows" and not lam else lam
    path = tv.fit_path(y, along=along, lam=lam, n_lambdas=12, **options)
    assert path.along == along and path.converged.all()
    for value in (*path.lambdas[[0, 4, 11]], path.lambdas[2:4].mean()):
        fit, given = path.at(value), options | {along: value}
        best = objective(y, interior_point(y, lam, tol=1e-10, **given), lam, **given)
        assert objective(y, fit.linear, lam, **given) == pytest.approx(best, rel=3e-6, abs=1e-8)


@pytest.mark.parametrize("shape", [(9, 8), (30, 1)])
@pytest.mark.parametrize(
    ("along", "pair"),
    [("lam_edges", (1, 1)), ("lam_smooth", (1, 1)), ("lam_smooth_down", (1, 0))],
)
def test_lambda_max_is_the_least_bound_on_a_dual_point(along, pair, shape):
    y = noisy_blocks(shape) + 1e3
    analysis = terms(shape, 0, **{along.removesuffix("_down"): pair})[0].toarray()
    residuals = np.linalg.pinv(analysis) @ analysis @ y.ravel()
    count = len(analysis)
    bounds = np.c_[np.r_[np.eye(count), -np.eye(count)], -np.ones(2 * count)]
    equalities = np.c_[analysis.T, np.zeros(y.size)], residuals
    least = linprog([0] * count + [1], bounds, np.zeros(2 * count), *equalities, (None, None)).fun
    assert tv.lambda_max(y, along=along) == pytest.approx(least / y.size, rel=4e-3)


def test_data_with_no_difference_have_the_single_lambda_zero():
    plane = np.add.outer(np.arange(5.0), np.arange(4))
    assert tv.fit_path(plane, along="lam_smooth").lambdas.tolist() == [0]
    assert tv.fit_path(0 * plane + 3, along="lam_edges").lambdas.tolist() == [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": 0.1}, "lam is what this path varies"),
        ({"along": "lam_edges", "lam_edges": 0.1}, "do not fix it too"),
        ({"along": "edges"}, "unknown along"),
        ({"along": "lam_smooth", "solver": "glmnet"}, "does not support lam_smooth"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tv.fit_path(Y, **options)


@pytest.mark.slow
def test_the_picture_shows_and_names_the_first_knots_although_noise_grows_larger():
    y = pd.DataFrame(add_noise(tv.datasets.square(60)), [f"r{i}" for i in range(60)])
    path = tv.fit_path(y)
    first, ax = path.entries()[:12], tv.plot.path(path).axes[0]
    curves = path.coef.toarray()[::-1, (first.row - 1) * 59 + first.col - 1].T
    assert_array_equal([line[:, 1] for line in ax.collections[0].get_segments()[:12]], curves)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names[0] == f"{first.row_label[0]}, {first.col_label[0]}"
    heights = ax.transData.transform([[1, 0], [1, abs(curves).max()]])[:, 1]
    assert np.ptp(heights) > 0.15 * ax.bbox.height


def test_the_picture_along_edges_names_the_first_edge():
    y = pd.DataFrame({"level": np.repeat([0.0, 3.0], [7, 5])}, range(1990, 2002))
    ax = tv.plot.path(tv.fit_path(y, along="lam_edges")).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1997"]


def test_the_command_takes_it_all_and_a_saved_path_goes_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    factors = abs(TABLE.iloc[1:, 1:])
    TABLE.to_csv("y.csv")
    factors[::-1].to_csv("w.csv")
    model = "--lam 0.002 --monotone 1,0 --spacing labels --penalty-factors w.csv --n-lambdas 4"
    files = "-o p.csv --write-entries e.csv --write-coef c.csv --save p.npz --figure p.png"
    assert main(f"path y.csv --along lam_smooth {model} {files}".split()) == 0
    options = {"monotone": (1, 0), "spacing": "labels", "penalty_factors": factors}
    path = tv.fit_path(TABLE, along="lam_smooth", lam=0.002, n_lambdas=4, **options)
    assert_allclose(pd.read_csv("p.csv").lam_smooth, path.lambdas)
    assert_allclose(pd.read_csv("e.csv"), path.entries().astype(float))
    assert len(pd.read_csv("c.csv")) == path.coef.nnz > 0
    saved = tv.load("p.npz")
    assert saved.along == "lam_smooth" and (np.diff(saved[-1].image, axis=0) >= 0).all()
    assert_allclose(
        saved.at(0.004).image, tv.fit(TABLE, 0.002, lam_smooth=0.004, **options).image, atol=1e-4
    )


def test_a_study_of_ones_own_image(tmp_path):
    truth, file = tv.datasets.blocks((14, 10)), tmp_path / "runs.jsonl"
    study = tv.simulate(["sure", "universal"], image=truth, sigma=0.2, repeats=3, checkpoint=file)
    fit = tv.select(add_noise(truth, 0.2, random_state=[0, 14, 1]), sigma=0.2).fit
    assert study.runs.mse_image[1] == pytest.approx(np.mean((fit.image - truth) ** 2))
    summary = study.summary()
    assert list(summary.n) == [140, 140] and summary.mse_image[0] < summary.mse_image[1]
    assert [t.get_text() for t in tv.plot.rate(study).axes[0].get_yticklabels()][-1] == "sure"
    with pytest.raises(ValueError, match="not the checkpoint"):
        tv.simulate("sure", image=2 * truth, sigma=0.2, repeats=3, checkpoint=file)


def test_holes_would_take_up_a_penalty_on_a_main_effect_alone():
    with pytest.raises(ValueError, match="give a positive lam"):
        tv.fit_path(np.where(np.eye(9, 8), np.nan, Y), along="lam_rows")


def test_a_file_of_factors_may_forbid_knots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("y.csv")
    (0 * TABLE.iloc[1:, 1:] + np.where(np.eye(8, 7), 1, np.inf)).to_csv("w.csv")
    assert (
        main(
            [
                "path",
                "y.csv",
                "--penalty-factors",
                "w.csv",
                "--n-lambdas",
                "4",
                "--write-entries",
                "e.csv",
            ]
        )
        == 0
    )
    assert len(entries := pd.read_csv("e.csv")) > 2 and (entries.row == entries.col).all()
