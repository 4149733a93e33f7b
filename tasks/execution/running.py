"""Choosing the engine that runs a stage's jobs."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from hdmc.schemas.messages import naming_flags
from hdmc.tasks.execution.engine import Engine
from hdmc_core.blockwise import jobs_run_by, notes_only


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
        jobs_run_by(engine.map),
        threadpool_limits(1),
        notes_only(),
        naming_flags(),
    ):
        yield engine
