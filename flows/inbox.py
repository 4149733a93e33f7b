"""The flows that deployments serve: one batch, and a scan of the whole inbox."""

import logging
from functools import partial
from pathlib import Path

import httpx
from prefect import flow, get_run_logger
from prefect.events import emit_event
from prefect.exceptions import Abort, CancelledRun
from prefect.runtime import flow_run
from prefect.states import Cancelled

from hdmc.flows.analysis import run_as_tasks
from hdmc.flows.cancellation import is_cancelled, mark_crashed, was_cancelled
from hdmc.service.history.names import from_portable, portable, readable
from hdmc.service.inbox.batches import BRIEF_SECONDS
from hdmc.service.inbox.intake import Executor, Intake, Outcome
from hdmc.service.inbox.operation import Operation
from hdmc.storage.store import read_manifest

EVENTS = {
    "done": "hdmc.batch.completed",
    "failed": "hdmc.batch.failed",
    "interrupted": "hdmc.batch.interrupted",
    "cancelled": "hdmc.batch.cancelled",
}


class BatchError(RuntimeError):
    """Marks a flow run as failed in Prefect. The output root already has the record."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome

    def __str__(self) -> str:
        return self.outcome.message


def _run(workspace: Path) -> Path:
    """A server that has gone is no fault of the batch, so the next scan tries again."""
    try:
        return run_as_tasks(workspace)
    except httpx.HTTPError as error:
        raise ConnectionError(f"Prefect's server failed: {error!r}") from error


def _executor(root: str, batch: str) -> Executor:
    """Return the means to run a batch within the present flow run."""
    return Executor(
        _run,
        flow_run.id,
        mark_crashed,
        partial(is_cancelled, flow_run.id),
        partial(was_cancelled, analyze_batch.name, {"root": root, "batch": batch}),
    )


def _announce(outcome: Outcome) -> None:
    batch = readable(outcome.batch)
    payload = {"batch": batch, "message": outcome.message, "path": str(outcome.path or "")}
    run = outcome.path if outcome.state == "done" else None
    warnings = read_manifest(run).warnings if run else []
    resource = {"prefect.resource.id": f"hdmc.batch.{batch}", "prefect.resource.name": batch}
    emit_event(EVENTS[outcome.state], resource, payload=payload | {"warnings": warnings})


@flow(name="hdmc-batch", persist_result=False)
def analyze_batch(
    inbox: str,
    root: str,
    batch: str,
    announced: bool = True,
    settle: float | None = None,
    operation: Operation | None = None,
) -> Outcome:
    """Analyse one batch of the inbox, unless it has been analysed already.

    Parameters
    ----------
    inbox : str
        The folder that holds a folder for each batch, or its s3:// URL.
    root : str
        The folder in which runs and records of failure are written.
    batch : str
        The name of the batch's folder.
    announced : bool, default True
        Whether the batch is known to be complete, as a READY file would say.
    settle : float, optional
        Seconds without change after which a batch with no READY file counts as complete.
    operation : Operation, optional
        The scheduler or threads that a batch runs on, and the limits on its time and memory.

    Returns
    -------
    Outcome
        The batch's state, a message, and the path of its run.

    Raises
    ------
    BatchError
        If the batch failed or was interrupted. Its `outcome` says why.
    prefect.exceptions.CancelledRun
        If it was cancelled.
    """
    intake = Intake.between(inbox, Path(root), settle, operation)
    outcome = intake.take(from_portable(batch), _executor(root, batch), announced)
    level = logging.WARNING if outcome.state in ("failed", "interrupted") else logging.INFO
    get_run_logger().log(level, f"{readable(outcome.batch)}: {outcome.state}. {outcome.message}")
    if outcome.state in EVENTS:
        _announce(outcome)
    if level == logging.WARNING:
        raise BatchError(outcome)
    if outcome.state == "cancelled":
        return Cancelled(message=outcome.message)  # type: ignore[return-value]
    return outcome


@flow(name="hdmc-scan", persist_result=False)
def scan_inbox(
    inbox: str, root: str, settle: float | None = None, operation: Operation | None = None
) -> list[Outcome]:
    """Analyse every batch that is ready and not yet done. A bad one holds up no other.

    Parameters
    ----------
    inbox, root, settle, operation
        As in `analyze_batch`.

    Returns
    -------
    list of Outcome
        One for each batch that was taken up, those that failed included.
    """
    intake = Intake.between(inbox, Path(root), settle, operation)
    outcomes = []
    for batch in intake.pending(BRIEF_SECONDS):
        if is_cancelled(flow_run.id):
            break
        try:
            outcome = analyze_batch(inbox, root, portable(batch), False, settle, operation)
        except BatchError as error:
            outcome = error.outcome
        except (CancelledRun, Abort):  # the server aborts a flow run that it has already ended
            outcome = Outcome.cancelled(batch)
        except Exception as error:
            outcome = Outcome.interrupted(batch, error)
        outcomes.append(outcome)
    intake.ledger.write_index()
    return outcomes
