"""A process that finds no compiled kernels."""

import gc
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numba
import numpy as np
import psutil
import pytest

import tv2dpath as tv
from tv2dpath._maths.basis import correlate_rows
from tv2dpath._solvers import first_run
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
@pytest.mark.parametrize(
    ("threads", "program", "count"),
    [(1, sys.executable, 0), (2, sys.executable, 1), (2, "gimp", 0)],
)
def test_a_second_process_needs_a_second_core_and_python(
    threads, program, count, monkeypatch, caplog
):
    started, start, watcher = [], subprocess.Popen, first_run.Watcher()
    spy = SimpleNamespace(
        DEVNULL=subprocess.DEVNULL,
        Popen=lambda *a, **k: started.append(start(*a, **k)) or started[0],
    )
    monkeypatch.setattr(first_run, "subprocess", spy)
    monkeypatch.setattr(sys, "executable", program)
    with tv.limit_threads(threads):
        watcher.on_start(SimpleNamespace(data={"dispatcher": numba.njit(lambda: 0)}))
        assert not caplog.messages
        for _ in range(3):
            watcher.on_start(compilation := SimpleNamespace(data={"dispatcher": correlate_rows}))
            assert not gc.isenabled()
            watcher.on_end(compilation)
            assert gc.isenabled()
    assert [process.poll() for process in started] == [None] * count
    watcher.end_helper()
    assert all(process.poll() is not None for process in started)
    assert caplog.messages == [first_run.NOTICE]


@pytest.mark.system
def test_a_script_with_no_main_guard_runs_once_and_leaves_no_process(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import psutil, tv2dpath as tv\n"
        "open('runs', 'a').write('x')\n"
        "tv.lambda_max(tv.datasets.square(8))\n"
        "print(*(child.pid for child in psutil.Process().children()))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, cwd=tmp_path, env=environment
    )
    assert done.stderr.strip() == first_run.NOTICE and (tmp_path / "runs").read_text() == "x"
    assert not psutil.pid_exists(int(done.stdout))


@pytest.mark.system
def test_the_second_process_reaches_row_splitting(monkeypatch):
    solved, solve = [], RowSplit.solve
    monkeypatch.setattr(RowSplit, "solve", lambda *a: solved.append(solve(*a)) or solved[-1])
    monkeypatch.setattr("gc.disable", lambda: None)
    first_run.help_compile()
    assert len(solved) == 1 and 0 < solved[0].gap < 0.1 * solved[0].objective


UNUSED = """
import importlib, pkgutil, numba, tv2dpath
from tv2dpath._cli.main import main
assert main(["compile", "--jobs", "1"]) == 0
called = set()
for found in pkgutil.walk_packages(tv2dpath.__path__, "tv2dpath."):
    if found.name != "tv2dpath.__main__":
        for item in vars(importlib.import_module(found.name)).values():
            if isinstance(item, numba.core.dispatcher.Dispatcher):
                called.add(item)
called = {kernel for kernel in called if not kernel.targetoptions["no_cpython_wrapper"]}
print(len(called), *sorted(kernel.__name__ for kernel in called if not kernel.signatures))
"""


@pytest.mark.system
def test_compile_reaches_every_kernel():
    said = subprocess.check_output([sys.executable, "-c", UNUSED], text=True)
    count, *unused = said.splitlines()[-1].split()
    # A kernel that is loaded from disk holds the code of those that it calls.
    assert int(count) > 30 and set(unused) <= {"join_halves"}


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
