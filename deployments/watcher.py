"""The watch that `serve` keeps: it queues batches, and says what becomes of them."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun

from hdmc.deployments.definitions import Service
from hdmc.deployments.registration import runs_under_way, runs_with_ids
from hdmc.flows.inbox import BatchError
from hdmc.service.history.names import from_portable, portable, readable
from hdmc.service.inbox import control
from hdmc.service.inbox.intake import Intake
from hdmc.service.inbox.ledger import Ledger
from hdmc.service.oversight.watch import Watch
from hdmc.storage.identity import stamp
from hdmc_core import InputError

# The longest pause between two looks, which a large inbox comes to
LONGEST_PAUSE_SECONDS = 30
# A flow run takes longer than this to start, so none goes by unseen.
FOLLOW_SECONDS = 2
# Flow runs queued for each that may run: enough that none idles, and few enough to leave no
# backlog in Prefect when the service stops.
QUEUED_PER_SLOT = 2
_LOGGED_STATES = ("done", "failed", "cancelled")


class _Attempt(NamedTuple):
    """The flow run that was queued for one state of a batch."""

    ticket: str
    flow_run_id: UUID


def _what_stopped(run: FlowRun) -> str:
    """Return the reason why a flow run crashed or failed, or nothing if it did neither."""
    if run.state is None or not (run.state.is_crashed() or run.state.is_failed()):
        return ""
    reason = (run.state.message or "").strip().partition("\n")[0]
    if run.state.is_crashed():
        return f"Its flow run crashed. {reason}"
    # Prefect puts a preamble and the error's class before hdmc's own words.
    return reason.rpartition(f"{BatchError.__name__}: ")[2] or "Its flow run failed."


@dataclass
class Watcher:
    """Starts the analysis deployment once for each state of a batch's files.

    A batch that the machine failed is left to the scheduled scan, which spaces the attempts.
    The watcher polls, because file system notifications do not cross network mounts.
    """

    service: Service
    client: SyncPrefectClient
    deployment_id: UUID
    watch: Watch
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        self._attempts: dict[str, _Attempt] = {}
        self._open_runs: set[UUID] = set()
        self._next_follow = 0.0
        self._trouble = ""
        self._ledger = Ledger(Path(self.service.root))
        self._index = stamp(self._ledger.root / "index.html")
        self._logged = set(self._endings())

    def look(self) -> None:
        """Look once. The inbox, the disk or the server may be away for a while."""
        service = self.service
        try:
            intake = Intake.between(service.inbox, Path(service.root), service.settle)
            ended = self._follow_runs()
            self._pass_on_cancellations(intake, ended)
            pending = intake.pending()
            for problem in intake.problems:
                self.say(problem)
            self._log_endings()
            self._account_for(ended, set(pending))
            self._queue(intake, pending)
        except Exception as error:  # the service outlives whatever goes wrong in one look
            trouble = f"Cannot watch the inbox for now: {str(error) or repr(error)}"
            if trouble != self._trouble:
                self.say(trouble)
            self._trouble = trouble
            self.watch.trouble(trouble)
            return
        if self._trouble:
            self.say("Watching the inbox again.")
        self._trouble = ""
        self.watch.scanned(pending, LONGEST_PAUSE_SECONDS)

    def _follow_runs(self) -> list[FlowRun]:
        """Return the flow runs that have ended, whatever started them."""
        if time.monotonic() < self._next_follow:
            return []
        runs = runs_under_way(self.client)
        under_way = {run.id for run in runs if run.parameters.get("root") == self.service.root}
        others = runs_with_ids(self.client, self._open_runs - under_way)
        ended = [run for run in others if run.state and run.state.is_final()]
        self._open_runs = under_way | {run.id for run in others}
        self._next_follow = time.monotonic() + FOLLOW_SECONDS
        return ended

    def _pass_on_cancellations(self, intake: Intake, ended: list[FlowRun]) -> None:
        """Cancel the batches whose flow runs were cancelled before they could record it."""
        cancelled = {run.id for run in ended if run.state and run.state.is_cancelled()}
        for batch, attempt in self._attempts.items():
            if attempt.flow_run_id in cancelled and attempt.ticket == intake.ticket(batch):
                with suppress(InputError):  # it has ended meanwhile
                    control.cancel(self._ledger.root, batch)

    def _account_for(self, ended: list[FlowRun], pending: set[str]) -> None:
        """Report the flow runs that left no run and no record, and forget the settled batches."""
        for run in ended:
            self._open_runs.discard(run.id)
            batch = from_portable(str(run.parameters.get("batch", "")))
            if not (problem := _what_stopped(run)):
                continue
            if not batch:
                self._report(f"A scan was interrupted. {problem}")
            elif batch in pending or (run.state and run.state.is_crashed()):
                self._report(f"{readable(batch)}: interrupted. {problem}")
        live = pending | self._queued()
        self._attempts = {batch: each for batch, each in self._attempts.items() if batch in live}

    def _queued(self) -> set[str]:
        return {b for b, each in self._attempts.items() if each.flow_run_id in self._open_runs}

    def _report(self, trouble: str) -> None:
        self.say(trouble)
        self.watch.trouble(trouble)

    def _queue(self, intake: Intake, pending: list[str]) -> None:
        queued = self._queued()
        room = QUEUED_PER_SLOT * self.service.limit - len(queued.intersection(pending))
        for batch in pending:
            if room <= 0:
                return
            if batch in queued:
                continue
            ticket = intake.ticket(batch)
            if batch in self._attempts and self._attempts[batch].ticket == ticket:
                continue
            parameters = {"batch": portable(batch), "announced": False}
            run = self.client.create_flow_run_from_deployment(
                self.deployment_id, parameters=parameters, name=readable(batch)
            )
            self._attempts[batch] = _Attempt(ticket, run.id)
            self._open_runs.add(run.id)
            self.say(f"{readable(batch)}: queued.")
            room -= 1

    def _endings(self) -> dict[int, str]:
        """Return a line for each ended batch. The keys are hashes, which cost little to keep."""
        return {
            hash((e.batch, e.key, e.state, e.time)): f"{e.batch}: {e.state}. {e.verdict}"
            for e in reversed(self._ledger.entries())
            if e.state in _LOGGED_STATES
        }

    def _log_endings(self) -> None:
        """Every attempt ends by rewriting the index, whatever started it."""
        if (index := stamp(self._ledger.root / "index.html")) == self._index:
            return
        endings = self._endings()
        for ending, line in endings.items():
            if ending not in self._logged:
                self.say(line)
        self._index, self._logged = index, set(endings)
