"""Denoising quality beside scikit-image's gradient TV."""

import numpy as np
from scipy import optimize
from skimage import color, data, transform
from skimage.restoration import denoise_tv_chambolle

import tv2dpath as tv

from .common import PHOTO_SIGMA, heading, psnr, row, say

_DRAWN = {"square": 0.5, "checkerboard": 0.5, "blocks": 0.25, "disk": 0.5}
_PHOTOS = (
    "astronaut",
    "brick",
    "chelsea",
    "coffee",
    "coins",
    "grass",
    "moon",
    "page",
    "rocket",
    "text",
)


def photographs(side: int) -> dict[str, np.ndarray]:
    """Those that scikit-image and Matplotlib ship, in grey."""
    found = {name: tv.datasets.IMAGES[name](side) for name in ("camera", "portrait")}
    for name in _PHOTOS:
        photo = getattr(data, name)() / 255
        found[name] = transform.resize(
            color.rgb2gray(photo) if photo.ndim == 3 else photo, (side, side)
        )
    return found


def _their_best(y: np.ndarray, truth: np.ndarray, sigma: float) -> float:
    def loss(log_weight: float) -> float:
        # Its default stopping rule ends long before large weights take full effect.
        image = denoise_tv_chambolle(y, sigma * np.exp(log_weight), eps=1e-6, max_num_iter=1000)
        return -psnr(image, truth)

    return -optimize.minimize_scalar(loss, bounds=(-1.2, 2), options={"xatol": 0.05}).fun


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
    chosen = tv.select(y := tv.datasets.add_noise(truth := tv.datasets.camera(256), PHOTO_SIGMA))
    path = tv.fit_path(y, lam_rows=chosen.lam_rows, lam_cols=chosen.lam_cols)
    ours, best = psnr(chosen.fit.image, truth), max(psnr(fit.image, truth) for fit in path)
    row("photo 256²", "sure", f"{10 ** ((best - ours) / 10):.3g} ({best - ours:.2f} dB)")


def run() -> None:
    columns = "mixed", "edges", "auto", "It chose", "scikit-image, best", "Lead"
    heading("Quality at 256²: PSNR in dB", "Image", "Sigma", *columns)
    cases = [(name, tv.datasets.IMAGES[name](256), sigma) for name, sigma in _DRAWN.items()]
    cases += [(name, photo, PHOTO_SIGMA) for name, photo in photographs(256).items()]
    leads, gains = [], []
    for name, truth, sigma in cases:
        y = tv.datasets.add_noise(truth, sigma, random_state=7)
        chosen, theirs = tv.select(y, penalty="auto"), _their_best(y, truth, sigma)
        images = tv.denoise(y), tv.denoise(y, penalty="edges"), chosen.fit.image
        ours = [psnr(image, truth) for image in images]
        row(name, round(sigma, 3), *ours, chosen.penalty, theirs, f"{ours[2] - theirs:+.2f}")
        leads += [ours[2] - theirs] * (name not in _DRAWN)
        gains.append(ours[2] - ours[0])
    text = f"On photographs auto leads by {np.mean(leads):+.2f} dB, and at worst {min(leads):+.2f}"
    say(text)
    say(f"Over mixed it gains at least {min(gains):+.2f} dB")
