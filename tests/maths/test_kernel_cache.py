"""A copy of the package gains two small kernels, one of which calls the other."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tv2dpath as tv

CALLED = "from .compiled import kernel\n@kernel\ndef value():\n    return {}\n"
CALLER = "from .compiled import kernel\nfrom .called import value\n@kernel\ndef twice():\n"
RUN = "from tv2dpath._maths.caller import twice; print(twice(), len(twice.stats.cache_hits))"
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (2500, 2500))  # room for an index, but not for code
"""


@pytest.fixture
def run(tmp_path):
    maths = tmp_path / "tv2dpath/_maths"
    shutil.copytree(Path(tv.__file__).parent, maths.parent, ignore=lambda *_: ["__pycache__"])
    (maths / "caller.py").write_text(CALLER + "    return 2 * value()\n")

    def run(value, prelude=""):
        """The answer, and whether it came from the cache."""
        (maths / "called.py").write_text(CALLED.format(value))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", prelude + RUN]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


@pytest.mark.system
def test_an_upgrade_over_a_warm_cache_runs_the_new_kernels(run, tmp_path):
    assert [run(1), run(1), run(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]
    assert len(list(tmp_path.rglob("caller.*.nbc"))) == 1


@pytest.mark.system
def test_a_full_disk_neither_stops_a_kernel_nor_revives_an_old_one(run):
    assert [run(1), run(5, FULL_DISK), run(5)] == [["2", "0"], ["10", "0"], ["10", "0"]]


@pytest.mark.system
def test_a_damaged_cache_is_replaced(run, tmp_path):
    run(1)
    for file in tmp_path.rglob("*.nb[ic]"):
        file.write_bytes(file.read_bytes()[:40])
    assert [run(1), run(1)] == [["2", "0"], ["2", "1"]]


@pytest.mark.system
def test_a_constant_from_a_file_with_no_kernel_is_covered(run, tmp_path):
    for size in (3, 4):
        (tmp_path / "tv2dpath/_maths/plain.py").write_text(f"SIZE = {size}\n")
        assert run("SIZE\nfrom .plain import SIZE") == [str(2 * size), "0"]
