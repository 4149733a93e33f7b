"""`manifest.json`: how a run was made, and the hash of everything in it."""

import hashlib
import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pydantic import BaseModel

from hdmc_core import Note
from hdmc_core.blockwise import Doubt

_UNSEALED = "0" * 64


class FileRecord(BaseModel):
    sha256: str
    bytes: int


class InputRecord(FileRecord):
    path: str


class DoubtRecord(BaseModel):
    """What a `Doubt` has beyond its level, message and headline."""

    code: str
    topic: str
    bears_on: str
    remedy: str
    samples: list[str]
    n_features: int


class StageRecord(BaseModel):
    """`read` and `wrote` are keyed by path within the run folder, or by `input:ROLE`.

    By a note's message, `doubts` has its identity, and `headlines` what it offers to the finding.
    """

    name: str
    settings: dict[str, Any]
    read: dict[str, FileRecord]
    wrote: dict[str, FileRecord]
    started: datetime
    seconds: float
    prefect_task_run_id: str | None = None
    prefect_flow_run_id: str | None = None
    notes: list[Note] = []
    headlines: dict[str, str] = {}
    doubts: dict[str, DoubtRecord] = {}

    def raised(self) -> Iterator[Note]:
        """The notes as the stage made them."""
        for note in self.notes:
            if (record := self.doubts.get(note.message)) is not None:
                note = Doubt(*note)
                vars(note).update(record, headline=self.headlines.get(note.message, ""))
            yield note


def note_fields(notes: list[Note]) -> dict[str, Any]:
    """The fields of a `StageRecord` that keep these notes."""
    doubts = [note for note in notes if isinstance(note, Doubt)]
    return {
        "notes": notes,
        "headlines": {doubt.message: doubt.headline for doubt in doubts if doubt.headline},
        "doubts": {doubt.message: DoubtRecord(**vars(doubt)) for doubt in doubts},
    }


class Job(BaseModel):
    """What is known before the first stage. `identity` hashes the inputs and the settings."""

    identity: str
    created: datetime
    settings: dict[str, Any]
    seed: int
    inputs: dict[str, InputRecord]
    versions: dict[str, str]

    def input_files(self) -> dict[str, FileRecord]:
        """The inputs as a stage's record names them."""
        return {
            f"input:{role}": FileRecord(sha256=record.sha256, bytes=record.bytes)
            for role, record in self.inputs.items()
        }


class Manifest(Job):
    """`checksum` is the SHA-256 of the file's own bytes with that value written as zeros."""

    format_version: int
    finished: datetime
    prefect_flow_run_id: str | None
    verdict: str
    warnings: list[str]
    stages: list[StageRecord]
    outputs: dict[str, FileRecord]
    user: str | None = None
    host: str | None = None
    checksum: str = _UNSEALED

    def inner_runs(self) -> list[str]:
        """The folders of the runs within a run with `--by`."""
        return [path.rpartition("/")[0] for path in self.outputs if path.endswith("/manifest.json")]

    def sealed(self) -> bytes:
        fields = self.model_dump(mode="json") | {"checksum": _UNSEALED}
        fields = {"format_version": self.format_version, **fields}
        data = json.dumps(fields, indent=1, ensure_ascii=False).encode()
        return _with_checksum(data, _UNSEALED, hashlib.sha256(data).hexdigest())

    def seals(self, data: bytes) -> bool:
        unsealed = _with_checksum(data, self.checksum, _UNSEALED)
        return hashlib.sha256(unsealed).hexdigest() == self.checksum


def _with_checksum(data: bytes, old: str, new: str) -> bytes:
    before, match, after = data.rpartition(old.encode())
    return before + new.encode() + after if match else data
