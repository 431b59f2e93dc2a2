"""The time to choose among the penalties."""

import warnings
from functools import partial

import tv2dpath as tv

from . import smoothers
from .common import heading, mortality, noisy_photo, noisy_square, row, timed


def run(cases: str = "KLHMN") -> None:
    warnings.simplefilter("ignore", tv.ModelWarning)
    tv.compare(noisy_photo(72))  # compile each penalty's kernels off the clock
    heading("Choosing among penalties", "Case", "Time (s)", "Against (s)", "Ratio", "Target")

    def show(name: str, work, against, target: int) -> None:
        if name[0] in cases:
            ours, theirs = timed(work, patience=4)[0], against()
            row(name, ours, theirs, ours / theirs, target)

    def own(*call, **options):
        return lambda: timed(partial(*call, **options), patience=3)[0]

    def bam(y, exposure, factors=None):
        return lambda: (
            smoothers.mgcv(y, exposure, True, factors)[0] if smoothers.has_mgcv() else float("nan")
        )

    for name, y, target in (("photo", noisy_photo(128), 4), ("square", noisy_square(128), 8)):
        show(
            f"K. compare, {name} 128²",
            partial(tv.compare, y),
            own(tv.compare, y, penalty="mixed"),
            target,
        )
    photo, (deaths, exposure) = noisy_photo(256), mortality()
    show(
        "L. auto, photo 256²",
        partial(tv.select, photo, penalty="auto"),
        own(tv.select, photo, penalty="edges"),
        4,
    )
    auto = partial(tv.select, deaths, family="poisson", exposure=exposure, penalty="auto")
    show("H. auto, 101 x 51 deaths", auto, bam(deaths, exposure), 1)
    edges = partial(tv.fit_path, photo, lam_edges=0.05 / photo.size)
    show("M. a path with edges, photo 256²", edges, own(tv.fit_path, photo), 10)
    deaths, exposure = deaths[35:85, :40], exposure[35:85, :40]
    options = {"family": "poisson", "exposure": exposure, "factors": ["diagonals", "rows", "cols"]}
    cohorts = partial(tv.select, deaths, penalty="smooth", **options)
    show(
        "N. three factors, 50 x 40 deaths",
        cohorts,
        bam(deaths, exposure, smoothers.cohort_model(deaths.shape)),
        1,
    )
