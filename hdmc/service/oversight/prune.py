"""Freeing the large tables of old runs, so that they still verify."""

import errno
import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from hdmc.service.inbox.ledger import Ledger
from hdmc.service.studies.reference import needed_runs
from hdmc.storage import pruned
from hdmc.storage.pruned import CRATE, Pruning
from hdmc.storage.store import file_record, read_manifest, replace_durably
from hdmc.storage.workspace import beside, claimed
from hdmc.tasks.followup.verify import changed_files
from hdmc.tasks.stages.ro_crate import as_text, pruned_crate
from hdmc_core import InputError


class PruneDecision(NamedTuple):
    """What pruning frees of an old run, or why the run is kept. `failed` needs the operator."""

    folder: Path
    finished: datetime
    bytes: int = 0
    kept_because: str = ""
    failed: bool = False


def _replace(path: Path, data: bytes, top: Path) -> None:
    draft = beside(top, "pruning")  # inside the run, a leftover would be an extra file
    draft.write_bytes(data)
    replace_durably(draft, path)


def _delete(folder: Path, top: Path) -> None:
    """The record reaches the disk first, so the run verifies wherever a kill falls."""
    manifest = read_manifest(folder)
    for run in manifest.inner_runs():
        _delete(folder / run, top)
    pruning = pruned.read_pruning(folder, manifest)
    files, crate = pruned.prunable_files(manifest), ""
    if CRATE in manifest.outputs and file_record(folder / CRATE) == manifest.outputs[CRATE]:
        crate = as_text(pruned_crate(json.loads((folder / CRATE).read_bytes()), files))
    if pruning is None:
        pruning = Pruning(datetime.now(UTC), files, crate and sha256(crate.encode()).hexdigest())
        _replace(folder / pruned.RECORD, pruning.sealed(manifest), top)
    if crate and pruning.crate:
        _replace(folder / CRATE, crate.encode(), top)
    for path in pruning.files:
        (folder / path).unlink(missing_ok=True)


def _prune_run(folder: Path, finished: datetime, delete: bool) -> PruneDecision | None:
    files = pruned.prunable_files(read_manifest(folder))
    if not files:
        return None
    # A link would lead the deletion into someone's archive.
    if any((folder / path).resolve() != folder / path for path in files):
        return PruneDecision(folder, finished, kept_because="it is reached through a link")
    # Deleting a changed table would hide the change. A dry run spares itself the hashing.
    is_checked = delete or not all((folder / path).exists() for path in files)
    problems = changed_files(folder) if is_checked else []
    if beside(folder, "pruning").exists():  # a full disk took the files, and not yet the record
        problems = [text for text in problems if text.removeprefix("missing: ") not in files]
    if problems:
        reason = f"it does not verify ({problems[0]})"
        return PruneDecision(folder, finished, kept_because=reason, failed=True)
    if delete:
        with claimed(folder):
            try:
                _delete(folder, folder)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                for path in files:  # nothing else makes room for the record
                    (folder / path).unlink(missing_ok=True)
                _delete(folder, folder)
    return PruneDecision(folder, finished, sum(record.bytes for record in files.values()))


def prune(root: Path, days: float, *, delete: bool) -> Iterator[PruneDecision]:
    """Go through the runs that finished over `days` ago, oldest first. No run stops the others."""
    root, now = root.resolve(), datetime.now(UTC)
    needed, ledger = needed_runs(root), Ledger(root)
    for entry in reversed(ledger.entries()):
        if entry.state != "done" or (now - entry.time) / timedelta(days=1) < days:
            continue
        folder = (root / entry.link).parent
        if all(pruned.is_pruned(folder, path) for path in pruned.PRUNABLE):
            continue
        if folder in needed:
            yield PruneDecision(folder, entry.time, kept_because=needed[folder])
            continue
        try:
            decision = _prune_run(folder, entry.time, delete)
            if delete and decision and not decision.kept_because:
                ledger.history.append("pruning", entry.batch, link=entry.link, bytes=decision.bytes)
        except (InputError, OSError) as error:
            decision = PruneDecision(folder, entry.time, kept_because=str(error), failed=True)
        if decision:
            yield decision
