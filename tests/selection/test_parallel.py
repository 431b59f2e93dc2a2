import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from reference import noisy_blocks

import tv2dpath as tv
from tv2dpath._selection.tasks import run_tasks
from tv2dpath._solvers.threads import available_threads

Y = noisy_blocks((40, 48))


def assert_same(ours, theirs):
    assert_frame_equal(ours.scores, theirs.scores, check_exact=True)
    assert_array_equal(ours.fit.image, theirs.fit.image)


@pytest.mark.system
def test_the_result_does_not_depend_on_the_workers():
    serial = tv.select(Y, "cv", relax=True, n_jobs=1)
    assert_same(tv.select(Y, "cv", relax=True, n_jobs=3), serial)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert_same(tv.select(Y, "cv", relax=True), serial)


@pytest.mark.system
def test_the_comparison_does_not_depend_on_the_workers():
    small = Y[:12, :14]
    serial = tv.compare(small, n_jobs=1)
    assert {"edges", "smooth"} <= set(serial.index)
    assert_frame_equal(tv.compare(small, n_jobs=2), serial, check_exact=True)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert_frame_equal(tv.compare(small), serial, check_exact=True)


@pytest.mark.parametrize("config", [{"backend": "loky"}, {"prefer": "processes"}])
def test_the_users_configuration_is_obeyed(config):
    with joblib.parallel_config(n_jobs=2, **config):
        assert os.getpid() not in set(run_tasks(os.getpid, [()] * 4, None, 1))
    with joblib.parallel_config(n_jobs=1):
        assert set(run_tasks(threading.get_ident, [()] * 4, None, 10**6)) == {threading.get_ident()}


def test_tasks_share_out_the_cores():
    together = threading.Barrier(4, timeout=60)

    def task(last):
        share = available_threads()
        together.wait()
        for _ in range(3000 * last):
            if available_threads() < 8:
                time.sleep(0.01)
        return share, available_threads() if last else None

    with tv.limit_threads(8):
        shares = list(run_tasks(task, [(False,)] * 3 + [(True,)], 4, 10**6))
    assert shares == [(2, None)] * 3 + [(2, 8)]


@pytest.mark.system
def test_a_dask_cluster_that_loses_a_worker():
    stack = np.stack([noisy_blocks((64, 64), seed) for seed in range(5)])
    expected = tv.denoise(stack, channel_axis=0, method="cv", n_jobs=1)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        processes = client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(6000):
                for address, tasks in client.processing().items():
                    if tasks:
                        os.kill(processes[address], signal.SIGKILL)
                        return processes[address]
                time.sleep(0.01)

        with ThreadPoolExecutor(1) as pool, joblib.parallel_config(backend="dask"):
            killed = pool.submit(kill_a_busy_worker)
            denoised = tv.denoise(stack, channel_axis=0, method="cv")
            assert killed.result() in processes.values()
            assert os.getpid() not in set(run_tasks(os.getpid, [()] * 2, None, 1))
            validated, searched = tv.select(Y, "cv"), tv.select(Y[:12, :14], penalty="auto")
        assert killed.result() not in client.run(os.getpid).values()
    assert_array_equal(denoised, expected)
    assert_same(validated, tv.select(Y, "cv", n_jobs=1))
    assert_same(searched, tv.select(Y[:12, :14], penalty="auto", n_jobs=1))
