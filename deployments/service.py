"""`hdmc serve`: a server, a runner for the deployments, and a watch on the inbox."""

import os
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hdmc.deployments.definitions import Service, deployments
from hdmc.flows.server.children import child
from hdmc.flows.server.lifecycle import configured_url, own_server, quieten_prefect
from hdmc.tasks.inbox.intake import Intake
from hdmc.tasks.inbox.ledger import Ledger, readable
from hdmc.tasks.storage.identity import stamp
from hdmc_core import InputError

WATCH_SECONDS = 0.5


class Watcher:
    """Starts the analysis deployment once for each state of a batch's files.

    It polls, because file system notifications do not cross network mounts.
    """

    def __init__(self, service: Service, deployment_id: Any, say: Callable[[str], None]) -> None:
        self.service, self.deployment_id, self.say = service, deployment_id, say
        self._started: dict[str, str] = {}
        self._trouble = ""
        self._ledger, self._index = Ledger(Path(service.root)), [0]
        self._told = {(entry.link, entry.state) for entry in self._ledger.entries()}

    def look(self) -> None:
        """The inbox or the server may be away for a while, which is said once."""
        import httpx
        from prefect.exceptions import PrefectException

        try:
            self._start_pending()
            self._tell_news()
            self._trouble = ""
        except (InputError, OSError, httpx.HTTPError, PrefectException, RuntimeError) as error:
            if str(error) != self._trouble:
                self.say(f"Cannot watch the inbox for now: {error}")
            self._trouble = str(error)

    def _tell_news(self) -> None:
        """Every attempt ends by rewriting the index, whatever started it."""
        if (index := stamp(self._ledger.root / "index.html")) != self._index:
            ended = [e for e in self._ledger.entries() if e.state in ("done", "failed")]
            for entry in ended:
                if (entry.link, entry.state) not in self._told:
                    self.say(f"{entry.batch}: {entry.state}. {entry.verdict}")
            self._index, self._told = index, {(entry.link, entry.state) for entry in ended}

    def _start_pending(self) -> None:
        from prefect import get_client

        intake = Intake.between(
            Path(self.service.inbox), Path(self.service.root), self.service.settle
        )
        pending = intake.pending()
        present = set(intake.inbox.batches())
        self._started = {batch: seen for batch, seen in self._started.items() if batch in present}
        for batch in pending:
            if self._started.get(batch) != (signature := intake.inbox.signature(batch, [])):
                with get_client(sync_client=True) as client:
                    parameters = {"batch": readable(batch), "announced": False}
                    client.create_flow_run_from_deployment(
                        self.deployment_id, parameters=parameters, name=readable(batch)
                    )
                self._started[batch] = signature
                self.say(f"{readable(batch)}: queued.")


def _registered(service: Service, runner: subprocess.Popen[bytes]) -> Any:
    """The analysis deployment's id, once the runner has brought both deployments up to date."""
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound

    with get_client(sync_client=True) as client:
        while runner.poll() is None:
            try:
                found = [
                    client.read_deployment_by_name(f"{flow}/{service.name}")
                    for flow in ("hdmc-batch", "hdmc-scan")
                ]
                if all(
                    d.parameters["root"] == service.root and d.parameters["inbox"] == service.inbox
                    for d in found
                ):
                    return found[0].id
            except ObjectNotFound:
                pass
            time.sleep(0.2)
    raise ConnectionError("Prefect's runner stopped before it served the deployments.")


def serve(service: Service, port: int, say: Callable[[str], None]) -> None:
    """Runs until it is interrupted, and then ends every process that it started."""
    Intake.between(Path(service.inbox), Path(service.root), service.settle).ledger.write_index()
    quieten_prefect()
    from prefect.settings import PREFECT_API_URL, temporary_settings

    try:
        deployments(service)
    except ValueError:
        problem = f"--cron '{service.cron}' or " if service.cron else ""
        raise InputError(
            f"{problem}--name '{service.name}' is not valid. Give, say, --cron '*/5 * * * *'."
        ) from None
    with ExitStack() as stack:
        processes = []
        if (url := configured_url()) is None:
            url, server = stack.enter_context(own_server(port, temporary=False))
            processes.append(server)
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        environment = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", **os.environ, "PREFECT_API_URL": url}
        runner = stack.enter_context(
            child(
                "hdmc.deployments.definitions",
                service.model_dump_json(),
                env=environment,
                cwd=Path(service.root, ".hdmc"),
            )
        )
        watcher = Watcher(service, _registered(service, runner), say)
        say(
            f"Watching {service.inbox}\nReports: {Path(service.root, 'index.html')}\nPrefect: "
            f"{url.removesuffix('/api')}"
        )
        while all(process.poll() is None for process in (*processes, runner)):
            started = time.monotonic()
            watcher.look()
            # In a large inbox, look less often rather than all the time.
            time.sleep(max(WATCH_SECONDS, min(30, 4 * (time.monotonic() - started))))
    raise ConnectionError("Prefect's server or runner has stopped. Start hdmc serve again.")
