"""Denoising quality beside scikit-image's gradient TV."""

import numpy as np
from skimage.restoration import denoise_tv_chambolle

import tv2dpath as tv

from . import peers
from .common import PHOTO_SIGMA, heading, psnr, row

_CASES = {
    "square": 0.5,
    "checkerboard": 0.5,
    "blocks": 0.25,
    "disk": 0.5,
    "camera": PHOTO_SIGMA,
    "portrait": PHOTO_SIGMA,
}


def _scores(truth: np.ndarray, sigma: float, seed: int) -> list[float]:
    y = tv.datasets.add_noise(truth, sigma, random_state=seed)
    chosen = tv.select(y)
    path = tv.fit_path(y, lam_rows=chosen.lam_rows, lam_cols=chosen.lam_cols)
    # Its default stopping rule ends long before large weights take full effect.
    theirs = (
        denoise_tv_chambolle(y, weight, eps=1e-6, max_num_iter=1000)
        for weight in sigma * np.geomspace(0.4, 6, 12)
    )
    return [
        psnr(chosen.fit.image, truth),
        psnr(peers.calibrated_tv(y, sigma), truth),
        max(psnr(fit.image, truth) for fit in path),
        max(psnr(image, truth) for image in theirs),
    ]


def _loss_ratios(side: int, seeds: int, *rules: dict[str, object]) -> np.ndarray:
    """Each rule's mean error on the square's interactions, over the least on a grid."""
    truth, errors = tv.datasets.square(side), []
    for seed in range(seeds):
        y = tv.datasets.add_noise(truth, 1.0, random_state=seed)
        fits = [
            *(tv.select(y, **rule).fit for rule in rules),
            *tv.fit_path(y, lambda_min_ratio=0.02),
        ]
        losses = [np.mean(tv.anova(fit.image - truth).interactions ** 2) for fit in fits]
        errors.append([*losses[: len(rules)], min(losses[len(rules) :])])
    means = np.mean(errors, axis=0)
    return means[:-1] / means[-1]


def choice() -> None:
    heading("The chosen lambda against the best on the grid", "Data", "Rule", "Error ratio")
    row("square 200², 20 seeds", "sure", *_loss_ratios(200, 20, {}))
    ratios = _loss_ratios(128, 10, {"method": "cv"}, {"method": "cv", "relax": True})
    for rule, ratio in zip(("cv", "cv, relaxed"), ratios, strict=True):
        row("square 128², 10 seeds", rule, ratio)
    ours, _, best, _ = _scores(tv.datasets.camera(256), PHOTO_SIGMA, 0)
    row("photo 256²", "sure", f"{10 ** ((best - ours) / 10):.3g} ({best - ours:.2f} dB)")


def run() -> None:
    columns = "Ours, tuned", "Theirs, tuned", "Lead", "Ours, best", "Theirs, best", "Lead"
    heading("Quality at 256²: PSNR in dB, over 3 seeds", "Image", "Sigma", *columns)
    for name, sigma in _CASES.items():
        truth = tv.datasets.IMAGES[name](256)
        means = np.mean([_scores(truth, sigma, seed) for seed in range(3)], axis=0)
        pairs = ((f"{a:.1f}", f"{b:.1f}", f"{a - b:+.1f}") for a, b in means.reshape(2, 2))
        row(name, round(sigma, 3), *(cell for pair in pairs for cell in pair))
