"""Retrying, holding and cancelling a batch. Each returns a sentence on what will now happen."""

import os
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from hdmc.service.history.names import readable
from hdmc.service.inbox.batches import Inbox
from hdmc.service.inbox.entry import Entry
from hdmc.service.inbox.ledger import Ledger
from hdmc.service.inbox.orders import Kind
from hdmc_core import InputError

_UNFINISHED = {"waiting", "queued", "running", "interrupted", "held", "cancelled"}


def _lines_of(ledger: Ledger, batch: str) -> list[Entry]:
    """Return a batch's lines of the index, newest first, and refuse a name that is no batch's."""
    entries = ledger.entries()
    own = [entry for entry in entries if entry.batch == readable(batch)]
    inbox = ledger.inbox_folder()
    if own or (inbox and batch in {path.name for path in inbox.glob("*/")}):
        return own
    close = get_close_matches(readable(batch), {entry.batch for entry in entries}, 1)
    hint = f"Did you mean '{close[0]}'?" if close else f"See: hdmc runs {ledger.root}"
    raise InputError(f"{ledger.root} knows no batch '{readable(batch)}'. {hint}")


def _has(lines: list[Entry], *states: str) -> bool:
    return any(line.state in states for line in lines)


def _as_it_is(ledger: Ledger, batch: str) -> dict[str, str]:
    """What a batch is now, if this user can read all that the service does."""
    with suppress(InputError, OSError):
        if folder := ledger.inbox_folder():
            inbox = Inbox.at(folder)
            if all(os.access(path, os.R_OK) for path in (str(folder / batch), *inbox.files(batch))):
                reading = inbox.read(batch)
                return {"meaning": reading.meaning, "contents": reading.contents()}
    return {}


def _give(ledger: Ledger, batch: str, kind: Kind, **facts: str) -> None:
    """Give an order. It stands once the history has it, even if the disk takes nothing more."""
    before = ledger.orders.of(batch)
    try:
        ledger.orders.give(batch, kind, **facts)
        if kind != "retry":
            ledger.note_arrival(batch, ready=False)
        ledger.rewrite_index()
    except OSError as error:
        if ledger.orders.of(batch) == before:
            raise OSError(
                f"The {kind} of '{readable(batch)}' was not recorded in {ledger.root} "
                f"({error.strerror}), and has no effect. Mend that, and give it again"
            ) from None


def retry(root: Path, batch: str) -> str:
    """Lift a hold or a cancellation, and forget a failure, or a run that has left the root."""
    ledger = Ledger(root.resolve())
    lines = _lines_of(ledger, batch)
    seen = ledger.last_record(batch)
    # Lifting a hold is no request to analyse again what has been archived.
    archived = seen and not _has(lines, "held") and ledger.is_archived(seen.key)
    failures = [line for line in lines if line.state == "failed"]
    if lines and not (failures or archived or _has(lines, *_UNFINISHED)):
        raise InputError(
            f"'{readable(batch)}' is done, and the same files and settings would give the same "
            "run. Change them, or move the run away first."
        )
    for line in failures:
        (ledger.root / line.link).unlink(missing_ok=True)
    _give(ledger, batch, "retry", **({"forgets": seen.key} if seen and archived else {}))
    return "the next scan takes it up."


def hold(root: Path, batch: str) -> str:
    """Keep a batch from starting, even if it changes, until it is retried."""
    ledger = Ledger(root.resolve())
    lines = _lines_of(ledger, batch)
    _give(ledger, batch, "hold")
    running = " The analysis that is running goes on; hdmc cancel stops it."
    return "held until hdmc retry." + (running if _has(lines, "running") else "")


def cancel(root: Path, batch: str) -> str:
    """Stop a batch, and keep it from starting until it changes or is retried."""
    ledger = Ledger(root.resolve())
    lines = _lines_of(ledger, batch)
    if lines and not _has(lines, *_UNFINISHED):
        raise InputError(
            f"'{readable(batch)}' has ended ({lines[0].state}), so there is nothing to cancel. "
            "hdmc hold keeps it from starting again."
        )
    _give(ledger, batch, "cancel", **_as_it_is(ledger, batch))
    said = "cancelled until it changes, or until hdmc retry."
    running = " The analysis stops by the end of its present stage."
    return said + (running if _has(lines, "running") else "")
