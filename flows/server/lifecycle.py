"""The Prefect server that a command talks to: the configured one, or its own on loopback."""

import http.client
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from http import HTTPStatus
from typing import IO, Any

from filelock import FileLock

from hdmc.flows.server.children import child
from hdmc_core import InputError

HOST = "127.0.0.1"
START_SECONDS = 300
_REFUSED = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
# Work to do while a server starts. It is given a function that says whether the server is up.
Meanwhile = Callable[[Callable[[], bool]], None]


def quieten_prefect() -> None:
    """Its logs still reach the UI. Setting PREFECT_LOGGING_LEVEL brings them to the terminal."""
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def require_access(url: str) -> None:
    """Fail clearly unless the server at `url`, which Prefect's settings name, lets hdmc in."""
    import httpx
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello()  # unlike the health check, this needs the login
    except (httpx.HTTPError, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error, RuntimeError) else error
        if isinstance(cause, httpx.HTTPStatusError) and cause.response.status_code in _REFUSED:
            raise ConnectionError(
                f"The Prefect server at {url} refuses the login. Set PREFECT_API_AUTH_STRING to "
                "its USER:PASSWORD, or PREFECT_API_KEY for Prefect Cloud."
            ) from None
        raise ConnectionError(
            f"The Prefect server at {url} does not answer ({error}). Start it, unset "
            "PREFECT_API_URL, or give --direct."
        ) from None


def configured_url() -> str | None:
    """The server named by Prefect's settings, which must then answer."""
    from prefect.settings import get_current_settings

    if (url := get_current_settings().api.url) is None:
        return None
    require_access(url)
    return str(url)


def _is_healthy(port: int) -> bool:
    connection = http.client.HTTPConnection(HOST, port, timeout=5)
    with suppress(OSError, http.client.HTTPException), closing(connection):
        connection.request("GET", "/api/health")
        return connection.getresponse().status == 200
    return False


def _await_start(process: subprocess.Popen[bytes], port: int, log: IO[bytes]) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not _is_healthy(port):
        if process.poll() is not None or time.monotonic() > deadline:
            log.seek(0)
            last = b"".join(log.readlines()[-3:]).decode(errors="replace").strip()
            raise ConnectionError(f"The Prefect server did not start: {last}\n--direct needs none.")
        time.sleep(0.05)


@contextmanager
def own_server(
    port: int = 0, *, temporary: bool, meanwhile: Meanwhile | None = None
) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """A temporary server has no UI, schedules or triggers, but keeps its runs in PREFECT_HOME."""
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            listener = stack.enter_context(socket.create_server((HOST, port), backlog=256))
        except OSError as error:
            raise InputError(
                f"Cannot listen on port {port} ({error.strerror}). Choose another --port."
            ) from None
        port = listener.getsockname()[1]
        url, log = f"http://{HOST}:{port}/api", stack.enter_context(tempfile.TemporaryFile())
        environment = {
            # Without this the UI is copied into site-packages.
            "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
            # Only its own UI may call the server from a browser.
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port}",
            "PREFECT_SERVER_UI_API_URL": "/api",
            **os.environ,
            "PREFECT_API_URL": url,
        }
        arguments = str(listener.fileno()), "temporary" if temporary else "full"
        options: dict[str, Any] = {"pass_fds": [listener.fileno()], "stdout": log, "stderr": log}
        # Two first starts would race in the database's migration.
        lock = FileLock(home / "hdmc-start.lock", thread_local=False)
        with lock, ThreadPoolExecutor(1) as waiter:
            process = stack.enter_context(
                child("hdmc.flows.server.process", *arguments, env=environment, grace=3, **options)
            )
            listener.close()
            started = waiter.submit(_await_start, process, port, log)
            started.add_done_callback(lambda _: lock.release())  # the other work may take long
            if meanwhile:
                meanwhile(started.done)
            started.result()
        yield url, process


def _flush_workers() -> None:
    """Send the logs and events that are still queued. Prefect has no public way to do so."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


def _await_records(client: Any) -> None:
    """Task runs reach the database through events, a moment after they end."""
    from prefect.exceptions import ObjectNotFound

    from hdmc.flows.analysis import started_tasks

    deadline = time.monotonic() + 15
    while started_tasks and time.monotonic() < deadline:
        with suppress(ObjectNotFound):
            state = client.read_task_run(started_tasks[-1]).state
            if state is not None and state.is_final():
                started_tasks.pop()
                continue
        time.sleep(0.1)


def _put_in_order() -> None:
    """Complete a temporary server's records. The run is over, and nothing here may fail it."""
    from prefect import get_client

    from hdmc.flows.server.history import forget_old_runs

    with suppress(Exception):
        _flush_workers()
    for step in (forget_old_runs, _await_records):
        with suppress(Exception), get_client(sync_client=True) as client:
            step(client)


@contextmanager
def prefect_server(meanwhile: Meanwhile | None = None) -> Iterator[None]:
    """Flows that are called within this run on the configured server, or on a temporary one."""
    quieten_prefect()
    if configured_url():
        yield
        return
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with (
        own_server(temporary=True, meanwhile=meanwhile) as (url, _),
        temporary_settings({PREFECT_API_URL: url}),
    ):
        from hdmc.flows.analysis import started_tasks

        require_access(url)
        started_tasks.clear()
        try:
            yield
        finally:
            _put_in_order()
