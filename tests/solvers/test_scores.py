"""The shortcuts that a search takes: estimates for trends, and warm starts."""

import joblib
import numpy as np
import pytest

import tv2dpath as tv
from tv2dpath._model.options import Options
from tv2dpath._model.penalty import Penalty
from tv2dpath._path.checking import checked_data
from tv2dpath._selection.store import Store
from tv2dpath._solvers import progress
from tv2dpath._solvers.interior.system import System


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
    y, calls, factorise = tv.datasets.add_noise(tv.datasets.disk(24), 0.2), [], System.factorise
    monkeypatch.setattr(System, "factorise", lambda *given: calls.append(1) or factorise(*given))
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
