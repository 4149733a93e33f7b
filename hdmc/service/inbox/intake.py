"""Taking each batch from the inbox to a run or a failure record, exactly once.

What is done is read from the output root, never from Prefect: a run folder carries its batch's
identity in its name, and a lock on that identity keeps two processes from building it.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from hdmc.service.history.names import readable
from hdmc.service.inbox.attempt import Attempt, Executor, Outcome
from hdmc.service.inbox.batches import BRIEF_SECONDS, Inbox, digest
from hdmc.service.inbox.bucket import Bucket, is_store
from hdmc.service.inbox.ledger import BatchRecord, Ledger
from hdmc.service.inbox.operation import Operation
from hdmc.service.inbox.stillness import Stillness
from hdmc.service.studies import members
from hdmc.service.studies.record import LOCK, lost_members
from hdmc.service.studies.reference import has_run
from hdmc.storage.failures import machine_error
from hdmc.storage.locks import BusyError, writing_in
from hdmc_core import InputError

__all__ = ["Executor", "Intake", "Outcome"]

# A batch that changes this often in a row, each time just before it would be ready, is left.
_MOST_WAITS = 15


@dataclass(frozen=True)
class Intake:
    """An inbox, the root that its runs go to, and how the operator wants them run.

    `problems` has what was found damaged or unusable, for the operator's log. `place` is the inbox
    as it was given: a folder, or a store's URL.
    """

    inbox: Inbox
    ledger: Ledger
    operation: Operation
    problems: list[str]
    place: str

    @classmethod
    def between(
        cls,
        inbox: Path | str,
        root: Path,
        settle: float | None = None,
        operation: Operation | None = None,
        *,
        is_new_inbox: bool = False,
        fetch: bool = True,
    ) -> "Intake":
        """Open an inbox and its root. With `fetch`, one in an object store is copied now."""
        ledger, store = Ledger(root.resolve()), Bucket.at(inbox) if is_store(inbox) else None
        if store is None and ledger.root.is_relative_to(Inbox.at(Path(inbox), settle).folder):
            raise InputError(
                f"{root} lies inside the inbox, which is never written to. Choose another --out."
            )
        place = store.url if store else str(Path(inbox).resolve())
        if not is_new_inbox:
            ledger.require_inbox(place)
        with writing_in(root):
            problems = ledger.repair()
            if store:
                ledger.mirror.mkdir(parents=True, exist_ok=True)
                problems += store.copy_to(ledger.mirror) if fetch else []
            # A store of which nothing has been read may have been misspelt.
            if is_new_inbox or not store or any(ledger.mirror.iterdir()):
                ledger.note_inbox(place)
        folder = ledger.mirror if store else Path(inbox)
        return cls(Inbox.at(folder, settle), ledger, operation or Operation(), problems, place)

    @property
    def _clock(self) -> Stillness:
        return Stillness(self.ledger.private / "seen")

    def _hold_if_in_doubt(self) -> None:
        """Entries were lost, and any may have held a batch, or said that its run was archived."""
        if not self.ledger.history.state.in_doubt:
            return
        for batch in self.inbox.batches():
            if not self._is_over(batch):
                self.ledger.orders.give(batch, "hold", why="entries of the history were lost")
        problem = "The batches that were not finished are held. Release each with hdmc retry."
        self.ledger.history.append("damage", problem=problem, in_doubt=False)
        self.problems.append(problem)

    def _restore_members(self) -> None:
        """Give each study again what it has lost of the batches that are here and unchanged."""
        for folder, member in lost_members(self.ledger.root):
            # A study that is being pooled restores its own, and `status` names what stays lost.
            with suppress(InputError, OSError), FileLock(folder / LOCK, timeout=0):
                seen = self._unchanged(member.batch, [])
                if seen and member.identity.startswith(seen.key):
                    members.restored(folder, member, self.inbox.config)
                    problem = f"{folder} had lost the batch '{member.batch}'. It was kept again."
                    self.ledger.history.append("damage", problem=problem)
                    self.problems.append(problem)

    def _awaited(self, batch: str) -> str:
        """Name the batch that is this one's reference, while it is in the inbox and unfinished."""
        with suppress(InputError, PermissionError):
            name = self.inbox.extras(batch).reference
            if name and name != batch and name in self.inbox.batches():
                return "" if self._is_over(name) or has_run(self.ledger.root, name) else name
        return ""

    def _unchanged(self, batch: str, shared: list[str]) -> BatchRecord | None:
        """Return a batch's record, unless its inputs or its settings have changed since."""
        seen = self.ledger.last_record(batch)
        if not seen or not seen.key:
            return None
        signature = self.inbox.signature(batch, seen.inputs or shared)
        if signature == seen.signature and seen.meaning:
            return seen
        meaning = self.inbox.read(batch).meaning
        if signature == seen.signature or meaning == seen.meaning:
            return self.ledger.amend(batch, seen, signature=signature, meaning=meaning)
        return None

    def _is_settled(self, batch: str, seen: BatchRecord) -> bool:
        if self.ledger.is_settled(seen):
            return True
        self.ledger.adopt_run(batch, seen)
        return self.ledger.is_settled(seen)

    def _is_over(self, batch: str) -> bool:
        return bool((seen := self._unchanged(batch, [])) and self._is_settled(batch, seen))

    def _stopped_by(self, batch: str, announced: bool = False) -> str | None:
        """Return "held" or "cancelled" if an order stops a batch. Changes end a cancellation."""
        order = self.ledger.orders.of(batch)
        if order is None or order.kind == "retry":
            return None
        if order.kind == "hold":
            return "held"
        reading = self.inbox.read(batch)
        is_untouched = order.meaning in ("", reading.meaning)
        if is_untouched and order.contents:
            return "cancelled"
        # Files that are still arriving may turn out to be the same.
        wait = 0 if is_untouched else self.inbox.seconds_to_wait(batch, self._clock, announced)
        if wait > BRIEF_SECONDS:
            return "cancelled"
        contents = reading.contents()
        if is_untouched or contents == order.contents:
            why = "its contents are still the cancelled ones"
            self.ledger.orders.give(batch, "cancel", reading.meaning, contents=contents, why=why)
            return "cancelled"
        self.ledger.orders.give(batch, "retry", why="its files changed")
        return None

    def _standing(self, batch: str, shared: list[str], patience: float) -> str:
        """Return settled, stopped, running, interrupted, ready or waiting."""
        seen = self._unchanged(batch, shared)
        if seen and self._is_settled(batch, seen):
            return "settled"
        if self._stopped_by(batch):
            return "stopped"
        if not seen:
            wait = self.inbox.seconds_to_wait(batch, self._clock)
            return "ready" if wait <= patience else "waiting"
        if self.ledger.is_running(seen.key):
            return "running"
        # It may have finished just before its lock was looked at.
        return "settled" if self._is_settled(batch, seen) else "interrupted"

    def pending(self, patience: float = 0) -> list[str]:
        """List the batches that need work, and are ready or will be within `patience` seconds.

        Interrupted ones come last, so that a batch that kills its process holds up no other,
        and after them any whose reference is among these.
        """
        self._hold_if_in_doubt()
        self._restore_members()
        batches, awaited = self.inbox.batches(), dict[str, str]()
        shared = self.inbox.shared_files()
        queues: dict[str, list[str]] = {"ready": [], "interrupted": []}
        news = self.ledger.forget_absent(batches)
        for batch in batches:
            try:
                standing = self._standing(batch, shared, patience)
                if standing == "ready" and (other := self._awaited(batch)):
                    standing, awaited[batch] = "waiting", other
                if standing in ("ready", "waiting", "stopped"):
                    is_ready, other = standing == "ready", readable(awaited.get(batch, ""))
                    news |= self.ledger.note_arrival(
                        batch, is_ready, has_changed=True, awaited=other
                    )
            except Exception:  # `take` meets it again, and reports it as this batch's outcome
                standing = "interrupted"
            if standing in queues:
                queues[standing].append(batch)
        if news:
            self._refresh_index()
        queue = queues["ready"] + queues["interrupted"]
        return queue + [batch for batch, other in awaited.items() if other in queue]

    def ticket(self, batch: str) -> str:
        """Return a text that changes whenever a pending batch deserves to be queued again."""
        try:
            order = self.ledger.orders.of(batch)
            changed = self.inbox.last_change(batch)
            meaning = self.inbox.read(batch).meaning
            return digest([meaning, changed, order and order.time, self._awaited(batch)])
        except Exception:  # as in `pending`
            return ""

    def _refresh_index(self) -> None:
        """Rewrite the index if possible. A scan's last act is to write it, and to say if not."""
        with suppress(Exception):
            self.ledger.rewrite_index()

    def _await_stillness(self, batch: str, announced: bool) -> bool:
        for _ in range(_MOST_WAITS):
            wait = self.inbox.seconds_to_wait(batch, self._clock, announced)
            if wait == 0 or wait > BRIEF_SECONDS:
                break
            time.sleep(wait)
        return wait == 0

    def take(self, batch: str, executor: Executor, announced: bool = False) -> Outcome:
        """Do what a batch needs. Whatever goes wrong is its outcome, and stops no other batch."""
        try:
            return self._take(batch, executor, announced)
        except BusyError:
            return Outcome(batch, "skipped", "another process is analysing it")
        except Exception as error:  # not even a record could be written
            return Outcome.interrupted(batch, machine_error(error) or error)

    def _take(self, batch: str, executor: Executor, announced: bool) -> Outcome:
        if batch not in self.inbox.batches():
            problem = f"{self.inbox.folder} has no batch '{batch}'. Name one of its folders."
            return Outcome(batch, "failed", readable(problem))
        self._hold_if_in_doubt()
        seen = self._unchanged(batch, [])
        if seen and self._is_settled(batch, seen):
            return Outcome(batch, "skipped")
        if stopped := self._stopped_by(batch, announced):
            return Outcome(batch, "skipped", f"it is {stopped}")
        if not seen and not self._await_stillness(batch, announced):
            return Outcome(batch, "waiting", "its files are not complete yet")
        if other := self._awaited(batch):
            return Outcome(batch, "waiting", f"its reference, '{readable(other)}', is not finished")
        reading = self.inbox.read(batch)
        if reading.config:
            inputs = reading.config.inputs().values()
            time.sleep(self.inbox.seconds_until_still(batch, self._clock, inputs))
        try:
            return Attempt(self.inbox, self.ledger, self.operation, executor, reading).make()
        finally:
            self._refresh_index()
