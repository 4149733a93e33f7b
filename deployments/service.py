"""`hdmc serve`: a server, a runner for the deployments, and a watch on the inbox."""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from hdmc.deployments import registration
from hdmc.deployments.definitions import Service, deployments
from hdmc.deployments.watcher import LONGEST_PAUSE_SECONDS, Watcher
from hdmc.flows.server.children import child
from hdmc.flows.server.history import forget_old_runs
from hdmc.flows.server.lifecycle import configured_url, own_server, require_access
from hdmc.service.inbox.bucket import is_store
from hdmc.service.oversight.watch import Watch
from hdmc_core import InputError

WATCH_SECONDS = 0.5
# A pause is this many times as long as the look before it, so a large inbox costs little CPU.
PAUSE_PER_LOOK = 4
FORGET_SECONDS = 600
# A store charges for each listing.
WATCH_STORE_SECONDS = 10
LATE_SCANS_SECONDS = 5


def _check_definitions(service: Service) -> None:
    try:
        deployments(service)
    except ValueError:
        problem = f"--cron '{service.cron}' or " if service.cron else ""
        raise InputError(
            f"{problem}--name '{service.name}' is not valid. Give, say, --cron '*/5 * * * *'."
        ) from None


@contextmanager
def _runner(
    service: Service, url: str, client: SyncPrefectClient
) -> Iterator[tuple[subprocess.Popen[bytes], list[UUID]]]:
    """Serve the deployments from a process. Yields it and their ids."""
    environment = {
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        **os.environ,
        "PREFECT_API_URL": url,
        "PREFECT_HOME": str(get_current_settings().home.absolute()),
    }
    ids: list[UUID] = []
    module = "hdmc.deployments.definitions"
    try:
        # Flow runs inherit the folder. This one cannot be deleted, and holds nobody's modules.
        with child(module, service.model_dump_json(), env=environment, cwd="/") as runner:
            try:
                ids = registration.await_deployments(client, service, runner)
                yield runner, ids
            finally:
                # Asked to stop, it would mark its flow runs as cancelled, which they were not.
                runner.kill()
    finally:
        with suppress(Exception):  # the server may be what has stopped
            registration.leave(client, ids)


def _keep_watch(
    watcher: Watcher,
    processes: list[subprocess.Popen[bytes]],
    chores: dict[Callable[[], None], float],
    least_pause: float,
) -> None:
    """Look at the inbox for as long as all the processes live. Each chore has its interval."""
    due = dict.fromkeys(chores, 0.0)
    while all(process.poll() is None for process in processes):
        for chore in (chore for chore in chores if time.monotonic() > due[chore]):
            with suppress(Exception):  # the watcher reports a server that fails
                chore()
            due[chore] = time.monotonic() + chores[chore]
        started = time.monotonic()
        watcher.look()
        pause = PAUSE_PER_LOOK * (time.monotonic() - started)
        time.sleep(min(max(least_pause, pause), LONGEST_PAUSE_SECONDS))


def serve(service: Service, port: int, watch: Watch, say: Callable[[str], None]) -> None:
    """Run until interrupted, and then end every process that was started."""
    _check_definitions(service)
    with ExitStack() as stack:
        own = []
        if (url := configured_url()) is None:
            url, server = stack.enter_context(own_server(port, temporary=False))
            own.append(server)
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        require_access(url)
        client = stack.enter_context(get_client(sync_client=True))
        registration.take_over(client, service)
        stack.enter_context(watch.delivering())
        runner, ids = stack.enter_context(_runner(service, url, client))
        watcher = Watcher(service, client, ids[0], watch, say)
        say(f"Watching {service.inbox}")
        say(f"Reports: {Path(service.root, 'index.html')}")
        say(f"Prefect: {url.removesuffix('/api')}")
        chores: dict[Callable[[], None], float] = {}
        chores[partial(registration.drop_late_runs, client, ids[1])] = LATE_SCANS_SECONDS
        if own:  # another's server keeps its history as its operator has chosen
            chores[partial(forget_old_runs, client)] = FORGET_SECONDS
        pause = WATCH_STORE_SECONDS if is_store(service.inbox) else WATCH_SECONDS
        _keep_watch(watcher, [*own, runner], chores, pause)
    raise ConnectionError("Prefect's server or runner has stopped. Start hdmc serve again.")
