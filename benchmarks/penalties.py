"""The time to choose among the penalties."""

import warnings
from functools import partial

import tv2dpath as tv

from . import smoothers
from .common import heading, mortality, noisy_photo, noisy_square, row, timed


def run() -> None:
    warnings.simplefilter("ignore", tv.ModelWarning)
    tv.compare(noisy_photo(72))  # compile each penalty's kernels off the clock
    heading("Choosing among penalties", "Case", "Time (s)", "Against (s)", "Ratio")

    def show(name: str, work, against) -> None:
        ours, theirs = timed(work, patience=4)[0], against()
        row(name, ours, theirs, ours / theirs)

    def own(*call, **options):
        return lambda: timed(partial(*call, **options), patience=3)[0]

    def bam(y, exposure, factors=None):
        return lambda: (
            smoothers.mgcv(y, exposure, True, factors)[0] if smoothers.has_mgcv() else float("nan")
        )

    for name, y in (("photo", noisy_photo(128)), ("square", noisy_square(128))):
        show(
            f"compare, {name} 128²",
            partial(tv.compare, y),
            own(tv.compare, y, penalty="mixed"),
        )
    photo, (deaths, exposure) = noisy_photo(256), mortality()
    show(
        "auto, photo 256²",
        partial(tv.select, photo, penalty="auto"),
        own(tv.select, photo, penalty="edges"),
    )
    auto = partial(tv.select, deaths, family="poisson", exposure=exposure, penalty="auto")
    show("auto, 101 x 51 deaths", auto, bam(deaths, exposure))
    edges = partial(tv.fit_path, photo, lam_edges=0.05 / photo.size)
    show("a path with edges, photo 256²", edges, own(tv.fit_path, photo))
    deaths, exposure = deaths[35:85, :40], exposure[35:85, :40]
    options = {"family": "poisson", "exposure": exposure, "factors": ["diagonals", "rows", "cols"]}
    cohorts = partial(tv.select, deaths, penalty="smooth", **options)
    show(
        "three factors, 50 x 40 deaths",
        cohorts,
        bam(deaths, exposure, smoothers.cohort_model(deaths.shape)),
    )
