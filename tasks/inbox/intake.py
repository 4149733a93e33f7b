"""Taking each batch from the inbox to a run or a failure record, exactly once.

What is done is read from the output root, never from Prefect: a run folder carries its batch's
identity in its name, and a lock on that identity keeps two processes from building it.
"""

import shutil
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hdmc.schemas.config import Config
from hdmc.tasks.inbox.batches import BRIEF_SECONDS, Extras, Inbox
from hdmc.tasks.inbox.ledger import KEY_LENGTH, BatchRecord, Ledger, readable
from hdmc.tasks.inbox.operation import Operation
from hdmc.tasks.storage.identity import describe_job
from hdmc.tasks.storage.store import read_manifest
from hdmc.tasks.storage.workspace import BusyError, beside, building, claimed
from hdmc_core import InputError

# Failures of the machine rather than of the batch
TRANSIENT = (OSError, MemoryError)


class Outcome(NamedTuple):
    """`state` is done, failed, interrupted, waiting, or skipped if there was nothing to do."""

    batch: str
    state: str
    message: str = ""
    path: Path | None = None


class Executor(NamedTuple):
    """How a batch is run.

    `run` takes a workspace to a finished run. `mark_crashed` is given the flow run of an earlier
    attempt whose process died.
    """

    run: Callable[[Path], Path]
    flow_run_id: str | None = None
    mark_crashed: Callable[[str], None] = lambda flow_run_id: None


@dataclass(frozen=True)
class Intake:
    inbox: Inbox
    ledger: Ledger
    operation: Operation

    @classmethod
    def between(
        cls,
        inbox: Path,
        root: Path,
        settle: float | None = None,
        operation: Operation | None = None,
    ) -> "Intake":
        self = cls(Inbox.at(inbox, settle), Ledger(root.resolve()), operation or Operation())
        if self.ledger.root.is_relative_to(self.inbox.folder):
            raise InputError(
                f"{root} lies inside the inbox, which is never written to. Choose another --out."
            )
        try:
            self.ledger.private.mkdir(parents=True, exist_ok=True)
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"Cannot write in {root} ({error.strerror}). Choose another --out."
            ) from None
        return self

    def _unchanged(self, batch: str) -> BatchRecord | None:
        seen = self.ledger.last_record(batch)
        return seen if seen and seen.signature == self.inbox.signature(batch, seen.inputs) else None

    def _is_settled(self, batch: str, key: str) -> bool:
        return bool(
            self.ledger.finished_run(batch, key) or self.ledger.failure_file(batch, key).exists()
        )

    def pending(self, patience: float = 0) -> list[str]:
        """Batches that need work, and are ready or will be within `patience` seconds.

        Interrupted ones come last, so that a batch that kills its process holds up no other.
        """
        batches, fresh, interrupted, news = self.inbox.batches(), [], [], False
        for batch in batches:
            seen = self._unchanged(batch)
            if seen and self._is_settled(batch, seen.key):
                continue
            if seen:
                # It may have finished just before its lock was looked at.
                if not self.ledger.is_running(seen.key) and not self._is_settled(batch, seen.key):
                    interrupted.append(batch)
            elif self.inbox.seconds_to_wait(batch) <= patience:
                fresh.append(batch)
            elif self.ledger.last_record(batch) is None:
                self.ledger.record(batch)
                news = True
        self.ledger.forget_absent(batches)
        if news:
            self.ledger.write_index()
        return fresh + interrupted

    def _await_stillness(self, batch: str, announced: bool) -> bool:
        for _ in range(15):
            wait = self.inbox.seconds_to_wait(batch, announced)
            if wait == 0 or wait > BRIEF_SECONDS:
                break
            time.sleep(wait)
        return wait == 0

    def take(self, batch: str, executor: Executor, announced: bool = False) -> Outcome:
        if batch not in self.inbox.batches():
            raise InputError(
                f"{self.inbox.folder} has no batch '{batch}'. Name one of its folders."
            )
        seen = self._unchanged(batch)
        if seen and self._is_settled(batch, seen.key):
            return Outcome(batch, "skipped")
        if not seen and not self._await_stillness(batch, announced):
            return Outcome(batch, "waiting", "its files are not complete yet")
        try:
            with ExitStack() as held:
                return self._attempt(batch, executor, held)
        except BusyError:
            return Outcome(batch, "skipped", "another process is analysing it")
        except TRANSIENT as error:
            return Outcome(
                batch, "interrupted", f"{str(error) or 'out of memory'}; the next scan resumes it"
            )
        finally:
            with suppress(OSError):
                self.ledger.write_index()

    def _attempt(self, batch: str, executor: Executor, held: ExitStack) -> Outcome:
        """The batch's lock goes into `held`, so that it also covers the record of a failure."""
        inputs: list[str] = []
        signature = self.inbox.signature(batch, inputs)
        key = signature[:KEY_LENGTH]
        extras = Extras()
        try:
            extras = self.inbox.extras(batch)
            config = self.operation.applied_to(self.inbox.config(batch))
            if self.inbox.signature(batch, inputs) != signature:
                return Outcome(batch, "waiting", "its files changed")
            inputs = [readable(str(path)) for path in config.inputs().values()]
            signature = self.inbox.signature(batch, inputs)
            time.sleep(self.inbox.seconds_until_still(batch, config.inputs().values()))
            key = describe_job(config).identity[:KEY_LENGTH]
            held.enter_context(claimed(self.ledger.private / key))
            if self.inbox.signature(batch, inputs) != signature:
                return Outcome(batch, "waiting", "its files changed")
            self._clear_dead_attempt(batch, key, executor)
            self.ledger.record(
                batch,
                signature=signature,
                key=key,
                inputs=inputs,
                extras=extras,
                flow_run_id=executor.flow_run_id,
            )
            if self._is_settled(batch, key):
                return Outcome(batch, "skipped", "these contents and settings were analysed before")
            return self._build(batch, key, config, executor)
        except (BusyError, *TRANSIENT):
            raise
        except Exception as error:
            if self.inbox.signature(batch, inputs) != signature:
                return Outcome(batch, "waiting", "its files changed")
            message = str(error) if isinstance(error, InputError) else f"hdmc failed: {error!r}"
            details = "" if isinstance(error, InputError) else "\n" + traceback.format_exc()
            path = self.ledger.write_failure(batch, key, message + details)
            self.ledger.record(batch, signature=signature, key=key, inputs=inputs, extras=extras)
            return Outcome(batch, "failed", message, path)

    def _clear_dead_attempt(self, batch: str, key: str, executor: Executor) -> None:
        earlier = self.ledger.last_record(batch)
        if not earlier or not earlier.key or self._is_settled(batch, earlier.key):
            return
        if earlier.key != key:
            if self.ledger.is_running(earlier.key):
                return
            shutil.rmtree(
                beside(self.ledger.run_folder(batch, earlier.key), "partial"), ignore_errors=True
            )
        if earlier.flow_run_id:
            executor.mark_crashed(earlier.flow_run_id)

    def _build(self, batch: str, key: str, config: Config, executor: Executor) -> Outcome:
        self.ledger.write_index()
        placed = config.model_copy(update={"out": self.ledger.run_folder(batch, key)})
        with building(placed) as workspace:
            if not workspace.job.identity.startswith(key):
                raise InputError("The files changed as the run began.")
            with self.ledger.counted_attempt(key, len(workspace.records())):
                out = executor.run(workspace.folder)
        return Outcome(batch, "done", read_manifest(out).verdict, out)
