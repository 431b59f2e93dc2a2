"""Paths and selections beside their peers, and the time to start."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import tv2dpath as tv

from . import peers
from .common import (
    PHOTO_SIGMA,
    heading,
    mortality,
    noisy_photo,
    noisy_square,
    psnr,
    row,
    say,
    timed,
)

_PEERS = {
    "glmnet, sparse design": peers.glmnet_sparse,
    "glmnet, dense design": peers.glmnet_dense,
    "Clarabel": peers.interior_point,
    "LARS": peers.lars,
}


def _path_case(title: str, y: np.ndarray, sigma: float, ratio: float, adelie: str | None) -> None:
    exact = tv.fit_path(y, lambda_min_ratio=ratio, tol=1e-10, solver="working_set")
    atoms, truth = tv.dictionary(y.shape), [fit.interactions.ravel() for fit in exact]

    def error(coefs: np.ndarray) -> float:
        """The largest RMS distance from the exact path, over sigma."""
        misses = (atoms @ coef - image for coef, image in zip(coefs, truth, strict=True))
        return max(float(np.sqrt(np.mean(miss**2))) for miss in misses) / sigma

    ours = partial(tv.fit_path, y, lambda_min_ratio=ratio)
    our_error = error(np.array([fit.coef.toarray().ravel() for fit in ours()]))
    heading(title, "Peer", "Its time (s)", "Our time (s)", "Ratio", "Its error", "Our error")
    ratios = []
    for name in [*_PEERS, "adelie"]:
        if name in _PEERS:
            seconds, coefs = timed(_PEERS[name](y, exact.lambdas), patience=8)
        else:
            try:
                seconds, coefs = peers.adelie(adelie or "", y, exact.lambdas)
            except (OSError, subprocess.CalledProcessError):
                row(name, "not available", *[""] * 4)
                continue
        our_seconds, _ = timed(ours, repeats=200, patience=1)
        ratios.append(seconds / our_seconds)
        row(name, seconds, our_seconds, round(ratios[-1]), error(coefs), our_error)
    say(f"{min(ratios):.0f} times the fastest peer")


def square_path(adelie: str | None) -> None:
    _path_case("Square 100², path to 0.05 lam_max", noisy_square(100), 1.0, 0.05, adelie)


def photo_path(adelie: str | None) -> None:
    _path_case("Photo 64², path to 0.001 lam_max", noisy_photo(64), PHOTO_SIGMA, 0.001, adelie)


def photo() -> None:
    y, truth = noisy_photo(512), tv.datasets.camera(512)
    theirs, their_image = timed(lambda: peers.calibrated_tv(y, PHOTO_SIGMA))
    ours, our_image = timed(lambda: tv.denoise(y))
    heading("Photo 512², denoise", "Tool", "Time (s)", "PSNR (dB)")
    row("scikit-image", theirs, psnr(their_image, truth))
    row("tv2dpath", ours, psnr(our_image, truth))
    say(f"{ours / theirs:.2f} times its time")


def large_square() -> None:
    y = noisy_square(2048)
    unit, _ = timed(lambda: y.cumsum(axis=0).cumsum(axis=1), repeats=10)
    ours, chosen = timed(lambda: tv.select(y))
    heading("Square 2048², select", "Work", "Time (s)", "Gap")
    row("double cumulative sum", unit, "")
    row("select", ours, float(chosen.path.gaps.max()))
    say(f"{ours / unit:.1f} double cumulative sums")


def _tiled_fit(tiles: tuple[int, int]) -> partial[tv.Fit]:
    y = tv.datasets.add_noise(np.tile(tv.datasets.camera(512), tiles), PHOTO_SIGMA)
    return partial(tv.fit, y, 2.5 * PHOTO_SIGMA / y.size)


def peak_bytes_per_cell() -> None:
    """In a process of its own: how far a large fit raises resident memory. Linux only."""

    def status(name: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(name + ":")[1].split()[0])

    tv.fit(noisy_photo(64), 1e-5)
    work = _tiled_fit((2, 5))
    before = status("VmRSS")
    cells = work().image.size
    print((status("VmHWM") - before) / cells)


def large_fit() -> None:
    (small, one), (large, ten) = (timed(_tiled_fit(tiles), repeats=5) for tiles in ((1, 1), (2, 5)))
    heading("Ten times the cells, fit", "Shape", "Time (s)", "Knots", "Gap")
    for seconds, fit in ((small, one), (large, ten)):
        row("{} x {}".format(*fit.shape), seconds, fit.n_knots, fit.gap)
    say(f"{large / small:.1f} times the time")
    if sys.platform == "linux":
        code = f"from {__name__} import peak_bytes_per_cell as run; run()"
        memory = float(subprocess.check_output([sys.executable, "-c", code]))
        say(f"{memory:.0f} bytes a cell")


def folds() -> None:
    y, times = noisy_photo(256), []
    heading("Photo 256², 5-fold cv", "Rule", "Time (s)", "PSNR (dB)")
    for method in ("sure", "cv"):
        seconds, chosen = timed(partial(tv.select, y, method), repeats=5)
        times.append(seconds)
        row(method, seconds, psnr(chosen.fit.image, tv.datasets.camera(256)))
    say(f"{times[1] / times[0]:.1f} times sure")


def poisson() -> None:
    y, exposure = mortality(64)
    grid = {"lambda_min_ratio": 0.003}
    ours, path = timed(partial(tv.fit_path, y, family="poisson", exposure=exposure, **grid), 7)
    plain, _ = timed(partial(tv.fit_path, np.log(y / exposure), weights=y, **grid), 7)
    theirs, linear = timed(peers.glmnet_poisson(y, exposure, path.lambdas), repeats=1)
    heading("Poisson path on 64 x 51 deaths, to 0.003 lam_max", "Solver", "Time (s)")
    row("tv2dpath", ours)
    row("the weighted Gaussian path", plain)
    row(f"glmnet, {np.abs(linear[-1] - path[-1].linear.ravel()).max():.1e} from us", theirs)
    say(f"{theirs / ours:.0f} times glmnet")
    say(f"{ours / plain:.1f} times the Gaussian path")
    photons = np.random.default_rng(0).poisson(0.5 + 30 * tv.datasets.camera(512))
    ours, _ = timed(partial(tv.select, photons, family="poisson"), patience=25)
    plain, _ = timed(partial(tv.select, noisy_photo(512)))
    times = f"Photons at 512²: {ours:.1f} s, {ours / plain:.1f} times the Gaussian select"
    say(f"{times}")


def photo_edges() -> None:
    y, truth = noisy_photo(512), tv.datasets.camera(512)
    theirs, their_image = timed(lambda: peers.calibrated_tv(y, PHOTO_SIGMA))
    ours, our_image = timed(lambda: tv.denoise(y, penalty="edges"))
    heading("Photo 512² with edges", "Tool", "Time (s)", "PSNR (dB)")
    row("scikit-image", theirs, psnr(their_image, truth))
    row("tv2dpath, edges", ours, psnr(our_image, truth))
    say(f"{ours / theirs:.2f} times its time")


def _first_and_later(clone: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "in.csv", noisy_photo(64), delimiter=",")
        command = [sys.executable, "-m", "tv2dpath", "denoise", "in.csv", "-o", "out.csv"]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(clone.resolve())}
        run = partial(subprocess.check_output, command, cwd=folder, env=environment)
        return timed(run, repeats=1)[0], timed(run)[0]


def start_up(against: Path | None) -> None:
    heading("Start-up: the command on a 64² table", "Version", "First (s)", "Later (s)")
    first, later = _first_and_later(Path(tv.__file__).parents[1])
    row("this", first, later)
    if against is not None:
        row("the other", *(other := _first_and_later(against)))
        ratio = first / other[0]
        say(f"The first takes {ratio:.2f} of the other's")
