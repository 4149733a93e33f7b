"""An inbox's deployments on the server: taking them up, following their runs, and leaving them."""

import subprocess
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import DeploymentStatus, FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from hdmc.deployments.definitions import Service
from hdmc.flows.server.history import flow_runs
from hdmc.flows.server.lifecycle import START_SECONDS
from hdmc_core import InputError

_FLOWS = ("hdmc-batch", "hdmc-scan")
_UNDER_WAY = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
# A runner that has not polled for this long is dead. Prefect's default interval is 10 s ± 30%.
SILENT_SECONDS = 15
# In case the server's clock is behind this one, watch for at least a few of hdmc's own polls.
LEAST_WATCH_SECONDS = 3


def _read(client: SyncPrefectClient, service: Service) -> list[DeploymentResponse]:
    """Return the deployments that exist under the service's name, the analysis first."""
    found = []
    for flow in _FLOWS:
        with suppress(ObjectNotFound):
            found.append(client.read_deployment_by_name(f"{flow}/{service.name}"))
    return found


def _is_polled(client: SyncPrefectClient, deployment: DeploymentResponse) -> bool:
    """Watch whether a runner still asks for work. A killed one stays "ready" for a minute."""
    if deployment.last_polled is None or deployment.status != DeploymentStatus.READY:
        return False
    silent = max(0, (datetime.now(UTC) - deployment.last_polled).total_seconds())
    deadline = time.monotonic() + max(LEAST_WATCH_SECONDS, SILENT_SECONDS - silent)
    while time.monotonic() < deadline:
        time.sleep(0.5)
        if client.read_deployment(deployment.id).last_polled != deployment.last_polled:
            return True
    return False


def take_over(client: SyncPrefectClient, service: Service) -> None:
    """Refuse a name that is being served. Otherwise close the runs that its last service left."""
    found = _read(client, service)
    if found and _is_polled(client, found[0]):
        raise InputError(
            f"The name '{service.name}' is already being served on this Prefect server, for "
            f"{found[0].parameters.get('inbox')}. Stop that service, or give this one another "
            "--name."
        )
    _close_runs(client, [deployment.id for deployment in found])


def await_deployments(
    client: SyncPrefectClient, service: Service, runner: subprocess.Popen[bytes]
) -> list[UUID]:
    """Return the deployments' ids, the analysis first, once the runner has updated them."""
    deadline = time.monotonic() + START_SECONDS
    while runner.poll() is None and time.monotonic() < deadline:
        found = _read(client, service)
        if [d.parameters for d in found if not d.paused] == [service.parameters()] * len(_FLOWS):
            return [deployment.id for deployment in found]
        time.sleep(0.2)
    raise ConnectionError("Prefect's runner did not serve the deployments.")


def leave(client: SyncPrefectClient, deployment_ids: list[UUID]) -> None:
    """Pause the schedule and close the runs, once the runner and its processes have ended."""
    for deployment_id in deployment_ids:
        client.pause_deployment(deployment_id)
    _close_runs(client, deployment_ids)


def drop_late_runs(client: SyncPrefectClient, deployment_id: UUID) -> None:
    """Leave one of the scheduled runs that are overdue. One scan does the work of them all."""
    criteria = {
        "deployment_id": {"any_": [deployment_id]},
        "state": {"type": {"any_": ["SCHEDULED"]}},
        "expected_start_time": {"before_": datetime.now(UTC)},
    }
    late = [run for run in flow_runs(client, _FLOWS, criteria) if run.auto_scheduled]
    for run in sorted(late, key=lambda run: str(run.expected_start_time))[1:]:
        client.delete_flow_run(run.id)


def runs_with_ids(client: SyncPrefectClient, ids: Iterable[UUID]) -> list[FlowRun]:
    """Return those of these flow runs that still exist."""
    wanted = list(ids)
    return flow_runs(client, _FLOWS, {"id": {"any_": wanted}}) if wanted else []


def runs_under_way(client: SyncPrefectClient) -> list[FlowRun]:
    """Return the flow runs of every inbox that have been taken up and have not ended."""
    return flow_runs(client, _FLOWS, {"state": _UNDER_WAY})


def _close_runs(client: SyncPrefectClient, deployment_ids: list[UUID]) -> None:
    """Give a final state to the deployments' flow runs, whose processes are gone."""
    if not deployment_ids:
        return
    criteria = {"deployment_id": {"any_": deployment_ids}, "state": _UNDER_WAY}
    for run in flow_runs(client, _FLOWS, criteria):
        ending = Cancelled if run.state and run.state.is_cancelling() else Crashed
        client.set_flow_run_state(run.id, ending(message="Its service stopped."), force=True)
