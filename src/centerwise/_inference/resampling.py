"""The one resampler. Each replicate has its own stream of random numbers, fixed by the seed alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from centerwise._runtime.messages import track
from centerwise._runtime.threads import chunks, serial_blas, thread_count

Replicate = Callable[[np.random.Generator], NDArray[Any]]
# Small tasks keep progress moving, and let Ctrl-C take effect soon.
_TASKS, _LARGEST_TASK = 40, 1000


def _run(replicate: Replicate, seed: int, numbers: slice) -> NDArray[Any]:
    with serial_blas():
        return np.array(
            [replicate(np.random.default_rng([seed, k])) for k in range(numbers.start, numbers.stop)]
        )


def resample(replicate: Replicate, count: int, seed: int, label: str) -> NDArray[Any]:
    """Stack `count` replicates. They run on threads unless `joblib.parallel_config` names a backend."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend, jobs = get_active_backend(prefer="threads")
    threaded = getattr(backend, "uses_threads", False)
    parallel = Parallel(
        n_jobs=jobs if jobs not in (None, 1) else thread_count() if threaded else -1,
        prefer="threads",
        batch_size=1,
        return_as="generator",
    )
    tasks = chunks(count, min(-(-count // _TASKS), _LARGEST_TASK))
    results = parallel(delayed(_run)(replicate, seed, numbers) for numbers in tasks)
    return np.concatenate(list(track(results, label, len(tasks))))
