"""What Prefect's server knows of flow runs that were stopped, and by whom."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound, PrefectException
from prefect.states import Crashed

from hdmc.flows.server.history import flow_runs

_CANCELLED = (StateType.CANCELLING, StateType.CANCELLED)


@contextmanager
def _asking() -> Iterator[SyncPrefectClient]:
    """Yield a client. A server that cannot answer has cancelled nothing."""
    with suppress(PrefectException, httpx.HTTPError), get_client(sync_client=True) as client:
        yield client


def _outermost(client: SyncPrefectClient, run: FlowRun) -> FlowRun:
    """Return the scan that a flow run is part of, or else the flow run."""
    with suppress(ObjectNotFound):
        task = run.parent_task_run_id
        if task and (parent := client.read_task_run(task).flow_run_id):
            return client.read_flow_run(parent)
    return run


def _is_cancelled_on_request(client: SyncPrefectClient, run: FlowRun) -> bool:
    """Tell a request from a runner that shuts down, which also leaves its flow runs Cancelled.

    Only a request passes through Cancelling, or ends a flow run that no runner has picked up.
    """
    if run.state_type not in _CANCELLED:
        return False
    history = {state.type for state in client.read_flow_run_states(run.id)}
    return StateType.CANCELLING in history or StateType.PENDING not in history


def is_cancelled(flow_run_id: str) -> bool:
    """Whether this process's flow run, or its scan, has been cancelled.

    A runner that shuts down marks a flow run only once its process has ended.
    """
    with _asking() as client:
        run = client.read_flow_run(UUID(flow_run_id))
        return run.state_type in _CANCELLED or _outermost(client, run).state_type in _CANCELLED
    return False


def was_cancelled(flow: str, parameters: dict[str, str], since: datetime) -> bool:
    """Whether someone cancelled a run of `flow` with these parameters, due after `since`."""
    criteria: dict[str, Any] = {
        "state": {"type": {"any_": [*_CANCELLED, StateType.CRASHED]}},
        "expected_start_time": {"after_": since},
    }
    with _asking() as client:
        stopped = flow_runs(client, [flow], criteria, sort=FlowRunSort.EXPECTED_START_TIME_DESC)
        return any(
            _is_cancelled_on_request(client, _outermost(client, run))
            for run in stopped
            if all(run.parameters.get(name) == value for name, value in parameters.items())
        )
    return False


def mark_crashed(flow_run_id: str) -> None:
    """End a flow run, and its scan, whose process has died and would leave them Running."""
    with _asking() as client:
        run = client.read_flow_run(UUID(flow_run_id))
        if run.state_type is not StateType.RUNNING:
            return
        for dead in {each.id: each for each in (run, _outermost(client, run))}.values():
            if dead.state_type is StateType.RUNNING:
                client.set_flow_run_state(dead.id, Crashed(message="Its process died."), force=True)
