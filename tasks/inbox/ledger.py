"""The output root: its runs, its failure records, and what is known of each batch."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel

from hdmc.tasks.inbox.batches import Extras
from hdmc.tasks.inbox.entry import Entry
from hdmc.tasks.inbox.index import write_index
from hdmc.tasks.storage.store import read_manifest, write_atomically
from hdmc.tasks.storage.workspace import BusyError, claimed
from hdmc_core import InputError

KEY_LENGTH = 16
MOST_ATTEMPTS = 5


class BatchRecord(BaseModel):
    """A batch as last seen. It only saves hashing: the runs and failures say what is done.

    `key` is the start of the batch's identity or, if its settings are unusable, of its signature.
    """

    batch: str
    signature: str = ""
    key: str = ""
    inputs: list[str] = []
    extras: Extras = Extras()
    flow_run_id: str | None = None
    time: datetime


def readable(name: str) -> str:
    """A folder's name may hold bytes that are no text."""
    return os.fsencode(name).decode(errors="replace")


@dataclass(frozen=True)
class Ledger:
    root: Path

    @property
    def private(self) -> Path:
        return self.root / ".hdmc"

    @property
    def durable(self) -> Path:
        """The folder for what must outlive `private`, which may be deleted at any time."""
        return self.root / ".ledger"

    def _record_path(self, batch: str) -> Path:
        return self.private / f"{hashlib.sha256(os.fsencode(batch)).hexdigest()[:32]}.json"

    def last_record(self, batch: str) -> BatchRecord | None:
        try:
            return BatchRecord.model_validate_json(self._record_path(batch).read_bytes())
        except (OSError, ValueError):
            return None

    def record(self, batch: str, **facts: object) -> BatchRecord:
        record = BatchRecord.model_validate(
            {"batch": readable(batch), "time": datetime.now(UTC), **facts}
        )
        self.private.mkdir(parents=True, exist_ok=True)
        write_atomically(self._record_path(batch), record.model_dump_json())
        return record

    def forget_absent(self, batches: list[str]) -> None:
        present = set(map(self._record_path, batches))
        for path in set(self.private.glob("*.json")) - present:
            path.unlink(missing_ok=True)

    def run_folder(self, batch: str, key: str) -> Path:
        safe = re.sub(r"[^\w.+-]", "_", readable(batch)).encode()[:150].decode(errors="ignore")
        return self.root / f"{safe}-{key}"

    def failure_file(self, batch: str, key: str) -> Path:
        return self.root / "failed" / f"{self.run_folder(batch, key).name}.txt"

    def finished_run(self, batch: str, key: str) -> Path | None:
        """The run with this identity, under this batch's name or another's."""
        if self.run_folder(batch, key).exists():
            return self.run_folder(batch, key)
        return next(self.root.glob(f"[!.]*-{key}"), None) if key else None

    def write_failure(self, batch: str, key: str, message: str) -> Path:
        path = self.failure_file(batch, key)
        path.parent.mkdir(exist_ok=True)
        advice = "The batch is tried again when its files change, or when this record is deleted."
        write_atomically(path, readable(f"{message}\n\n{advice}\n"))
        return path

    @contextmanager
    def counted_attempt(self, key: str, stages_done: int) -> Iterator[None]:
        """Give up on a batch that keeps ending its process, or exhausting memory, at one stage.

        Any other end, such as a full disk or a shutdown, starts the count again.
        """
        path, starved = self.private / f"{key}.attempts", False
        try:
            with path.open("a") as attempts:
                print(stages_done, file=attempts)
            if path.read_text().split().count(str(stages_done)) > MOST_ATTEMPTS:
                raise InputError(
                    f"The analysis died {MOST_ATTEMPTS} times at the same stage, most likely for "
                    "lack of memory. Give this machine more, or use hdmc run on a larger one."
                )
            yield
        except MemoryError:
            starved = True
            raise
        finally:
            if not starved:
                path.unlink(missing_ok=True)

    def is_running(self, key: str) -> bool:
        try:
            with claimed(self.private / key, patience=0):
                return False
        except BusyError:
            return True
        except (InputError, OSError):  # whoever only reads the root cannot take a lock
            return False

    def _run_entry(self, folder: Path) -> Entry:
        batch = re.sub(f"-[0-9a-f]{{{KEY_LENGTH}}}$", "", folder.name)
        link = (folder / "report.html").relative_to(self.root).as_posix()
        try:
            manifest = read_manifest(folder)
        except InputError as error:
            return Entry(batch, "damaged", _modified(folder), str(error), [], link)
        key = folder.name[len(batch) + 1 :]
        return Entry(
            batch, "done", manifest.finished, manifest.verdict, manifest.warnings, link, key
        )

    def _failure_entry(self, path: Path) -> Entry:
        message = (
            path.read_text("utf-8", "replace")
            .split("\nTraceback")[0]
            .rpartition("\n\nThe batch is")
        )
        batch, link = path.stem[: -KEY_LENGTH - 1], f"failed/{path.name}"
        return Entry(
            batch,
            "failed",
            _modified(path),
            (message[0] or message[2]).strip(),
            [],
            link,
            path.stem[-KEY_LENGTH:],
        )

    def _open_entry(self, seen: BatchRecord) -> Entry | None:
        """For a batch that has neither a run nor a failure under its own name."""
        text = "Waiting for READY or for the files to settle, and for any .part or .tmp file to go."
        state, link = "waiting", ""
        if (
            self.run_folder(seen.batch, seen.key).exists()
            or self.failure_file(seen.batch, seen.key).exists()
        ):
            return None
        if twin := self.finished_run(seen.batch, seen.key):
            state, text, link = (
                "duplicate",
                f"The same data and settings as {twin.name}.",
                f"{twin.name}/report.html",
            )
        elif seen.key and self.is_running(seen.key):
            state, text = "running", ""
        elif seen.key:
            state, text = "interrupted", "The next scan resumes it."
        return Entry(seen.batch, state, seen.time, text, [], link, seen.key)

    def entries(self) -> list[Entry]:
        """Newest first."""
        manifests = [*self.root.glob("manifest.json"), *self.root.glob("[!.]*/manifest.json")]
        entries: list[Entry | None] = [self._run_entry(path.parent) for path in manifests]
        entries += map(self._failure_entry, self.root.glob("failed/*.txt"))
        known = {}
        for path in self.private.glob("*.json"):
            try:
                seen = BatchRecord.model_validate_json(path.read_bytes())
            except (OSError, ValueError):
                continue
            entries.append(self._open_entry(seen))
            facts = seen.extras.model_dump(include={"submitter", "study"})
            known[self.run_folder(seen.batch, seen.key).name] = facts | {"batch": seen.batch}
        named = [
            entry._replace(**known.get(self.run_folder(entry.batch, entry.key).name, {}))
            for entry in filter(None, entries)
        ]
        return sorted(named, key=lambda entry: entry.time, reverse=True)

    def write_index(self) -> None:
        self.private.mkdir(parents=True, exist_ok=True)
        with FileLock(self.private / "index.lock"):
            write_index(self.root, self.entries())


def _modified(path: Path) -> datetime:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)
