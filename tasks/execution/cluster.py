"""The engine on an existing `dask.distributed` cluster that shares a file system."""

import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Future

from hdmc.tasks.execution.engine import Engine, Job, run_one
from hdmc_core import InputError

CONNECT_SECONDS = 5
# How long a run waits for new workers after the last one has gone
NO_WORKERS_SECONDS = 120


def _held(value: Any) -> Any:
    """Shared data is a task's result rather than scattered, so it survives its worker's death."""
    return value


class Cluster(Engine):
    def __init__(self, address: str, folder: Path) -> None:
        super().__init__()
        self.address, self.folder = address, folder

    @cached_property
    def client(self) -> Client:
        try:
            with warnings.catch_warnings(action="ignore"):
                return Client(self.address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise InputError(
                f"No Dask scheduler answers at {self.address}. Check the address, such as "
                "tcp://HOST:8786, or leave out --scheduler to run on this machine."
            ) from None

    def check(self) -> None:
        """Fail now, and clearly, if some worker could not do its part."""
        from importlib.metadata import version

        def probe(folder: str) -> str:
            # Defined here so that it is sent whole, and runs even where hdmc is not installed.
            import importlib.metadata
            import pathlib

            if not pathlib.Path(folder).is_dir():
                return "no folder"
            return next((d.version for d in importlib.metadata.distributions(name="hdmc")), "none")

        try:
            self.client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {self.address} has no workers. Start some."
            ) from None
        for worker, found in self.client.run(probe, str(self.folder), on_error="ignore").items():
            if found == "no folder":
                raise InputError(
                    f"The Dask worker {worker} cannot see {self.folder.parent}. Put --out on a "
                    "file system that every worker mounts at the same path."
                )
            if found != version("hdmc"):
                raise InputError(
                    f"The Dask worker {worker} needs hdmc {version('hdmc')}, and has {found}."
                )

    def _result(self, future: Future) -> Any:
        last_seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=5)
            except TimeoutError:
                if self.client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > NO_WORKERS_SECONDS:
                    raise ConnectionError(f"Every worker of {self.address} has gone.") from None

    def _results(
        self, function: Job, shared: Any, items: Sequence[Any], large: bool
    ) -> Iterator[Any]:
        if not items:
            return
        client, waiting = self.client, iter(items)
        window = max(1, sum(client.nthreads().values())) * (2 if large else 8)
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            held = client.submit(_held, _Opaque(shared), pure=False)

        def submit(item: Any) -> Future:
            return client.submit(_unwrap_and_run, function, held, _Opaque(item), pure=False)

        pending = deque(map(submit, islice(waiting, window)))
        while pending:
            result = self._result(pending.popleft())
            pending.extend(map(submit, islice(waiting, 1)))
            yield result

    def close(self) -> None:
        if "client" in vars(self):
            self.client.close()


class _Opaque:
    """Keeps Dask from taking tuples and dataclasses apart in search of tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap_and_run(function: Job, shared: _Opaque, item: _Opaque) -> Any:
    return run_one(function, shared.value, item.value)
