"""The engine on an existing `dask.distributed` cluster that shares a file system.

Whatever goes wrong with the cluster itself is a `ClusterError`. That is an `OSError`, and so the
machine's fault: finished stages are kept, and the run is resumed.
"""

import concurrent.futures
import logging
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import dask
from distributed import Client, Future, KilledWorker
from distributed.comm import get_address_host_port

from hdmc.schemas.options import FIRST_WORKER_SECONDS, NO_WORKERS_SECONDS
from hdmc.tasks.execution.engine import Engine, Job, run_one
from hdmc_core import InputError

CONNECT_SECONDS = 5
# A busy scheduler or worker may be slow to answer. After this long it counts as gone.
ANSWER_SECONDS = 120
# How often a run that waits for a job asks whether the cluster is still there
POLL_SECONDS = 1
# These print tracebacks from Dask's own thread when a connection breaks.
_NOISY_LOGGERS = ("distributed.client", "distributed.batched", "tornado.application")
_BROKEN_CONNECTION = (OSError, concurrent.futures.CancelledError)

T = TypeVar("T")


class ClusterError(ConnectionError):
    """The cluster cannot do the work for now, through no fault of the input."""


def check_address(address: str) -> None:
    """Refuse text that could be no scheduler's address, without connecting to it."""
    try:
        _, port = get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError):
        port = 0
    if not port and not address.startswith("inproc://"):
        raise InputError(f"--scheduler '{address}' is not an address. Give, say, tcp://HOST:8786.")


def _within(seconds: float, call: Callable[[], T]) -> T:
    """Give up on a call after `seconds`. Dask's own timeouts do not cover a peer that is silent."""
    answer: concurrent.futures.Future[T] = concurrent.futures.Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(seconds)


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _held(value: Any) -> Any:
    """Shared data is a task's result rather than scattered, so it survives its worker's death."""
    return value


