"""The shortcuts that a search takes: estimates for trends, and warm starts."""

from types import SimpleNamespace

import joblib
import numpy as np
import pytest

import tv2dpath as tv
from tv2dpath._input.checking import checked_data
from tv2dpath._model.options import Options
from tv2dpath._model.penalty import Penalty
from tv2dpath._selection.scores import score, trial_of
from tv2dpath._selection.store import Store
from tv2dpath._solvers import progress
from tv2dpath._solvers.interior import engine
from tv2dpath._solvers.interior.dissection import Tree, make_plan
from tv2dpath._solvers.interior.system import System, differences


@pytest.mark.parametrize("missing", [0, 0.1])
def test_an_estimate_for_trends_is_near_the_certified_fit(missing):
    y = tv.datasets.add_noise(tv.datasets.portrait((70, 66)), 0.1)
    y[np.random.default_rng(1).random(y.shape) < missing] = np.nan
    lam, down, across = np.array([0.02, 0.03, 0.08]) / y.size
    store = Store(checked_data(y), Options()).rough()
    rough = store.driver.solve(Penalty(lam, 0, 0, 0, 0, down, across))
    exact = tv.fit(y, lam, lam_smooth=(down, across))
    assert (rough.engine, exact.engine) == ("trends", "interior")
    assert np.std((rough.image(store.data) - exact.image)[~np.isnan(y)]) < 0.003
    assert rough.df == pytest.approx(exact.df, rel=0.12)


def test_a_warm_start_takes_fewer_factorisations_to_the_same_fit(monkeypatch):
    y, calls = tv.datasets.add_noise(tv.datasets.disk(24), 0.2), counted_factorisations(monkeypatch)
    lambdas = np.geomspace(4e-4, 1e-4, 8)
    path = tv.fit_path(y, lambdas, lam_smooth=2e-4)
    warm = len(calls)
    for fit in path:
        assert np.std(fit.image - tv.fit(y, fit.lam, lam_smooth=2e-4).image) < 1e-3
    assert warm < 0.95 * (len(calls) - warm)


@pytest.mark.system
def test_fits_in_other_processes_are_counted(monkeypatch):
    class Bar(list):
        update = list.append

    y, counts = tv.datasets.add_noise(tv.datasets.square(12), 0.2), []
    for backend in ("sequential", "loky"):
        monkeypatch.setattr(progress, "_bars", [bar := Bar()])
        with joblib.parallel_config(backend, n_jobs=2):
            tv.denoise(np.stack([y, 2 * y]), channel_axis=0)
        counts.append(sum(bar))
    assert counts[0] == counts[1] > 2


def counted_factorisations(monkeypatch):
    calls, factorise = [], System.factorise
    monkeypatch.setattr(System, "factorise", lambda *given: calls.append(1) or factorise(*given))
    return calls


def test_bold_steps_reach_the_same_fit_in_fewer_factorisations(monkeypatch):
    y, calls = tv.datasets.add_noise(tv.datasets.disk(24), 0.2), counted_factorisations(monkeypatch)
    bold = tv.fit_path(y, lambdas := np.geomspace(4e-4, 1e-4, 4), lam_smooth=2e-4)
    count = len(calls)
    monkeypatch.setattr(engine, "_Tactics", lambda **_: SimpleNamespace(is_bold=0, stiffest=1e13))
    for ours, plain in zip(bold, tv.fit_path(y, lambdas, lam_smooth=2e-4), strict=True):
        assert np.std(ours.image - plain.image) < 1e-4
    assert count < 0.9 * (len(calls) - count)


@pytest.mark.parametrize(
    "terms", [("smooth_down", "smooth_across"), ("edges_down", "edges_across")]
)
def test_smoothed_scores_are_near_the_exact_ones_and_take_a_few_steps(terms, monkeypatch):
    y = tv.datasets.add_noise(tv.datasets.portrait((40, 36)), 0.1)
    exact = Store(checked_data(y), Options(sigma=0.1))
    rough, calls = exact.rough(smoothed=True), counted_factorisations(monkeypatch)
    others = Penalty(0.0).with_lambdas(dict.fromkeys(terms, 0.04 / y.size))
    penalties = [others.at(lam / y.size) for lam in (0.01, 0.02, 0.04, 0.08)]

    def scores(store):
        trials = [trial_of(store, store.driver.solve(penalty)) for penalty in penalties]
        return np.array([score(store, trial, "sure") for trial in trials]) / store.scale.unit

    estimates, count = scores(rough), len(calls)
    assert np.abs(estimates - scores(exact)).max() < np.sqrt(2 * y.size)  # SURE's own error
    assert count < 0.6 * (len(calls) - count)


def test_diagonal_strips_make_a_smaller_factor_for_trends():
    def entries(orders):
        tree = Tree.of((60, 60), orders)
        links = (found.transposed @ found.matrix).tocoo()
        return make_plan(tree, tree.node_of, links.row, links.col)[0].panels[-1]

    found = differences((60, 60), Penalty(1.0, smooth_down=1.0, smooth_across=1.0))
    assert entries([(1, 1), (2, 0), (0, 2)]) < 0.95 * entries([(2, 2)])
