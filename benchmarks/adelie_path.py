"""Run in adelie's own environment: replace a problem file by its solution and the time taken."""

import sys
import time

import adelie
import numpy as np

with np.load(sys.argv[1]) as problem:
    atoms, y, lambdas = np.asfortranarray(problem["atoms"]), problem["y"], problem["lambdas"]
times = []
for _ in range(2):
    start = time.perf_counter()
    state = adelie.grpnet(
        atoms,
        adelie.glm.gaussian(y),
        lmda_path=lambdas,
        intercept=False,
        early_exit=False,
        max_iters=10**7,
        n_threads=2,
        progress_bar=False,
    )
    times.append(time.perf_counter() - start)
np.savez(sys.argv[1], seconds=min(times), coefs=state.betas.toarray())
