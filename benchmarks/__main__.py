"""Run the benchmarks, and print their tables as Markdown."""

import argparse
from functools import partial

import tv2dpath as tv

from . import cliffs, quality, speed
from .common import noisy_photo

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "cases", nargs="*", help="A to F, start, cliffs, quality or choice (default: all)"
)
parser.add_argument("--adelie", metavar="PYTHON", help="an interpreter that has adelie")
arguments = parser.parse_args()
cases = {
    "A": partial(speed.case_a, arguments.adelie),
    "B": partial(speed.case_b, arguments.adelie),
    "C": speed.case_c,
    "D": speed.case_d,
    "E": speed.case_e,
    "F": speed.case_f,
    "G": speed.case_g,
    "start": speed.start_up,
    "cliffs": cliffs.run,
    "quality": quality.run,
    "choice": quality.choice,
}
if unknown := set(arguments.cases) - set(cases):
    parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
tv.select(noisy_photo(64), "cv")  # compile or load the kernels off the clock
tv.fit(noisy_photo(512), 1e-6)
for name in arguments.cases or cases:
    cases[name]()
