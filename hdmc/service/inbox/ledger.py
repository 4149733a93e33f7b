"""The output root: its runs, its failure records, and what is known of each batch."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock
from pydantic import BaseModel

from hdmc.schemas.looks import LOOK_FILE
from hdmc.service.history.events import Event
from hdmc.service.history.log import History, history_of
from hdmc.service.history.names import KEY_LENGTH, from_portable, readable
from hdmc.service.history.state import slot
from hdmc.service.inbox.batches import Extras
from hdmc.service.inbox.bucket import is_store
from hdmc.service.inbox.entry import Entry
from hdmc.service.inbox.index import write_index
from hdmc.service.inbox.orders import Order, Orders
from hdmc.service.studies.record import record_problems, repair_records
from hdmc.storage.failures import machine_error
from hdmc.storage.identity import stamp
from hdmc.storage.locks import BusyError, beside, claimed, is_claimed
from hdmc.storage.store import file_record, read_manifest, write_with_folder
from hdmc_core import InputError

MAX_ATTEMPTS = 5
# The releases that wrote runs of an earlier format kept no history.
_FIRST_FORMAT_WITH_HISTORY = 3
_RUN_NAME = re.compile(f"(.*)-([0-9a-f]{{{KEY_LENGTH}}})")
_OPEN_STATES = {
    "waiting": (
        "Waiting for READY or for the files to settle, and for any .part or .tmp file to go."
    ),
    "queued": "Ready, and waiting for its turn.",
    "running": "",
    "interrupted": "The next scan resumes it.",
    "held": "Held until hdmc retry.",
    "cancelled": "Cancelled until its files change, or until hdmc retry.",
}
_ADVICE = (
    "\n\nThe batch is tried again when its files change, after hdmc retry, or when this record is "
    "deleted.\n"
)
Model = TypeVar("Model", bound=BaseModel)


class BatchRecord(BaseModel):
    """A batch as last seen. It only saves hashing: the history says what is done.

    `key` is the start of the batch's identity or, if its settings are unusable, of its `meaning`.
    `study_key` stands for its joining a study. `trouble` is why the last attempt was interrupted,
    and `awaited` the batch that must be finished first.
    """

    batch: str
    ready: bool = False
    signature: str = ""
    meaning: str = ""
    key: str = ""
    study_key: str = ""
    inputs: list[str] = []
    extras: Extras = Extras()
    flow_run_id: str | None = None
    trouble: str = ""
    awaited: str = ""
    time: datetime


def read_model(model: type[Model], path: Path) -> Model | None:
    """Read a record, or return None if it is missing or damaged."""
    try:
        return model.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return None


def _names_in(folder: Path, suffix: str = "") -> list[str]:
    try:
        names = os.listdir(folder)  # noqa: PTH208  (thousands of names, at every scan)
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(name for name in names if name.endswith(suffix) and not name.startswith("."))


def _modified(path: Path) -> datetime:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)


def _safe(batch: str) -> str:
    """Spell a batch's name for use in a file's."""
    return re.sub(r"[^\w.+-]", "_", readable(batch)).encode()[:150].decode(errors="ignore")


def _name_and_key(name: str) -> tuple[str, str]:
    found = _RUN_NAME.fullmatch(name)
    return (found[1], found[2]) if found else (name, "")


def _attributed(entry: Entry, batch: str, extras: Extras) -> Entry:
    return entry._replace(batch=readable(batch), submitter=extras.submitter, study=extras.study)


@dataclass(frozen=True)
class Ledger:
    """An output root."""

    root: Path

    @cached_property
    def private(self) -> Path:
        """The folder for locks and caches, which may be deleted at any time."""
        return self.root / ".hdmc"

    @cached_property
    def durable(self) -> Path:
        """The folder for what must outlive both `private` and the runs."""
        return self.root / ".ledger"

    @cached_property
    def history(self) -> History:
        return history_of(self.root)

    @cached_property
    def orders(self) -> Orders:
        return Orders(self.history)

    @property
    def mirror(self) -> Path:
        """The local copy of an inbox that lies in an object store."""
        return self.private / "mirror"

    def inbox_folder(self) -> Path | None:
        """Return the folder that feeds this root."""
        if (event := self.history.state.inbox) is None:
            return None
        place = event.facts["inbox"]
        return self.mirror if is_store(place) else Path(place)

    def require_inbox(self, place: str) -> None:
        """Refuse a second inbox, as batches of one name in two would replace each other."""
        known = self.history.state.inbox
        # A root that lies elsewhere than it did was moved, perhaps along with its inbox.
        if known and known.facts["root"] == str(self.root) and known.facts["inbox"] != place:
            raise InputError(
                f"{self.root} belongs to the inbox {readable(known.facts['inbox'])}. Give this one "
                "another --out or, if it takes that one's place, give --new-inbox once."
            )

    def note_inbox(self, place: str) -> None:
        """Tie the root to its inbox."""
        facts, known = {"inbox": place, "root": str(self.root)}, self.history.state.inbox
        if not known or known.facts != facts:
            self.history.append("inbox", **facts)

    # Batches

    def last_record(self, batch: str) -> BatchRecord | None:
        return read_model(BatchRecord, self.private / slot(batch))

    def record(self, batch: str, **facts: object) -> BatchRecord:
        record = BatchRecord.model_validate({"batch": "", "time": datetime.now(UTC), **facts})
        record.batch = readable(batch)
        if slot(batch) not in self.history.state.arrivals:
            self.history.append("arrival", batch)
        write_with_folder(self.private / slot(batch), record.model_dump_json())
        return record

    def amend(self, batch: str, record: BatchRecord, **facts: object) -> BatchRecord:
        """Change some facts of a batch's record, and keep its time."""
        return self.record(batch, **record.model_dump(exclude={"batch"}) | facts)

    def note_start(self, batch: str, key: str, inputs: dict[str, str]) -> None:
        """Record that a version of a batch is taken up, with its inputs' hashes. Once will do."""
        last = self.history.state.starts.get(slot(batch))
        if last is None or last.facts["key"] != key:
            self.history.append("start", batch, key=key, inputs=inputs)

    def note_arrival(
        self, batch: str, ready: bool, has_changed: bool = False, awaited: str = ""
    ) -> bool:
        """List a batch that is new, or has changed since it ended. Returns whether that is news."""
        seen = self.last_record(batch)
        if seen and seen.key and not (has_changed and self.is_settled(seen)):
            return False
        if seen and not seen.key and (seen.ready, seen.awaited) == (ready, awaited):
            return False
        self.record(batch, ready=ready, awaited=awaited)
        return True

    def forget_absent(self, batches: list[str]) -> bool:
        """Drop the records of batches that have left the inbox, and return whether any had."""
        absent = set(_names_in(self.private, ".json")) - set(map(slot, batches))
        for name in absent:
            (self.private / name).unlink(missing_ok=True)
        return bool(absent)

    def is_settled(self, seen: BatchRecord) -> bool:
        """Whether a batch, as recorded, needs no more work."""
        if not self.is_done(seen.key):
            return self.has_failed(seen.batch, seen.key)
        key = seen.study_key
        return not key or self._is_pooled(seen) or self.has_failed(seen.batch, key)

    # Runs

    def run_folder(self, batch: str, key: str) -> Path:
        return self.root / f"{_safe(batch)}-{key}"

    def _run_with(self, key: str) -> Path | None:
        names = _names_in(self.root, f"-{key}")
        return self.root / names[0] if key and names else None

    def is_done(self, key: str) -> bool:
        """Whether the history has a run with this identity, wherever the run is now."""
        return key in self.history.state.runs

    def is_archived(self, key: str) -> bool:
        return self.is_done(key) and self._run_with(key) is None

    def note_run(self, folder: Path, batch: str, extras: Extras) -> Entry:
        """Record a run. `batch` and `extras` count only if the run is named for it."""
        manifest_stamp = stamp(folder / "manifest.json")
        entry = self._read_run(folder)
        if folder == self.run_folder(batch, entry.key):
            entry = _attributed(entry, batch, extras)
        # While the manifest has this stamp, the index need not read it again.
        facts = _facts_of(entry) | {"manifest_stamp": manifest_stamp}
        facts["manifest"] = file_record(folder / "manifest.json").sha256 if manifest_stamp else ""
        if not self.is_done(entry.key):
            self.history.append("run", entry.batch, **facts)
        return entry

    def adopt_run(self, batch: str, seen: BatchRecord) -> None:
        """Record a run that the history lacks, after a kill or from a release that kept none."""
        if self.is_done(seen.key) or self.has_failed(batch, seen.key):
            return
        named = self.run_folder(batch, seen.key)  # it may also stand under another batch's name
        if folder := named if named.exists() else self._run_with(seen.key):
            self.note_run(folder, batch, seen.extras)

    def note_pooled(self, seen: BatchRecord, folder: Path | None) -> None:
        """Record that a batch has joined its study, in the run `folder` if that made one."""
        if folder:
            self.note_run(folder, _name_and_key(folder.name)[0], seen.extras)
        self.history.append("pooled", seen.batch, key=seen.study_key, study=seen.extras.study)

    def _is_pooled(self, seen: BatchRecord) -> bool:
        """A study holds only the version of a batch that joined last."""
        last = self.history.state.pooled.get(slot(seen.batch))
        return last is not None and last.facts["key"] == seen.study_key

    # Failures

    def failure_file(self, batch: str, key: str) -> Path:
        return self.root / "failed" / f"{_safe(batch)}-{key}.txt"

    def has_failed(self, batch: str, key: str) -> bool:
        return self.failure_file(batch, key).exists()

    def write_failure(self, batch: str, key: str, message: str, extras: Extras) -> Path:
        path = self.failure_file(batch, key)
        line = Entry("", "failed", datetime.now(UTC), _reason(readable(message)), [], "", key)
        facts = _facts_of(_attributed(line, batch, extras))
        self.history.append("failure", batch, **facts, file=path.name)
        write_with_folder(path, readable(message + _ADVICE))
        return path

    def _emptied(self) -> list[Path]:
        paths = (self.root / "failed" / name for name in _names_in(self.root / "failed", ".txt"))
        return [path for path in paths if stamp(path)[:1] == [0]]

    def _unentered_runs(self) -> dict[Path, bool]:
        """The batches' runs that the history lacks, and whether each shows that it lost entries.

        One that is older than the history does not, nor one that was copied from another root.
        Left out is a run that the history saw start, since its batch will enter it.
        """
        names = _names_in(self.root)  # listed first, as a run's start is entered before it appears
        state, inbox, runs = self.history.state, self.inbox_folder(), {}
        for name in names:
            key = _name_and_key(name)[1]
            if not key or key in state.runs or (self.root / name / LOOK_FILE).exists():
                continue
            with suppress(InputError, OSError):
                manifest, events = read_manifest(self.root / name), self.history.events()
                had_history = manifest.format_version >= _FIRST_FORMAT_WITH_HISTORY
                if had_history and key in state.keys:
                    continue
                is_later = had_history or any(manifest.finished > e.time for e in events[:1])
                was_made_here = (self.root / "index.html").exists()
                if inbox:
                    paths = (Path(record.path) for record in manifest.inputs.values())
                    was_made_here = any(path.is_relative_to(inbox) for path in paths)
                runs[self.root / name] = is_later and was_made_here
        return runs

    def _lost_entries(self, unentered: dict[Path, bool]) -> list[str]:
        """Say so, if any of these runs shows that entries were lost."""
        names = [folder.name for folder, shows_loss in unentered.items() if shows_loss]
        held = [name for name in names if self.orders.holds(_name_and_key(name)[0])]
        if not names:
            return []
        run = f"{held[0]}, made in spite of a hold" if held else names[0]
        return [
            f"{self.history.path} never saw the start of {len(names):,} run(s), such as "
            f"{readable(run)}. It was lost or put back, or an older hdmc ran here."
        ]

    def problems(self, entries: list[Entry]) -> list[str]:
        """What is wrong with the records now, given the root's `entries`."""
        return [
            *self.history.problems(),
            *self._lost_entries(self._unentered_runs()),
            *record_problems(self.root),
            *(f"{path} is empty." for path in self._emptied()),
            *(entry.verdict for entry in entries if entry.state == "damaged"),
        ]

    def repair(self) -> list[str]:
        """Repair the history, and from it the other records. Returns what was wrong."""
        unentered = self._unentered_runs()
        problems = self.history.repair()
        for problem in self._lost_entries(unentered):
            problems.append(problem)
            self.history.append("damage", problem=problem, in_doubt=True)
        for folder in unentered:
            self.note_run(folder, _name_and_key(folder.name)[0], Extras())
        problems += repair_records(self.root)
        for path in self._emptied():
            event = self.history.state.failures.get(path.name)
            problems.append(f"{path} was empty. It was written again.")
            self.history.append("damage", problem=problems[-1])
            reason = event.facts["verdict"] if event else "The reason for this failure was lost."
            write_with_folder(path, reason + _ADVICE)
        return problems

    # Attempts

    def claim(self, key: str, patience: float = 0.3) -> AbstractContextManager[None]:
        """Lock an identity, against other processes and other machines."""
        return claimed(self.private / "locks" / key, patience, keep_file=True)

    def is_running(self, key: str) -> bool:
        try:
            with self.claim(key, patience=0):
                return False
        except BusyError:
            return True
        except (InputError, OSError):  # whoever only reads the root cannot take a lock
            return is_claimed(self.private / "locks" / key)

    def discard_work(self, batch: str, key: str) -> None:
        shutil.rmtree(beside(self.run_folder(batch, key), "partial"), ignore_errors=True)

    @contextmanager
    def counted_attempt(self, key: str, stages_done: int) -> Iterator[None]:
        """Give up on a batch that keeps ending its process, or exhausting memory, at one stage.

        Any other end, such as a full disk or a shutdown, starts the count again.
        """
        path = self.private / f"{key}.attempts"
        starved = False
        try:
            self.private.mkdir(exist_ok=True)
            with path.open("a") as attempts:
                print(stages_done, file=attempts)
            if path.read_text().split().count(str(stages_done)) > MAX_ATTEMPTS:
                raise InputError(
                    f"The analysis died {MAX_ATTEMPTS} times at the same stage, most likely for "
                    "lack of memory. Give this machine more, or use hdmc run on a larger one."
                )
            yield
        except Exception as error:
            starved = isinstance(machine_error(error), MemoryError)
            raise
        finally:
            if not starved:
                path.unlink(missing_ok=True)

    # The list of what became of every batch

    def _read_run(self, folder: Path) -> Entry:
        batch, key = _name_and_key(readable(folder.name))
        link = readable((folder / "report.html").relative_to(self.root).as_posix())
        try:
            run = read_manifest(folder)
        except InputError as error:
            return Entry(batch, "damaged", _modified(folder), readable(str(error)), [], link, key)
        return Entry(batch, "done", run.finished, run.verdict, run.warnings, link, key)

    def _checked_run(self, folder: Path, event: Event) -> Entry:
        """Read a run whose manifest has been moved or written since `event` entered it."""
        recorded, entry = _entry_of(event), self._read_run(folder)
        if entry.state == recorded.state == "done":
            # Release 1.0.0 recorded no hash.
            is_same, path = entry.time == recorded.time, folder / "manifest.json"
            if sha256 := event.facts.get("manifest"):
                is_same = file_record(path).sha256 == sha256
            if not is_same:
                text = (
                    f"{readable(str(path))} is not the manifest that the history recorded. "
                    "Restore the run from a copy, or move it away."
                )
                entry = recorded._replace(state="damaged", verdict=text, link=entry.link)
        return _named_as(recorded, entry)

    def _run_entries(self) -> Iterator[Entry]:
        """Yield the runs that are in the root, and then those that have left it."""
        recorded = dict(self.history.state.runs)
        for folder in [self.root, *(self.root / name for name in _names_in(self.root))]:
            if not (manifest_stamp := stamp(folder / "manifest.json")):
                continue
            event = recorded.pop(_name_and_key(folder.name)[1], None)
            place = manifest_stamp, f"{folder.name}/report.html"
            if event is None:
                yield self._read_run(folder)
            elif place == (event.facts["manifest_stamp"], event.facts["link"]):
                yield _entry_of(event)
            else:
                yield self._checked_run(folder, event)
        for event in recorded.values():
            yield _entry_of(event)._replace(state="archived", link="")

    def _failure_entries(self) -> Iterator[Entry]:
        recorded = self.history.state.failures
        for name in _names_in(self.root / "failed", ".txt"):
            path = self.root / "failed" / name
            try:
                text, time = path.read_text("utf-8", "replace"), _modified(path)
            except FileNotFoundError:  # retried just now
                continue
            batch, key = _name_and_key(path.stem)
            entry = Entry(batch, "failed", time, _reason(text), [], f"failed/{name}", key)
            if event := recorded.get(name):
                entry = _named_as(_entry_of(event), entry)
            # A record that was put back from a copy may be of a batch that has since been done.
            yield entry._replace(state="superseded") if self.is_done(key) else entry

    def _open_state(self, seen: BatchRecord, order: Order | None, has_run: bool) -> str | None:
        """Return the state of a batch that is held, or whose work has not ended."""
        kind = order.kind if order else None
        if seen.key and ((has_run and not seen.study_key) or self.is_settled(seen)):
            return "held" if kind == "hold" else None
        if seen.key and self.is_running(seen.key):
            return "running"
        if kind in ("hold", "cancel"):
            return "held" if kind == "hold" else "cancelled"
        if not seen.key:
            return "queued" if seen.ready or order else "waiting"
        return "queued" if order and order.time > seen.time else "interrupted"

    def _open_entries(self, records: dict[str, BatchRecord], runs: list[Entry]) -> Iterator[Entry]:
        """Yield what neither a run nor a failure under a batch's own name says of it."""
        by_key = {run.key: run for run in runs if run.key}
        for name, seen in records.items():
            line = Entry("", "", seen.time, "", [], "", seen.key)
            line = _attributed(line, seen.batch, seen.extras)
            run = by_key.get(seen.key)
            if run and run.batch != seen.batch:
                text = f"The same data and settings as {self.run_folder(run.batch, run.key).name}."
                yield line._replace(state="duplicate", verdict=text, link=run.link)
            order = self.orders.in_slot(name)
            if state := self._open_state(seen, order, run is not None):
                why = f"{seen.trouble}. " if state == "interrupted" and seen.trouble else ""
                text = why + _OPEN_STATES[state]
                if state == "waiting" and seen.awaited:
                    text = f"Waiting for its reference, the batch '{seen.awaited}'."
                yield line._replace(state=state, verdict=text)

    def entries(self) -> list[Entry]:
        """List what became of every batch, newest first."""
        paths = (self.private / name for name in _names_in(self.private, ".json"))
        records = {path.name: seen for path in paths if (seen := read_model(BatchRecord, path))}
        taken_up = [seen for seen in records.values() if seen.key]
        runs = _with_real_names(list(self._run_entries()), taken_up)
        failures = _with_real_names(list(self._failure_entries()), taken_up)
        entries = [*_with_superseded(runs + failures, taken_up), *self._open_entries(records, runs)]
        return sorted(entries, key=lambda entry: entry.time, reverse=True)

    def _contents(self) -> str:
        """Return a digest of the names of the runs and the failures."""
        names = [*_names_in(self.root), *_names_in(self.root / "failed")]
        listed = "/".join(name for name in names if name != "index.html")
        return hashlib.sha256(os.fsencode(listed)).hexdigest()

    def write_index(self) -> None:
        """Write the index if it is missing, or if a run or a failure has come or gone."""
        with suppress(OSError):
            is_current = (self.private / "indexed").read_text() == self._contents()
            if is_current and (self.root / "index.html").exists():
                return
        self.rewrite_index()

    def rewrite_index(self) -> None:
        self.private.mkdir(parents=True, exist_ok=True)
        with FileLock(self.private / "index.lock"):
            contents = self._contents()
            write_index(self.root, self.entries())
            write_with_folder(self.private / "indexed", contents)


