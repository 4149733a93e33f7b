"""Freeing the large tables of old runs, so that they still verify."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from hdmc.service.inbox.ledger import Ledger
from hdmc.service.studies.reference import needed_runs
from hdmc.storage.pruned import (
    PRUNABLE,
    RECORD,
    Pruning,
    is_pruned,
    prunable_files,
    read_pruning,
)
from hdmc.storage.store import flush_to_disk, read_manifest
from hdmc.storage.workspace import beside, claimed
from hdmc.tasks.followup.verify import changed_files
from hdmc_core import InputError


class PruneDecision(NamedTuple):
    """What pruning frees of an old run, or why the run is kept. `failed` needs the operator."""

    folder: Path
    finished: datetime
    bytes: int = 0
    kept_because: str = ""
    failed: bool = False


def _delete(folder: Path) -> None:
    """The record reaches the disk first, so the run verifies wherever a kill falls."""
    manifest = read_manifest(folder)
    pruning = read_pruning(folder, manifest)
    if pruning is None:
        pruning = Pruning(datetime.now(UTC), prunable_files(manifest))
        draft = beside(folder, "pruning")  # inside the run, a leftover would be an extra file
        draft.write_bytes(pruning.sealed(manifest))
        flush_to_disk(draft)
        draft.replace(folder / RECORD)
        flush_to_disk(folder)
    for path in pruning.files:
        (folder / path).unlink(missing_ok=True)


def _prune_run(folder: Path, finished: datetime, delete: bool) -> PruneDecision | None:
    files = prunable_files(read_manifest(folder))
    if not files:
        return None
    # A link would lead the deletion into someone's archive.
    if any((folder / path).resolve() != folder / path for path in files):
        return PruneDecision(folder, finished, kept_because="it is reached through a link")
    # Deleting a changed table would hide the change. A dry run spares itself the hashing.
    if delete or not all((folder / path).exists() for path in files):
        problems = changed_files(folder)
        if problems:
            return PruneDecision(
                folder, finished, 0, f"it does not verify ({problems[0]})", failed=True
            )
    if delete:
        with claimed(folder):
            _delete(folder)
    return PruneDecision(folder, finished, sum(record.bytes for record in files.values()))


def prune(root: Path, days: float, *, delete: bool) -> Iterator[PruneDecision]:
    """Go through the runs that finished over `days` ago, oldest first. No run stops the others."""
    root, now = root.resolve(), datetime.now(UTC)
    needed = needed_runs(root)
    for entry in reversed(Ledger(root).entries()):
        if entry.state != "done" or (now - entry.time) / timedelta(days=1) < days:
            continue
        folder = (root / entry.link).parent
        if all(is_pruned(folder, path) for path in PRUNABLE):
            continue
        if folder in needed:
            yield PruneDecision(folder, entry.time, kept_because=needed[folder])
            continue
        try:
            decision = _prune_run(folder, entry.time, delete)
        except (InputError, OSError) as error:
            decision = PruneDecision(folder, entry.time, kept_because=str(error), failed=True)
        if decision:
            yield decision
