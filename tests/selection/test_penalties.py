"""Tuning the penalties on edges and trends, and choosing among them."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from reference import example

import tv2dpath as tv
from tv2dpath._input.checking import checked_data
from tv2dpath._model import sizes
from tv2dpath._model.options import Options
from tv2dpath._selection import tuning
from tv2dpath._selection.compass import compass
from tv2dpath._selection.lattice import Lattice
from tv2dpath._selection.plan import make_plan
from tv2dpath._selection.scores import Trial, rank
from tv2dpath._selection.store import Store
from tv2dpath.datasets import add_noise, camera, disk

TREND = np.sin(np.add.outer(np.arange(30) / 6, np.arange(20) / 9))


def error(image, truth):
    return np.mean((image - truth) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "best"), [(disk(32), "edges"), (TREND, "smooth")])
@pytest.mark.may_warn("times as strong")
def test_auto_finds_the_penalty_that_suits(truth, best):
    chosen = tv.select(y := add_noise(truth, 0.15), penalty="auto")
    assert chosen.penalty == best and set(chosen.scores.penalty) == {"mixed", "edges", "smooth"}
    assert error(chosen.fit.image, truth) < 0.6 * error(tv.denoise(y), truth)
    assert_array_equal(tv.denoise(y, penalty="auto"), chosen.fit.image)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sure", "bic", "cv"])
@pytest.mark.parametrize("penalty", ["edges", "smooth"])
def test_the_choice_has_the_least_score_and_lies_on_its_path(penalty, method):
    y, options = example("poisson", (10, 9))
    chosen = tv.select(y, method, penalty=penalty, folds=3, **options)
    scores, pair = chosen.scores, getattr(chosen, f"lam_{penalty}")
    best, on_path = scores.loc[scores[method].idxmin()], scores[scores.on_path]
    assert (best.lam, best[f"lam_{penalty}_down"], best[f"lam_{penalty}_across"]) == (
        chosen.lam,
        *pair,
    )
    assert best.sure == pytest.approx((chosen.fit.deviance + 2 * chosen.fit.df) / y.size)
    assert on_path.lam.tolist() == chosen.path.lambdas.tolist() and len(scores) > 2 * len(on_path)
    assert {getattr(fit, f"lam_{penalty}") for fit in chosen.path} == {pair}
    assert chosen.path.converged.all() and chosen.lam in chosen.path.lambdas


def test_given_lambdas_stay_fixed():
    y = add_noise(disk(20), 0.2)
    chosen = tv.select(y, penalty="edges", lam_edges=(1e-4, 2e-4), lam_rows=0.001)
    assert (chosen.lam_edges, chosen.lam_rows) == (
        (1e-4, 2e-4),
        0.001,
    ) and chosen.scores.lam.nunique() > 5
    chosen = tv.select(y, penalty="smooth", lambdas=[0, 1e-4, 1e-3])
    assert chosen.path.lambdas.tolist() == [1e-3, 1e-4, 0] and chosen.lam in (0, 1e-4, 1e-3)
    assert tv.select(y, lam_edges=1e-4).lam_edges == (1e-4, 1e-4)


@pytest.mark.slow
def test_tiles_tune_a_large_image_nearly_as_well_as_the_whole(monkeypatch):
    y = add_noise(truth := camera(310), 0.1)
    with monkeypatch.context() as patch:
        patch.setattr(sizes, "IMAGE", y.size)
        whole = tv.denoise(y, penalty="edges")
    chosen = tv.select(y, penalty="edges")
    assert (
        error(chosen.fit.image, truth)
        < 1.03 * error(whole, truth)
        < 0.8 * error(tv.denoise(y), truth)
    )
    assert chosen.lam_edges[0] == chosen.lam_edges[1] and chosen.path.converged.all()
    exact = np.mean(chosen.fit.residuals**2) + chosen.sigma**2 * (2 * chosen.fit.df / y.size - 1)
    assert chosen.scores.sure.min() == pytest.approx(exact)
    assert_array_equal(tv.denoise(y, penalty="edges"), chosen.fit.image)


def test_auto_says_when_it_leaves_smooth_out(monkeypatch):
    monkeypatch.setattr(sizes, "most_work", lambda second: 10 if second else 10**9)
    with pytest.warns(UserWarning, match="left out 'smooth'.*too large"):
        assert tv.select(add_noise(TREND, 0.1), penalty="auto").penalty != "smooth"
    with pytest.warns(UserWarning, match="compare left out 'smooth'.*too large"):
        assert "smooth" not in tv.compare(add_noise(TREND[:9, :8], 0.1)).index
    with pytest.raises(ValueError, match="too large"):
        tv.select(TREND, penalty="smooth")


@pytest.mark.system
def test_the_result_does_not_depend_on_the_workers():
    y = example("gaussian", (9, 8))[0]
    serial = tv.select(y, "cv", penalty="auto", folds=2, n_jobs=1, random_state=4)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        spread = tv.select(y, "cv", penalty="auto", folds=2, random_state=4)
    assert_frame_equal(spread.scores, serial.scores, check_exact=True)


@pytest.mark.parametrize(
    "y", [np.ones((1, 1)), np.arange(7.0)[None] ** 2, disk(8), np.zeros((3, 2))]
)
def test_clean_and_tiny_tables_come_back(y):
    assert abs(tv.denoise(y, penalty="auto", sigma=0) - y).max() < 1e-4


def test_the_search_follows_a_valley_between_the_axes():
    def valley(place):
        return 10 * abs(place[0] + place[1]) + abs(place[0] - 8)

    assert compass(valley, (0, 0), (1, 4), 0) == (8, -8)


def test_no_term_runs_off_before_the_others_have_had_their_turn():
    def score(place):  # at first both terms are too strong, and far down the first is idle
        first, second = 2.0 ** (np.array(place) / 2)
        return (
            50 * (first + 2 * second - 1.25) ** 2
            + (first > 0.1) * (first - 0.25) ** 2
            + (first <= 0.1)
        )

    assert compass(score, (0, 0), (1, 4), 1e-3) == (-4, -2)


@pytest.mark.parametrize("options", [{"method": "universal"}, {"method": "cv", "relax": True}])
def test_rules_that_only_the_papers_penalty_has(options):
    with pytest.raises(ValueError, match="not supported with edges or smooth"):
        tv.select(TREND, penalty="edges", **options)


@pytest.mark.may_warn("show a sigma of")
def test_the_other_lambdas_are_tuned_for_the_grid_that_is_given():
    y = add_noise(truth := tv.datasets.blocks(16), 0.3, random_state=2)
    chosen = tv.select(y, penalty="edges", lambdas=[0])
    assert error(chosen.fit.image, truth) < 0.029 and set(chosen.scores.lam) == {0}
    with pytest.warns(tv.GridWarning):
        tv.select(add_noise(disk(16), 0.05), penalty="edges", lambdas=[0.01, 0.005])


def test_cross_validation_searches_on_from_sures_choice():
    y = add_noise(disk(20), 0.2)
    scores = tv.select(y, "cv", penalty="edges", folds=3).scores
    assert scores.lam_edges_down.nunique() > 2 < scores.lam_edges_across.nunique()
    assert scores.cv.notna().all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 7])
def test_tiles_that_are_too_small_give_way_to_the_whole_image(monkeypatch, seed):
    monkeypatch.setattr(sizes, "IMAGE", 40**2)
    monkeypatch.setitem(sizes.TILES, "edges", 60**2)
    y = add_noise(tv.datasets.square(100), 0.5, random_state=seed)
    tiled = tv.select(y, penalty="edges").scores.sure.min()
    monkeypatch.undo()
    assert tiled < tv.select(y, penalty="edges").scores.sure.min() + 8 * 0.25 / y.size


def test_one_bad_trial_does_not_end_a_search():
    store = Store(checked_data(add_noise(TREND)), Options())
    lattice, scores = Lattice(store, make_plan(store, "sure", "edges")), []

    def score(penalty):
        start = lattice.origin
        ratios = np.log2(np.divide([penalty.knots, *penalty.edges], [start.knots, *start.edges]))
        trial = Trial(penalty, True, 0, 0, 0, 0, 0, cv=((ratios - 2) ** 2).sum())
        scores.append(rank(store, trial._replace(cv=np.nan) if penalty == start else trial, "cv"))
        return scores[-1]

    tuning.explore(score, lattice, lattice.origin, (1, 4), 0)
    assert min(scores) < 1e-9


@pytest.mark.parametrize("penalty", ["edges", "smooth", "auto"])
def test_clean_data_with_a_hole_end_at_a_sensible_lambda(penalty):
    y = tv.datasets.blocks(12)
    y[3:5, 3:5] = np.nan
    fit = tv.select(y, penalty=penalty).fit
    assert fit.converged and max(fit.lam, *fit.lam_edges, *fit.lam_smooth) > 1e-12
    misses = abs(fit.image - tv.datasets.blocks(12))
    assert (misses if penalty == "auto" else misses[~np.isnan(y)]).max() < 1e-5


@pytest.mark.slow
def test_a_point_that_won_by_a_rough_df_gives_way():
    truth = tv.datasets.square(256)
    fit = tv.denoise(add_noise(truth, 0.5, random_state=7), penalty="edges")
    assert ((fit - truth) ** 2).mean() < 4e-4