def _reason(failure: str) -> str:
    return failure.split("\nTraceback")[0].rsplit("\n\nThe batch is", 1)[0].strip()


def _facts_of(entry: Entry) -> dict[str, Any]:
    facts = entry._asdict() | {"time": entry.time.isoformat()}
    del facts["batch"]
    return facts


def _entry_of(event: Event) -> Entry:
    facts = {name: event.facts[name] for name in Entry._fields[1:]}
    facts["time"] = datetime.fromisoformat(facts["time"])
    return Entry(readable(from_portable(event.batch)), **facts)


def _named_as(named: Entry, entry: Entry) -> Entry:
    return entry._replace(batch=named.batch, submitter=named.submitter, study=named.study)


def _with_real_names(entries: list[Entry], records: list[BatchRecord]) -> list[Entry]:
    """Give their batches' names to lines that have no receipt, and so only a folder's name."""
    real = {(_safe(seen.batch), seen.key): seen.batch for seen in records}
    return [e._replace(batch=real.get((e.batch, e.key), e.batch)) for e in entries]


def _with_superseded(ended: list[Entry], records: list[BatchRecord]) -> Iterator[Entry]:
    """Mark each failure whose batch has since been taken up with other files or settings."""
    current = {seen.batch: (seen.key, seen.study_key) for seen in records}
    latest = {entry.batch: entry for entry in sorted(ended, key=lambda entry: entry.time)}
    for entry in ended:
        keys = current.get(entry.batch, (latest[entry.batch].key,))
        is_stale = entry.state == "failed" and entry.key not in keys
        yield entry._replace(state="superseded") if is_stale else entry