class Cluster(Engine):
    """Jobs run by the workers of the scheduler at `address`, which must all see `folder`.

    The cluster may be without workers for `wait_for_workers` seconds at a time.
    """

    def __init__(self, address: str, folder: Path, wait_for_workers: float | None = None) -> None:
        super().__init__()
        self.address, self.folder = address, folder
        self._patience, self._cleanup = wait_for_workers, ExitStack()
        self._checked: set[str] = set()

    @cached_property
    def client(self) -> Client:
        """The connection, made when a stage first has jobs."""
        for name in _NOISY_LOGGERS:
            self._cleanup.enter_context(_silenced(name))
        connect = partial(Client, self.address, timeout=CONNECT_SECONDS, set_as_default=False)
        try:
            with warnings.catch_warnings(action="ignore"):
                # Dask allows each of its three steps of connecting the whole timeout.
                client = _within(3 * CONNECT_SECONDS, connect)
        except Exception as error:  # another kind of server can make Dask raise anything
            raise ClusterError(
                f"No Dask scheduler answers at {self.address}. Start it, or give its own port "
                "(often 8786, not the dashboard's), or leave out --scheduler"
            ) from error
        self._cleanup.callback(_disconnect, client)
        return client

    def _lost(self) -> ClusterError:
        return ClusterError(
            f"The Dask scheduler at {self.address} was lost. The finished stages are kept"
        )

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Any error in here is the connection's, of the many kinds that Dask raises for one."""
        try:
            yield
        except ClusterError:
            raise
        except Exception as error:
            raise self._lost() from error

    def _count_threads(self) -> int:
        """Count the workers' threads, and check each worker that has joined since last time."""
        client = self.client
        with self._talking():
            threads = _within(ANSWER_SECONDS, client.nthreads)
        if joined := sorted(threads.keys() - self._checked):
            self._check_workers(client, joined)
        return sum(threads.values())

    def _check_workers(self, client: Client, workers: list[str]) -> None:
        def probe(folder: str) -> str:
            # Defined here so that it is sent whole, and runs with any hdmc or none.
            import hashlib
            import importlib.metadata
            import importlib.util
            import os
            import pathlib

            if not pathlib.Path(folder).is_dir():
                return "no folder"
            source = hashlib.sha256()
            for package in ("hdmc", "hdmc_core"):
                if not (spec := importlib.util.find_spec(package)) or not spec.origin:
                    return "none"
                root = pathlib.Path(spec.origin).parent
                for place, _, names in sorted(os.walk(root, followlinks=True)):
                    for name in sorted(names) if "__init__.py" in names else ():
                        if name.endswith(".py") and not name.startswith("."):
                            source.update(pathlib.Path(place, name).read_bytes())
            versions = (each.version for each in importlib.metadata.distributions(name="hdmc"))
            return f"{next(versions, 'of no version')} (build {source.hexdigest()[:12]})"

        ours = probe("/")
        ask = partial(client.run, probe, str(self.folder), workers=workers, on_error="ignore")
        with self._talking():
            answers = _within(ANSWER_SECONDS, ask)
        for worker, theirs in answers.items():
            if theirs == "no folder":
                raise ClusterError(
                    f"The Dask worker {worker} cannot see {self.folder.parent}. Put --out on a "
                    "file system that every worker mounts at the same path"
                )
            if theirs != ours:
                raise ClusterError(
                    f"The Dask worker {worker} needs hdmc {ours}, and has {theirs}. Install the "
                    "same hdmc there, and restart the worker"
                )
            self._checked.add(worker)

    def _seconds(self, default: float) -> float:
        return default if self._patience is None else self._patience

    def _await_workers(self, seconds: float) -> int:
        """Return the number of threads, once there are any."""
        deadline, demand = time.monotonic() + self._seconds(seconds), None
        while not (threads := self._count_threads()):
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The Dask scheduler at {self.address} has no workers. Start some or, if they "
                    "come from a queue, give a longer --wait-for-workers"
                )
            # A cluster that starts workers on demand must see some work. This needs no hdmc.
            demand = demand or self._submit(abs, 0)
            time.sleep(0.1)
        return threads

    def check(self) -> None:
        """Fail now, and clearly, if there is no worker or one that could not do its part."""
        self._await_workers(FIRST_WORKER_SECONDS)

    def _result(self, future: Future) -> Any:
        """Wait for a job. Only an error that the job itself raised is passed on as it is."""
        last_seen = time.monotonic()
        while True:
            try:
                result = future.result(timeout=POLL_SECONDS)
            except KilledWorker as error:
                raise MemoryError(
                    "One job ended several Dask workers in turn, most likely for lack of memory"
                ) from error
            except Exception as error:
                if future.status == "error":
                    self._count_threads()  # a worker with another hdmc would be the real cause
                    raise
                if not isinstance(error, TimeoutError):
                    raise self._lost() from error
            else:
                self._count_threads()  # no result counts before its worker has been checked
                return result
            if self._count_threads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self._seconds(NO_WORKERS_SECONDS):
                raise ClusterError(f"Every worker of {self.address} has gone")

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        try:
            return self.client.submit(function, *arguments, pure=False)
        except Exception as error:
            # While the connection holds, the fault is in what was sent.
            if self.client.status == "running" and not isinstance(error, _BROKEN_CONNECTION):
                raise
            raise self._lost() from error

    def _results(
        self, function: Job, shared: Any, items: Sequence[Any], large: bool
    ) -> Iterator[Any]:
        if not items:
            return
        waiting = iter(items)
        window = self._await_workers(NO_WORKERS_SECONDS) * (2 if large else 8)
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            held = self._submit(_held, _Opaque(shared))

        def submit(item: Any) -> Future:
            return self._submit(_unwrap_and_run, function, held, _Opaque(item))

        pending = deque(map(submit, islice(waiting, window)))
        while pending:
            result = self._result(pending.popleft())
            pending.extend(map(submit, islice(waiting, 1)))
            yield result

    def close(self) -> None:
        self._cleanup.close()


def _disconnect(client: Client) -> None:
    """A scheduler that has gone must not fail a stage that has all its results."""
    with suppress(Exception):
        _within(3 * CONNECT_SECONDS, client.close)


class _Opaque:
    """Keeps Dask from taking tuples and dataclasses apart in search of tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap_and_run(function: Job, shared: _Opaque, item: _Opaque) -> Any:
    return run_one(function, shared.value, item.value)
