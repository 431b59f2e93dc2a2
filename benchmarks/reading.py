"""Case J: reading text beside pandas, each in a process of its own. Memory is read on Linux."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .common import heading, row, say

_SCRIPT = """
import sys, time, pandas, tv2dpath
read = {"pandas": pandas.read_csv, "tv2dpath": tv2dpath.read}[sys.argv[1]]
def status(name):
    return int(open("/proc/self/status").read().split(name + ":")[1].split()[0]) / 1024
before, times = status("VmRSS"), []
for turn in range(3):
    start = time.perf_counter()
    read(sys.argv[2])
    times.append(time.perf_counter() - start)
    memory = memory if turn else status("VmHWM") - before
print(min(times), memory)
"""


def run() -> None:
    columns = "pandas (s)", "Ours (s)", "Ratio", "pandas (MB)", "Ours (MB)", "Ratio"
    heading("Reading text", "Table", *columns)
    times, worst = {}, np.zeros(2)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "table.csv"
        for form, rows in (("wide", 1000), ("wide", 10_000), ("long", 1000), ("long", 10_000)):
            table = pd.DataFrame(np.random.default_rng(0).standard_normal((rows, 1000)).round(4))
            table = table.rename_axis(index="row", columns="col")
            (table.add_prefix("c") if form == "wide" else table.stack().rename("value")).to_csv(
                file
            )
            commands = ([sys.executable, "-c", _SCRIPT, n, file] for n in ("pandas", "tv2dpath"))
            theirs, ours = (np.array(subprocess.check_output(c).split(), float) for c in commands)
            ratios, times[form, rows] = ours / theirs, ours[0]
            worst = np.maximum(worst, ratios) if rows == 1000 else worst
            row(f"{form}, {rows} x 1000", *np.transpose([theirs, ours, ratios]).ravel())
    text = f"At most {worst[0]:.1f} times pandas' time and {worst[1]:.1f} times its memory"
    say(text)
    growth = max(times[form, 10_000] / times[form, 1000] for form in ("wide", "long"))
    say(f"Ten times the cells take {growth:.1f} times as long")
