"""One attempt at a batch that is ready, and what each kind of failure makes of it."""

import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from hdmc.schemas.config import Config
from hdmc.schemas.manifest import Job
from hdmc.service.history.names import readable
from hdmc.service.inbox.batches import BatchSettings, Inbox, digest
from hdmc.service.inbox.drift import leave_earlier
from hdmc.service.inbox.ledger import KEY_LENGTH, BatchRecord, Ledger
from hdmc.service.inbox.limits import Limits
from hdmc.service.inbox.operation import Operation
from hdmc.service.studies import study
from hdmc.service.studies.keys import StudyRequest
from hdmc.service.studies.reference import Classification
from hdmc.storage.failures import CancelledError, Fault, fault_of, machine_error
from hdmc.storage.identity import describe_job
from hdmc.storage.locks import BusyError
from hdmc.storage.workspace import Workspace, building, checked_after_each_stage
from hdmc.tasks.pipeline import run_remaining
from hdmc_core import InputError


def _trouble(error: BaseException) -> str:
    fallback = "out of memory" if isinstance(error, MemoryError) else repr(error)
    return readable(str(error)).rstrip(".") or fallback


class Outcome(NamedTuple):
    """What became of a batch that was taken up.

    `state` is done, failed, interrupted, cancelled, waiting, or skipped if there was nothing to do.
    """

    batch: str
    state: str
    message: str = ""
    path: Path | None = None

    @classmethod
    def interrupted(cls, batch: str, error: BaseException) -> "Outcome":
        return cls(batch, "interrupted", f"{_trouble(error)}; the next scan resumes it")

    @classmethod
    def cancelled(cls, batch: str) -> "Outcome":
        return cls(batch, "cancelled", "it is left until it changes, or until hdmc retry")


class Executor(NamedTuple):
    """How a batch is run.

    `run` takes a workspace to a finished run. `mark_crashed` is given the flow run of an earlier
    attempt whose process died. `is_cancelled` says whether someone has cancelled this flow run,
    and `was_cancelled` whether they cancelled another one for this batch since the time given.
    """

    run: Callable[[Path], Path]
    flow_run_id: str | None = None
    mark_crashed: Callable[[str], None] = lambda flow_run_id: None
    is_cancelled: Callable[[], bool] = lambda: False
    was_cancelled: Callable[[datetime], bool] = lambda since: False


