"""Denoise a sample image, and write a before-and-after figure."""

import numpy as np

import tv2dpath as tv

truth = tv.datasets.blocks(256)
noisy = tv.datasets.add_noise(truth, 0.4)
print("Choosing lambda. The first run also compiles the solvers.")
chosen = tv.select(noisy)
before, after = (np.sqrt(np.mean((image - truth) ** 2)) for image in (noisy, chosen.fit.image))
tv.plot.fit(chosen).savefig("demo.png", dpi=100)
print(chosen)
print(f"The RMS error fell from {before:.3f} to {after:.3f}. Wrote demo.png.")
