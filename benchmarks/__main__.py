"""Run the benchmarks, and print their tables as Markdown."""

import argparse
from functools import partial
from pathlib import Path

import tv2dpath as tv

from . import (
    blocks,
    clean,
    cliffs,
    coupled,
    coverage,
    holes,
    large_rows,
    lasso,
    penalties,
    points,
    published,
    quality,
    reading,
    rows,
    scaling,
    short,
    speed,
    structure,
    tables,
    versus,
)
from .common import noisy_photo

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", help="a case's name (default: all)")
parser.add_argument("--adelie", metavar="PYTHON", help="an interpreter that has adelie")
parser.add_argument("--tables", metavar="FOLDER", type=Path, help="real tables, for made ones")
parser.add_argument(
    "--against", metavar="CLONE", type=Path, help="another version, to time against"
)
arguments = parser.parse_args()
cases = {
    "square-path": partial(speed.square_path, arguments.adelie),
    "photo-path": partial(speed.photo_path, arguments.adelie),
    "photo": speed.photo,
    "large-square": speed.large_square,
    "large-fit": speed.large_fit,
    "folds": speed.folds,
    "poisson": speed.poisson,
    "photo-edges": speed.photo_edges,
    "holes": holes.photographs,
    "measles": partial(holes.long_table, arguments.tables),
    "holes-path": holes.whole_path,
    "reading": reading.run,
    "start": partial(speed.start_up, arguments.against),
    "penalties": penalties.run,
    "versus": partial(versus.run, arguments.against),
    "release": partial(versus.run, arguments.against, versus.TARGETS),
    "along-edges": structure.along_edges,
    "monotone": partial(structure.monotone, arguments.tables),
    "spacing": partial(structure.spacing, arguments.tables),
    "midnight": partial(structure.midnight, arguments.tables),
    "two-populations": structure.two_populations,
    "scaling": scaling.run,
    "clean": clean.run,
    "cliffs": cliffs.run,
    "quality": quality.run,
    "counts": partial(tables.counts, arguments.tables),
    "cohorts": partial(tables.cohorts, arguments.tables),
    "varieties": partial(tables.varieties, arguments.tables),
    "measurements": partial(tables.measurements, arguments.tables),
    "coverage": partial(coverage.run, arguments.tables),
    "published": partial(published.run, arguments.tables),
    "intervals-speed": coverage.speed,
    "points": partial(points.run, arguments.tables),
    "rows": partial(rows.run, arguments.tables),
    "rows-large": partial(large_rows.claims, arguments.tables),
    "rows-wide": large_rows.wide,
    "rows-awkward": large_rows.awkward,
    "ten-million": large_rows.ten_million,
    "rows-small": partial(rows.small, arguments.tables),
    "short": partial(short.run, arguments.tables),
    "filing": partial(short.filing, arguments.tables),
    "cohorts-cox": partial(coupled.cohorts, arguments.tables),
    "cox-speed": coupled.speed,
    "labels": partial(coupled.labels, arguments.tables),
    "lasso": lasso.speed,
    "treatment": lasso.treatment,
    "blocks": blocks.run,
    "blocks-speed": blocks.speed,
    "choice": quality.choice,
}
if unknown := set(arguments.cases) - set(cases):
    parser.error(f"unknown cases: {', '.join(sorted(unknown))}; choose from {', '.join(cases)}")
tv.select(noisy_photo(64), "cv")  # compile or load the kernels off the clock
tv.fit(noisy_photo(512), 1e-6)
for name in arguments.cases or cases:
    cases[name]()
