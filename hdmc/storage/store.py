"""The Parquet tables of a run folder, and the hashes of its files."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from hdmc.schemas.config import Config
from hdmc.schemas.formats import FORMAT_VERSION, settings_today, table_today
from hdmc.schemas.manifest import FileRecord, Manifest
from hdmc.storage.folders import files_in
from hdmc.storage.joined import JoinedWriter
from hdmc.storage.memory import Entry, Stamp, current_memory, file_stamp
from hdmc.storage.pruned import refuse_if_pruned
from hdmc.storage.validating import validated
from hdmc_core import InputError, Note

SCRATCH = "scratch"
WORKING_TABLES = {
    *("raw", "source", "source_samples", "source_labels", "source_features", "columns", "levels")
}
# Where a run with --by keeps the run of each level, and the run on the mix of cell types
BY, CELL_MIX = "by", "cell_mix"
# A table in a larger file is read anew each time, so that memory stays flat.
MAX_REMEMBERED_BYTES = 2_000_000

Made = TypeVar("Made")


def file_record(path: Path) -> FileRecord:
    with path.open("rb") as file:
        return FileRecord(sha256=hashlib.file_digest(file, "sha256").hexdigest(), bytes=file.tell())


def folder_record(path: Path) -> FileRecord:
    """Hash a folder by the names and contents of its files.

    The hash is that of lines as `sha256sum` prints them, in the order of `files_in`.
    """
    digest, size = hashlib.sha256(), 0
    for file in files_in(path):
        try:
            record = file_record(file)
        except PermissionError as error:
            raise InputError(f"{file}: cannot be read ({error.strerror}).") from None
        digest.update(os.fsencode(f"{record.sha256}  {file.relative_to(path).as_posix()}\n"))
        size += record.bytes
    return FileRecord(sha256=digest.hexdigest(), bytes=size)


def write_atomically(path: Path, data: bytes | str) -> None:
    """Readers see the old file or the new one, never a part."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(data.encode() if isinstance(data, str) else data)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_with_folder(path: Path, data: bytes | str) -> None:
    """Write atomically, into a folder that may not exist yet."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, data)


def flush_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_durably(draft: Path, path: Path) -> None:
    """Put a finished draft in a file's place, so that a power cut leaves one or the other."""
    flush_to_disk(draft)
    draft.replace(path)
    flush_to_disk(path.parent)


def read_manifest(folder: Path) -> Manifest:
    """Read a run's manifest. Settings newer than the run get the values that give its numbers."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} is not a finished hdmc run: it has no manifest.json.")
    try:
        fields = json.loads(path.read_bytes())
        version = fields["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}. Upgrade hdmc to read it.")
        stored = settings_today(fields["settings"], version)
        fields["settings"] = Config(matrix=folder).settings() | stored
        return Manifest.model_validate(fields)
    except (json.JSONDecodeError, UnicodeError, ValidationError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged. Restore it from a copy, or run the analysis again."
        ) from None


class Store:
    """Reads and writes tables by name, and remembers which, for the audit trail."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.scratch = folder / SCRATCH
        self.was_read: set[str] = set()
        self.was_written: set[str] = set()
        self.notes: list[Note] = []
        self._records: dict[str, FileRecord] = {}
        self._memory = current_memory()
        self._looked_at: dict[Path, Stamp] = {}

    @staticmethod
    def relative(name: str) -> str:
        return f"{SCRATCH if name in WORKING_TABLES else 'tables'}/{name}.parquet"

    def has(self, name: str) -> bool:
        path = self.folder / self.relative(name)
        self._looked_at[path] = stamp = file_stamp(path)
        return stamp is not None

    def source(self, name: str) -> Path:
        path = self.folder / (relative := self.relative(name))
        if not self.has(name):
            refuse_if_pruned(self.folder, relative)
            if self.has("by_levels"):
                raise InputError(
                    f"{self.folder} holds a run for each level. Give one of the folders in "
                    f"{self.folder / BY}."
                )
            raise InputError(f"{path} is missing. Check the run with hdmc verify.")
        self.was_read.add(relative)
        return path

    def target(self, relative: str) -> Path:
        self.was_written.add(relative)
        self._memory.forget(self.folder / relative)
        return self.folder / relative

    def remembered(self, key: Hashable, make: Callable[["Store"], Made]) -> Made:
        """Return what `make` builds from the tables. Callers share it, so none may change it.

        It is built again once a table that it looked for has changed, appeared or gone. The
        tables that it was built from count as read each time.
        """

        def build() -> Entry:
            witness = Store(self.folder)
            witness._memory = self._memory
            return Entry(make(witness), witness.was_read, witness._looked_at)

        entry = self._memory.recall((self.folder, key), build)
        self.was_read |= entry.was_read
        self._looked_at |= entry.stamps
        return entry.value

    def read(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """Return a table, which the caller may change. A whole one has today's columns."""
        if self.source(name).stat().st_size > MAX_REMEMBERED_BYTES:
            return self._read(name, columns)
        key = name, None if columns is None else tuple(columns)
        return self.remembered(key, lambda store: store._read(name, columns)).copy()

    def _read(self, name: str, columns: list[str] | None) -> pd.DataFrame:
        with pq.ParquetFile(self.source(name)) as file:
            table = file.read(columns, use_threads=False).to_pandas(use_threads=False)
        return table if columns else table_today(name, table)

    def write(self, name: str, table: pd.DataFrame) -> None:
        """Validate a table and store it. The notes that it carries become the stage's."""
        self.note_all(table.attrs.get("notes", ()))
        pq.write_table(as_arrow(validated(name, table)), self.target(self.relative(name)))

    @contextmanager
    def writer(self, name: str) -> Iterator[JoinedWriter]:
        """Open a table that is joined from parts, which belong in the folder `scratch`."""
        with JoinedWriter(self.folder / self.relative(name)) as writer:
            yield writer
        self.adopt(self.relative(name), writer.record())

    def adopt(self, relative: str, record: FileRecord) -> None:
        """Count a file as written, which was hashed while that was done."""
        self.target(relative)
        self._records[relative] = record

    def records_written(self) -> dict[str, FileRecord]:
        """The hash and size of each file that was written."""
        return {
            path: self._records.get(path) or file_record(self.folder / path)
            for path in sorted(self.was_written)
        }

    def note(self, level: str, message: str) -> None:
        self.note_all([Note(level, message)])

    def note_all(self, notes: Iterable[Note]) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *notes]))


@contextmanager
def temporary_store(prefix: str, within: Path | None = None) -> Iterator[Store]:
    with TemporaryDirectory(prefix=prefix, dir=within) as folder:
        for name in (SCRATCH, "tables"):
            Path(folder, name).mkdir()
        yield Store(Path(folder))


def as_arrow(table: pd.DataFrame) -> pa.Table:
    """With the same column types under every version of pandas, and none of its metadata."""
    columns = {}
    for name, column in table.items():
        is_text = not pd.api.types.is_numeric_dtype(column)
        columns[str(name)] = pa.array(column, pa.string() if is_text else None, from_pandas=False)
    return pa.table(columns)
