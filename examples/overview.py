"""Draw the README's picture, docs/overview.png."""

from pathlib import Path

import matplotlib.pyplot as plt

import tv2dpath as tv

y = tv.datasets.add_noise(tv.datasets.blocks(96), 0.25)
chosen, rules = tv.select(y), tv.compare(y, penalty="mixed")
figure, (noisy, path, scores, fitted) = plt.subplots(
    1, 4, figsize=(15.5, 3.7), layout="constrained", width_ratios=[1, 1.5, 1.5, 1]
)
for panel, image in ((noisy, y), (fitted, chosen.fit.image)):
    panel.imshow(image, "gray", vmin=-0.2, vmax=1.2)
    panel.set_axis_off()
tv.plot.path(chosen.path, ax=path)
shown = ["sure", "cv", "bic", "quantile", "simulation", "universal"]
tv.plot.scores(chosen, rules.loc[shown], ax=scores)
titles = "Noisy data", "The path", "The rules, side by side", "SURE's choice"
for panel, title in zip((noisy, path, scores, fitted), titles, strict=True):
    panel.set_title(title)
path.set_ylabel("knot value")
figure.savefig(Path(__file__).parents[1] / "docs/overview.png", dpi=90)
