"""Choosing the engine that runs a stage's jobs."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from functools import lru_cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

from hdmc.schemas.messages import naming_flags
from hdmc.storage.joined import parts_in_memory
from hdmc.tasks.execution.engine import Engine
from hdmc_core.blockwise import jobs_run_by, notes_only


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """The search for them is slow, and is repeated only after an import, which may add one."""
    return ThreadpoolController()


@contextmanager
def running_jobs(
    scheduler: str | None, threads: int | None, folder: Path, wait_for_workers: float | None = None
) -> Iterator[Engine]:
    """An engine that also runs the jobs of `hdmc_core`. A cluster must be able to see `folder`.

    BLAS keeps to one thread, so that it does not compete with Dask's. The core issues no warnings,
    since the caller records its notes, and they name flags.
    """
    if scheduler:
        from hdmc.tasks.execution.cluster import Cluster

        engine: Engine = Cluster(scheduler, folder, wait_for_workers)
    else:
        engine = Engine(threads)
    with (
        closing(engine),
        nullcontext() if scheduler else parts_in_memory(),
        jobs_run_by(engine.map),
        _thread_pools(len(sys.modules)).limit(limits=1),
        notes_only(),
        naming_flags(),
    ):
        yield engine
