"""The paper's simulation study: the interactions' error against the size of the image."""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import datasets
from .._input.containers import as_pandas
from .._input.data import Data
from .._maths import checks
from .._maths.anova import decompose
from .._maths.basis import mixed_differences, synthesise
from .._maths.compiled import Floats
from .._model.options import FORMULAS, METHODS, Options
from .._model.penalty import Penalty
from .._path.convergence import ConvergenceWarning, emit
from .rules import choose
from .rules.formulas import formula
from .rules.quantile import quantile
from .store import Store
from .tasks import run_tasks

if TYPE_CHECKING:
    import pandas as pd

PAPER_SIZES = range(4, 201, 4)
_PAPER_SLOPE_SHARE = 156 / 200
_Run = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The runs of a simulation. `slope_from` is the least side that enters the slopes.

    Examples
    --------
    >>> simulate(sizes=[8, 16], repeats=3).runs["size"].tolist()
    [8, 8, 8, 16, 16, 16]
    """

    image: str
    slope_from: int
    _runs: tuple[_Run, ...]
    shape: tuple[int, int] | None = None
    """The shape of the user's own image, if any. Its `size` is its count of rows."""

    @property
    def runs(self) -> "pd.DataFrame":
        """A row per rule, size and repeat: `lam`, `n_knots`, `mse` and `converged`."""
        import pandas as pd

        return pd.DataFrame(list(self._runs))

    def summary(self) -> "pd.DataFrame":
        """A row per rule and size: the means over the repeats, and the standard error of `mse`."""
        groups = self.runs.groupby(["rule", "size"], sort=False)
        table = groups.agg(
            lam=("lam", "mean"),
            n_knots=("n_knots", "mean"),
            mse=("mse", "mean"),
            mse_se=("mse", "sem"),
        ).reset_index()
        table.insert(2, "n", table["size"] ** 2 if self.shape is None else math.prod(self.shape))
        if self.shape is not None:
            table["mse_image"] = groups["mse_image"].mean().to_numpy()
            table["mse_image_se"] = groups["mse_image"].sem().to_numpy()
        return table

    def slopes(self) -> "pd.DataFrame":
        """By rule, the least-squares line of log(mse) on log(n).

        `slope_se` carries the Monte Carlo error of each mean through to the slope.
        """
        import pandas as pd

        lines = {}
        for rule, table in self.summary().groupby("rule", sort=False):
            table = table[(table["size"] >= self.slope_from) & (table["mse"] > 0)]
            lines[rule] = [np.nan] * 3
            if len(table) > 1:
                x, y = np.log(table["n"].to_numpy(float)), np.log(table["mse"].to_numpy())
                pull = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
                error = math.hypot(*(pull * table["mse_se"] / table["mse"]))
                lines[rule] = [pull @ y, error, y.mean() - pull @ y * x.mean()]
        names = ["slope", "slope_se", "intercept"]
        return pd.DataFrame.from_dict(lines, orient="index", columns=names).rename_axis("rule")

    def __repr__(self) -> str:
        return f"Study(image={self.image!r}, runs={len(self._runs)})"


