"""`pruned.json`: which tables of a run were deleted on purpose. The manifest never changes."""

import hashlib
import json
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from hdmc.schemas.manifest import FileRecord, Manifest
from hdmc_core import InputError

RECORD, CRATE = "pruned.json", "ro-crate-metadata.json"
# The one table that is as large as the input and is no result. No record excuses any other.
PRUNABLE = ("tables/matrix.parquet",)


class Pruning(NamedTuple):
    """When a run was pruned, of which files, and the hash of the `crate` that then describes it."""

    time: datetime
    files: dict[str, FileRecord]
    crate: str = ""

    def sealed(self, manifest: Manifest) -> bytes:
        """The record's bytes, which hold for this manifest only."""
        fields = {
            "time": self.time.isoformat(),
            "manifest_checksum": manifest.checksum,
            "files": {path: record.model_dump() for path, record in self.files.items()},
        } | ({"crate": self.crate} if self.crate else {})
        checksum = hashlib.sha256(json.dumps(fields).encode()).hexdigest()
        return json.dumps(fields | {"checksum": checksum}, indent=1).encode()


def prunable_files(manifest: Manifest) -> dict[str, FileRecord]:
    """The large tables of a run, and of the runs within it."""
    return {path: file for path, file in manifest.outputs.items() if path.endswith(PRUNABLE)}


def read_pruning(folder: Path, manifest: Manifest) -> Pruning | None:
    """Read a run's record. There is none if it was changed, or belongs to another run."""
    try:
        data = (folder / RECORD).read_bytes()
        fields = json.loads(data)
        files = {path: prunable_files(manifest)[path] for path in fields["files"]}
        pruning = Pruning(datetime.fromisoformat(fields["time"]), files, fields.get("crate", ""))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    return pruning if pruning.sealed(manifest) == data else None


def is_pruned(folder: Path, path: str) -> bool:
    """Whether this file of a run is gone by pruning. `verify` checks the record itself."""
    return path in PRUNABLE and (folder / RECORD).is_file() and not (folder / path).exists()


def refuse_if_pruned(folder: Path, path: str) -> None:
    if is_pruned(folder, path):
        raise InputError(
            f"{folder} was pruned, and this needs its {path}. Put that file back from a copy, or "
            "make the run again with the command at the end of its report."
        )
