"""Running independent jobs with Dask, on local threads or on a cluster.

Results always come back in the order of the jobs, and only a few are held at once. So sums are
the same to the last bit wherever the jobs ran, and partial Gram matrices never pile up.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from hdmc.schemas.messages import naming_flags
from hdmc.tasks.execution import progress
from hdmc_core.blockwise import in_turn, jobs_run_by

Job = Callable[[Any, Any], Any]
# Quick jobs go out many at a time, so long as their results are small. Slow ones go a few at a
# time, so that progress keeps moving.
QUICK_SECONDS, MAX_JOBS_PER_THREAD, MAX_BYTES_PER_THREAD = 0.3, 8, 30_000_000


def _bytes_in(result: Any) -> int:
    """The size of the arrays and Arrow tables in a result."""
    if isinstance(result, tuple | list | dict):
        return sum(map(_bytes_in, result.values() if isinstance(result, dict) else result))
    return int(getattr(result, "nbytes", 0))


def run_one(function: Job, shared: Any, item: Any) -> Any:
    """A job runs any jobs of its own in turn."""
    with jobs_run_by(in_turn), naming_flags():
        return function(shared, item)


class Engine:
    """Dask's threaded scheduler."""

    def __init__(self, threads: int | None = None) -> None:
        from dask.system import CPU_COUNT

        self.threads = threads or CPU_COUNT

    def _results(
        self, function: Job, shared: Any, items: Sequence[Any], large: bool
    ) -> Iterator[Any]:
        from dask.threaded import get

        if len(items) == 1:
            yield run_one(function, shared, items[0])
            return
        waiting, window = iter(items), self.threads
        while part := list(islice(waiting, window)):
            calls = (partial(run_one, function, shared, item) for item in part)
            graph = {f"job-{i}": (call,) for i, call in enumerate(calls)}
            began = time.monotonic()
            results = get(graph, list(graph), num_workers=self.threads)
            is_quick = (time.monotonic() - began) * self.threads / len(part) < QUICK_SECONDS
            window = self.threads
            if is_quick and not large:
                fitting = MAX_BYTES_PER_THREAD // (1 + _bytes_in(results[0]))
                window *= min(max(fitting, 1), MAX_JOBS_PER_THREAD)
            yield from results
            del results

    def map(
        self, function: Job, shared: Any, items: Sequence[Any], *, large: bool = False
    ) -> Iterator[Any]:
        """Yield `function(shared, item)` for each item. Fewer `large` results are held at once."""
        return progress.counted(self._results(function, shared, items, large), len(items))

    def close(self) -> None:
        """Local threads hold nothing."""