def simulate(
    rules: str | Iterable[str] = "simulation",
    *,
    sizes: Iterable[int] = PAPER_SIZES,
    repeats: int = 40,
    image: Any = "square",
    sigma: float = 1.0,
    slope_from: int | None = None,
    standardize: bool = False,
    random_state: int = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Study:
    """Denoise a test image at many sizes, and record the error of the interactions.

    The defaults are the paper's study. As there, the rules know sigma and the true count of knots.

    Parameters
    ----------
    rules
        Methods of `select`. All see the same noise.
    sizes, image
        Sides of the square image, and its name in `datasets`. Or your own clean image, as a
        table or an array, at its own size. The runs then have `mse_image`, the whole fit's error.
    slope_from
        The least side in the fitted slope. By default 156/200 of the largest, or the second
        largest if that is less.
    checkpoint
        A file to which each finished run is written. A later call resumes from it.
    repeats
        Runs at each size.
    sigma, standardize, random_state, n_jobs
        As in `select`.

    Returns
    -------
    Study
        With every run, their means and the fitted slopes.

    Examples
    --------
    >>> simulate(sizes=[8, 16], repeats=3).summary().shape
    (2, 7)
    """
    names = [rules] if isinstance(rules, str) else list(dict.fromkeys(rules))
    names = [checks.one_of(name, "rule", METHODS) for name in names]
    own = None if isinstance(image, str) else _own_image(image, sizes)
    sides = sorted({checks.whole(size, "each size", least=3) for size in sizes})
    if own is not None:
        digest = hashlib.sha256(own.tobytes()).hexdigest()[:16]
        sides, image = [len(own)], "{} x {} ".format(*own.shape) + digest
    if not names or not sides:
        raise ValueError("a study needs at least one rule and one size")
    options = Options.checked({"standardize": standardize, "n_jobs": n_jobs})
    design = {
        "image": checks.one_of(image, "image", tuple(datasets.IMAGES)) if own is None else image,
        "sigma": checks.positive(sigma, "sigma"),
        "standardize": options.standardize,
        "random_state": checks.whole(random_state, "random_state", least=0),
    }
    if slope_from is None:
        slope_from = min(round(_PAPER_SLOPE_SHARE * sides[-1]), sides[-2:][0])
    slope_from = checks.whole(slope_from, "slope_from")
    cases = [(side, repeat) for side in sides for repeat in range(checks.whole(repeats, "repeats"))]
    with _journal(checkpoint, design) as (done, record):
        tasks = [
            (design, *case, left, own)
            for case in cases
            if (left := [name for name in names if (name, *case) not in done])
        ]
        for finished in run_tasks(
            _run_case, tasks, options.n_jobs, sides[-1] ** 2 if own is None else own.size
        ):
            record(finished)
    runs = tuple(done[(name, *case)] for name in names for case in cases)
    if missed := sum(not run["converged"] for run in runs):
        emit([ConvergenceWarning(f"{missed} runs did not converge: see Study.runs")])
    return Study(image, slope_from, runs, None if own is None else (len(own), len(own.T)))


def _own_image(image: Any, sizes: Any) -> Floats:
    truth = checks.complete_matrix(as_pandas(image, "image"), "image")
    if sizes is not PAPER_SIZES:
        raise ValueError("your own image is studied at its own size: leave sizes out")
    if min(truth.shape) < 3:
        raise ValueError(f"image must have at least 3 rows and columns, not {truth.shape}")
    return truth


def _run_case(
    design: dict[str, Any], side: int, repeat: int, rules: list[str], own: Floats | None
) -> list[_Run]:
    truth = datasets.IMAGES[design["image"]](side) if own is None else own
    seed = [design["random_state"], side, repeat]
    data = Data(datasets.add_noise(truth, design["sigma"], random_state=seed))
    options = Options(
        sigma=design["sigma"],
        standardize=design["standardize"],
        n_jumps=max(1, int(np.count_nonzero(np.abs(mixed_differences(truth)) > 1e-12))),
        random_state=[*seed, 1],
        n_jobs=1,
    )
    store, target, runs = Store(data, options), decompose(truth).interactions, []
    for rule in rules:
        # The interactions of complete data do not depend on the other two lambdas.
        if rule in (*FORMULAS, "quantile") and own is None:
            lam = quantile(store) if rule == "quantile" else formula(store, rule)
            point = store.driver.solve(Penalty(lam))
        else:
            point = choose(store, rule).point
        error = float(np.mean((synthesise(point.knots, data.shape) - target) ** 2))
        result = {"lam": point.penalty.knots, "n_knots": len(point.knots.flat), "mse": error}
        if own is not None:
            result["mse_image"] = float(np.mean((point.image(data) - truth) ** 2))
        runs.append(
            {"rule": rule, "size": side, "repeat": repeat, **result, "converged": point.converged}
        )
    return runs


@contextmanager
def _journal(file: str | os.PathLike[str] | None, design: dict[str, Any]) -> Iterator[Any]:
    """The finished runs by (rule, size, repeat), and a function that records more.

    The file has a line of JSON for the design and one per run. It is only appended to, so a killed
    process can damage only its last line.
    """
    done: dict[tuple[str, int, int], _Run] = {}

    def remember(runs: list[_Run]) -> None:
        done.update({(run["rule"], run["size"], run["repeat"]): run for run in runs})

    if file is None:
        yield done, remember
        return
    header = {"format": "tv2dpath-study", "version": 1, **design}
    with open(file, "a+b", buffering=0) as stream:

        def append(entries: list[dict[str, Any]]) -> None:
            lines = "".join(json.dumps(entry) + "\n" for entry in entries).encode()
            try:
                while lines:  # on a nearly full disk, a write can be partial
                    lines = lines[stream.write(lines) :]
            except OSError as error:
                raise OSError(f"cannot write {file}: {error.strerror}") from error

        def record(runs: list[_Run]) -> None:
            append(runs)
            remember(runs)

        stream.seek(0)
        content = stream.read()
        *lines, torn = content.split(b"\n")
        try:
            first, *runs = [json.loads(line) for line in lines] or [header]
            if first == header:
                remember(runs)
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{file} is damaged, or is not a study's checkpoint") from error
        if first != header or not (lines or json.dumps(header).encode().startswith(torn)):
            raise ValueError(
                f"{file} is not the checkpoint of a study of {design}: use another file"
            )
        stream.truncate(len(content) - len(torn))
        append([] if lines else [header])
        yield done, record
