"""The health of an output root, graded as Nagios plugins do. Nothing is written."""

import shutil
from collections import Counter
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from pathlib import Path

from pydantic import BaseModel

from hdmc.schemas.messages import listing
from hdmc.schemas.options import CRON_SCAN_MINUTES, MIN_SCAN_MINUTES, MISSED_SCANS, AlertLevels
from hdmc.service.inbox.drift import unlike_batches
from hdmc.service.inbox.ledger import Entry, Ledger
from hdmc.service.oversight.heartbeat import Heartbeat, read_heartbeat
from hdmc.service.oversight.receipts import notices_folder, read_owed
from hdmc.service.studies.record import lost_members

WAITING_STATES = ("waiting", "queued", "interrupted")
GIGABYTE = 10**9
# Clocks that are set by the network differ by less than this.
CLOCK_SLACK = timedelta(minutes=1)
# Damage that was repaired is still a warning for this long, so that someone sees it.
REPAIRS_SHOWN_FOR = timedelta(days=1)


class Level(IntEnum):
    """The values are the exit statuses."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


class Status(BaseModel):
    """`problems` has the gravest first. `states` counts the ledger's entries.

    `damage` is what is wrong with the records now. The history's last hash vouches for all of it.
    """

    status: str = Level.UNKNOWN.name
    problems: list[str] = []
    last_scan: datetime | None = None
    seconds_since_scan: int | None = None
    queue: int | None = None
    running: int | None = None
    oldest_waiting: str | None = None
    seconds_waiting: int | None = None
    free_bytes: int | None = None
    undelivered: int | None = None
    states: dict[str, int] = {}
    damage: list[str] = []
    unlike: list[str] = []
    history_entries: int | None = None
    history_hash: str | None = None


def duration(seconds: float) -> str:
    """Give a time in the largest unit of which it has at least two."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def _waiting_since(entries: list[Entry], heartbeat: Heartbeat) -> dict[str, datetime]:
    """Join the ledger's waiting batches with those that only the last scan has seen."""
    since = dict(heartbeat.pending)
    for entry in entries:
        is_later = entry.batch in since and entry.time >= since[entry.batch]
        has_moved_on = is_later or entry.state in ("running", "held")
        if has_moved_on and entry.state not in WAITING_STATES:
            since.pop(entry.batch, None)
    for entry in entries:
        if entry.state in WAITING_STATES:
            since[entry.batch] = min(entry.time, since.get(entry.batch, entry.time))
    return since


def _liveness(status: Status, heartbeat: Heartbeat, minutes: float | None) -> str:
    """Say why the service seems dead, if it does."""
    if heartbeat.stopped:
        return "hdmc serve has stopped."
    if status.running and heartbeat.every is None:  # `scan` looks again only after its batches
        return ""
    if status.seconds_since_scan is None:
        return "No scan is on record."
    if minutes is None and heartbeat.every is not None:
        minutes = max(MIN_SCAN_MINUTES, MISSED_SCANS * heartbeat.every / 60)
    if status.seconds_since_scan > 60 * (CRON_SCAN_MINUTES if minutes is None else minutes):
        return f"The last scan was {duration(status.seconds_since_scan)} ago."
    return ""


def _problems(status: Status, heartbeat: Heartbeat, limits: AlertLevels) -> list[tuple[Level, str]]:
    critical = heartbeat.trouble, _liveness(status, heartbeat, limits.scan_minutes), *status.damage
    found = [(Level.CRITICAL, text) for text in critical if text]
    if heartbeat.scanned and (ahead := heartbeat.scanned - datetime.now(UTC)) > CLOCK_SLACK:
        text = f"The last scan is dated {duration(ahead.total_seconds())} ahead: a clock is wrong."
        found.append((Level.WARNING, text))
    if (free := (status.free_bytes or 0) / GIGABYTE) < 2 * limits.free_gigabytes:
        level = Level.CRITICAL if free < limits.free_gigabytes else Level.WARNING
        found.append((level, f"Only {free:,.1f} GB is free."))
    if (waited := status.seconds_waiting) is not None and waited >= 3600 * limits.wait_hours:
        found.append((Level.WARNING, f"{status.oldest_waiting} has waited {duration(waited)}."))
    if limits.queue is not None and (status.queue or 0) > limits.queue:
        found.append((Level.WARNING, f"The queue holds {status.queue}."))
    if interrupted := status.states.get("interrupted"):
        found.append((Level.WARNING, f"Interrupted batches: {interrupted}."))
    if status.unlike:
        found.append((Level.WARNING, f"unlike-earlier-batches: {listing(status.unlike)}."))
    if status.undelivered:
        found.append((Level.WARNING, f"Undelivered notifications: {status.undelivered}."))
    return found


def _measure(root: Path, heartbeat: Heartbeat) -> Status:
    ledger = Ledger(root)
    for folder in (root, ledger.private):
        if folder == root or folder.exists():
            next(folder.iterdir(), None)  # the ledger would take an unreadable one for empty
    entries, now = ledger.entries(), datetime.now(UTC)
    states, waiting = Counter(e.state for e in entries), _waiting_since(entries, heartbeat)
    oldest = min(waiting, key=waiting.__getitem__, default=None)

    def age(time: datetime | None) -> int | None:
        return None if time is None else max(0, int((now - time).total_seconds()))

    events = ledger.history.events()
    return Status(
        damage=ledger.problems(entries),
        unlike=unlike_batches(root, entries),
        history_entries=len(events),
        history_hash=events[-1].hash if events else None,
        last_scan=heartbeat.scanned,
        seconds_since_scan=age(heartbeat.scanned),
        queue=len(waiting),
        running=states["running"],
        oldest_waiting=oldest,
        seconds_waiting=age(min(waiting.values(), default=None)),
        free_bytes=shutil.disk_usage(root).free,
        undelivered=sum(len(read_owed(path)) for path in notices_folder(root).glob("*.owed")),
        states=dict(sorted(states.items())),
    )


def status_of(root: Path, limits: AlertLevels) -> Status:
    """Grade a root. A failed batch is its submitter's matter, and lowers no grade."""
    try:
        heartbeat = read_heartbeat(root)
        status = _measure(root.resolve(), heartbeat)
    except OSError as error:
        return Status(problems=[f"{error.filename or root} cannot be read ({error.strerror})."])
    problems = _problems(status, heartbeat, limits)
    for event in Ledger(root.resolve()).history.state.damages:
        if event.number and datetime.now(UTC) - event.time < REPAIRS_SHOWN_FOR:
            problems.append((Level.WARNING, f"At {event.time:%H:%M} UTC: {event.facts['problem']}"))
    for folder, member in lost_members(root.resolve()):
        text = f"{folder} has lost the batch '{member.batch}'. Restore it, or deliver it unchanged."
        problems.append((Level.WARNING, text))
    problems.sort(key=lambda problem: -problem[0])
    status.status = max((level for level, _ in problems), default=Level.OK).name
    status.problems = [text for _, text in problems]
    return status
