"""Independent tasks through joblib, without oversubscribing the cores."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._model import sizes
from .._solvers import progress
from .._solvers.threads import available_threads, varying_limit

_Result = TypeVar("_Result")


def run_tasks(
    function: Callable[..., _Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    cells: int,
) -> Iterator[_Result]:
    """The results, in order, of tasks that each work on an image of `cells` cells.

    `n_jobs` overrides `joblib.parallel_config`, which overrides the default of a thread per core.
    """
    if n_jobs == 1 or len(tasks) == 0:
        return (function(*task) for task in tasks)
    import joblib

    backend, configured = joblib.parallel.get_active_backend()
    cores = available_threads()
    if n_jobs is None:
        n_jobs = configured
    if n_jobs is None:
        local = cores if cells >= sizes.SMALL else 1
        n_jobs = -1 if backend.default_n_jobs == -1 else min(local, len(tasks))
    parallel = joblib.Parallel(
        n_jobs=n_jobs,
        prefer=_preference(),
        return_as="generator" if backend.supports_return_generator else "list",
        batch_size=1,
        max_nbytes=None,
    )
    pool = _Pool(cores, n_jobs if n_jobs > 0 else cores, len(tasks))
    results = parallel(joblib.delayed(pool.run)(function, task) for task in tasks)
    return map(_counted, results)


def one_seed(random_state: Any) -> Any:
    """One fixed seed for several tasks, so that results do not depend on the order they run in."""
    generator = np.random.default_rng() if random_state is None else random_state
    return int(generator.random() * 2**53) if hasattr(generator, "random") else random_state


@dataclass
class _Pool:
    """Shares the cores among tasks. Those of a finished task go to others in the same process."""

    cores: int
    workers: int
    tasks: int
    ended: list[None] = field(default_factory=list)  # unlike a count, safe to share without a lock

    def run(self, function: Callable[..., _Result], task: tuple[Any, ...]) -> tuple[_Result, int]:
        """A task's result, and its count of fits that no progress bar saw, as in a subprocess."""
        with varying_limit(self._share), progress.unseen() as fits:
            result = function(*task)
        self.ended.append(None)
        return result, sum(fits)

    def _share(self) -> int:
        return max(1, self.cores // max(1, min(self.tasks - len(self.ended), self.workers)))


def _counted(outcome: tuple[_Result, int]) -> _Result:
    progress.advance(outcome[1])
    return outcome[0]


def _preference() -> str:
    """Threads, since the kernels release the GIL, unless the user configured otherwise."""
    import joblib

    try:
        joblib.parallel.get_active_backend(require="sharedmem")
    except ValueError:  # joblib's only public sign of a configured prefer="processes"
        return "processes"
    return "threads"
