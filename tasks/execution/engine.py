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

        waiting, window = iter(items), self.threads
        while part := list(islice(waiting, window)):
            graph = {
                f"job-{i}": (partial(run_one, function, shared, item),)
                for i, item in enumerate(part)
            }
            began = time.monotonic()
            results = get(graph, list(graph), num_workers=self.threads)
            # Quick jobs go out many at a time; slow ones a few, so that progress keeps moving.
            quick = (time.monotonic() - began) * self.threads / len(part) < 0.3
            window = self.threads * (8 if quick and not large else 1)
            yield from results
            del results

    def map(
        self, function: Job, shared: Any, items: Sequence[Any], *, large: bool = False
    ) -> Iterator[Any]:
        """Yield `function(shared, item)` for each item. Fewer `large` results are held at once."""
        return progress.counted(self._results(function, shared, items, large), len(items))

    def close(self) -> None:
        """Local threads hold nothing."""
