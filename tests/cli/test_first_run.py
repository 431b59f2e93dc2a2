"""A command that finds no compiled kernels."""

import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from numba.core import event

import tv2dpath as tv
from tv2dpath._cli import first_run
from tv2dpath._maths.basis import correlate_rows
from tv2dpath._solvers.row_split.engine import RowSplit


@pytest.mark.system
def test_only_the_run_that_compiles_says_so(tmp_path):
    np.save(tmp_path / "in.npy", tv.datasets.square(8))
    command = [sys.executable, "-m", "tv2dpath", "denoise", "in.npy", "-o", "out.npy", "--lam", "1"]
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    runs = [subprocess.run(command, capture_output=True, text=True, **options) for _ in range(2)]
    assert [(run.returncode, run.stderr.count("compiling")) for run in runs] == [(0, 1), (0, 0)]
    assert runs[0].stdout == runs[1].stdout


@pytest.mark.system
@pytest.mark.parametrize("threads", [1, 2])
def test_a_second_process_needs_a_second_core_and_ends_with_the_command(threads, monkeypatch):
    started, start = [], subprocess.Popen
    spy = SimpleNamespace(
        DEVNULL=subprocess.DEVNULL,
        Popen=lambda *a, **k: started.append(start(*a, **k)) or started[0],
    )
    monkeypatch.setattr(first_run, "subprocess", spy)
    with tv.limit_threads(threads), first_run.watching_compilation():
        for _ in range(3):
            event.start_event("numba:compile", {"dispatcher": correlate_rows})
            event.end_event("numba:compile")
        assert [process.poll() for process in started] == [None] * (threads - 1)
    assert all(process.poll() is not None for process in started)


@pytest.mark.system
def test_the_second_process_reaches_row_splitting(monkeypatch):
    solved, solve = [], RowSplit.solve
    monkeypatch.setattr(RowSplit, "solve", lambda *a: solved.append(solve(*a)) or solved[-1])
    first_run.compile_row_splitting()
    assert len(solved) == 2 and all(0 < found.gap < 0.1 * found.objective for found in solved)


@pytest.mark.system
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_second_process_and_removes_the_copy_of_a_pipe(tmp_path, number):
    (scratch := tmp_path / "scratch").mkdir()
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "TMPDIR": str(scratch),
        "NUMBA_NUM_THREADS": "2",
    }
    with subprocess.Popen(
        [sys.executable, "-m", "tv2dpath", "denoise", "-", "-o", str(tmp_path / "out.csv")],
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        np.savetxt(process.stdin, np.random.default_rng(0).normal(size=(30, 30)))
        process.stdin.close()
        while not (children := psutil.Process(process.pid).children()):
            assert process.poll() is None
            time.sleep(0.05)
        assert list(scratch.iterdir())
        process.send_signal(number)
        assert process.wait() == 128 + number
    assert not list(scratch.iterdir()) and not children[0].is_running()