@dataclass
class Attempt:
    """Takes a batch, as `reading` found it, to its run, and then into its study if it has one."""

    inbox: Inbox
    ledger: Ledger
    operation: Operation
    executor: Executor
    reading: BatchSettings

    def __post_init__(self) -> None:
        self.batch = self.reading.batch
        self.limits = Limits(self.operation, self._stop_if_cancelled)
        self.signature = self.inbox.signature(self.batch, self.reading.inputs)
        # Until the inputs have been hashed, the files' stamps and the settings stand for them.
        self.key = self.reading.meaning[:KEY_LENGTH]
        self.study_key = ""
        self.hashes: dict[str, str] = {}
        self.is_pooling = False

    def make(self) -> Outcome:
        """Make the attempt. The batch's lock also covers the record of a failure."""
        with ExitStack() as held, checked_after_each_stage(self._stop_if_cancelled):
            try:
                return self._work(held)
            except BusyError:
                raise
            except Exception as error:
                return self._ended_by(error)
            except BaseException:  # Prefect cancels a flow run by ending its process
                if self.executor.is_cancelled():
                    self._note_cancelled()
                raise

    def _has_changed(self) -> bool:
        return self.inbox.read(self.batch).meaning != self.reading.meaning

    def _record(self, trouble: str = "") -> BatchRecord:
        return self.ledger.record(
            self.batch,
            signature=self.signature,
            meaning=self.reading.meaning,
            key=self.key,
            study_key=self.study_key,
            inputs=self.reading.inputs,
            extras=self.reading.extras,
            flow_run_id=self.executor.flow_run_id,
            trouble=trouble,
        )

    def _work(self, held: ExitStack) -> Outcome:
        self._stop_if_cancelled_before()
        extras = self.reading.extras
        config = self.operation.applied_to(self.reading.usable_config())
        build = self._identify(config)
        held.enter_context(self.ledger.claim(self.key))
        if self._has_changed():
            return Outcome(self.batch, "waiting", "its files changed")
        self._clear_dead_attempt()
        seen = self._record()
        self.ledger.adopt_run(self.batch, seen)
        outcome = Outcome(self.batch, "skipped", "these contents and settings were analysed before")
        if self.ledger.is_settled(seen):
            return outcome
        self.ledger.note_start(self.batch, self.key, self.hashes)
        with suppress(Exception):  # it is written again at the end
            self.ledger.rewrite_index()
        if not self.ledger.is_done(self.key):
            out = build()
            verdict = self.ledger.note_run(out, self.batch, extras).verdict
            outcome = Outcome(self.batch, "done", verdict, out)
        if self.ledger.is_settled(seen):
            return outcome
        pooled = self._pool(config, seen)
        if pooled and outcome.state == "skipped":
            return Outcome(self.batch, "done", f"It joined the study '{extras.study}'.", pooled)
        return outcome

    def _identify(self, config: Config) -> Callable[[], Path]:
        """Hash the inputs into the batch's keys, and return the function that builds its run."""
        extras = self.reading.extras
        with self.inbox.naming_permissions():
            if extras.reference:
                job = Classification.of(self.ledger.root, extras.reference, config)
                self._take_identity(job.job)
                write = partial(job.write, self.ledger.run_folder(self.batch, self.key))
                return partial(self._classify, write)
            self._take_identity(describe_job(config))
        if extras.study:
            self.study_key = digest([self.key, extras.study, extras.planned_looks])[:KEY_LENGTH]
        return partial(self._analyse, config)

    def _take_identity(self, job: Job) -> None:
        self.key = job.identity[:KEY_LENGTH]
        self.hashes = {role: record.sha256 for role, record in job.inputs.items()}

    def _classify(self, write: Callable[[], Path]) -> Path:
        with self.ledger.counted_attempt(self.key, 0):
            return self.limits.call(write)

    def _analyse(self, config: Config) -> Path:
        placed = config.model_copy(update={"out": self.ledger.run_folder(self.batch, self.key)})
        with building(placed) as workspace:
            if not workspace.job.identity.startswith(self.key):
                raise InputError("The files changed as the run began.")
            name = readable(self.batch)
            others = [entry for entry in self.ledger.entries() if entry.batch != name]
            leave_earlier(workspace.folder, self.reading.extras.series, self.ledger.root, others)
            return self._run(workspace.folder)

    def _run(self, folder: Path) -> Path:
        """Finish a workspace. Under limits, the executor finds every stage done, and publishes."""
        with self.ledger.counted_attempt(self.key, len(Workspace(folder).records())):
            self._stop_if_cancelled()
            if self.limits.are_set:
                self.limits.call(partial(run_remaining, folder, self.executor.flow_run_id))
                self._stop_if_cancelled()
            return self.executor.run(folder)

    def _pool(self, config: Config, seen: BatchRecord) -> Path | None:
        self.is_pooling = True
        extras = self.reading.extras
        wanted = StudyRequest(study=extras.study, planned_looks=extras.planned_looks)
        root, batch = self.ledger.root, readable(self.batch)
        out = study.pool(root, wanted, batch, config, self._run, self.inbox.config)
        self.ledger.note_pooled(seen, out)
        return out

    def _clear_dead_attempt(self) -> None:
        earlier = self.ledger.last_record(self.batch)
        if not earlier or not earlier.key or self.ledger.is_settled(earlier):
            return
        if earlier.key != self.key:
            if self.ledger.is_running(earlier.key):
                return
            self.ledger.discard_work(self.batch, earlier.key)
        if earlier.flow_run_id and earlier.flow_run_id != self.executor.flow_run_id:
            self.executor.mark_crashed(earlier.flow_run_id)

    def _stop_if_cancelled(self) -> None:
        order = self.ledger.orders.of(self.batch)
        if (order and order.kind == "cancel") or self.executor.is_cancelled():
            raise CancelledError

    def _stop_if_cancelled_before(self) -> None:
        """Honour the cancellation of a flow run that never began, or was killed outright."""
        since = self.inbox.last_change(self.batch)
        if order := self.ledger.orders.of(self.batch):
            since = max(since, order.time)
        if self.executor.was_cancelled(since):
            raise CancelledError

    def _note_cancelled(self) -> None:
        contents = "" if self._has_changed() else self.reading.contents()
        facts = {"contents": contents, "why": "it was stopped"}
        self.ledger.orders.give(self.batch, "cancel", self.reading.meaning, **facts)
        self.ledger.note_arrival(self.batch, ready=False)

    def _ended_by(self, error: Exception) -> Outcome:
        """Give each kind of fault its one behaviour."""
        match fault_of(error):
            case Fault.CANCELLED:
                self._note_cancelled()
                return Outcome.cancelled(self.batch)
            case Fault.MACHINE:
                cause = machine_error(error) or error
                with suppress(OSError):  # the disk may be full
                    self._record(_trouble(cause))
                return Outcome.interrupted(self.batch, cause)
            case Fault.BATCH if self._has_changed():
                return Outcome(self.batch, "waiting", "its files changed")
        return self._fail(error)

    def _fail(self, error: Exception) -> Outcome:
        """Write the batch's failure record, unless this very failure has one."""
        is_explained = isinstance(error, InputError)
        message = readable(str(error) if is_explained else f"hdmc failed: {error!r}")
        details = "" if is_explained else "\n" + "".join(traceback.format_exception(error))
        extras, key = self.reading.extras, self.study_key if self.is_pooling else self.key
        if self.is_pooling:
            unjoined = f"Its own run stands, but it did not join the study '{extras.study}'."
            message = f"{unjoined} {message}"
        self._clear_dead_attempt()
        if self.ledger.has_failed(self.batch, key):
            outcome = Outcome(self.batch, "skipped", "it has failed in this way before")
        else:
            path = self.ledger.write_failure(self.batch, key, message + details, extras)
            outcome = Outcome(self.batch, "failed", message, path)
        self._record()
        return outcome
