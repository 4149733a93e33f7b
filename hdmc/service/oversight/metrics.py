"""A root's status as a text file for Prometheus's node exporter."""

from pathlib import Path

from prometheus_client import CollectorRegistry, Gauge, write_to_textfile

from hdmc.schemas.options import AlertLevels
from hdmc.service.history.names import readable
from hdmc.service.inbox.entry import STATES
from hdmc.service.oversight.status import Level, status_of


def write_metrics(root: Path, path: Path) -> None:
    """Write the file whole. Every series is a gauge, since all are derived from the root."""
    status, registry = status_of(root, AlertLevels()), CollectorRegistry()
    label = readable(str(root.resolve()))
    scanned = status.last_scan.timestamp() if status.last_scan else 0
    for name, meaning, value in (
        ("status", "0 OK, 1 warning, 2 critical, 3 unknown", Level[status.status]),
        ("last_scan_timestamp_seconds", "When the inbox was last scanned", scanned),
        ("queue_batches", "Batches that wait", status.queue),
        ("oldest_waiting_seconds", "How long the oldest has waited", status.seconds_waiting),
        ("free_bytes", "Free space in the root", status.free_bytes),
        ("undelivered_notifications", "Messages that failed to be sent", status.undelivered),
        ("damaged_records", "Records that are damaged now", len(status.damage)),
        ("unlike_batches", "Latest batches that are unlike their series", len(status.unlike)),
        ("history_entries", "Entries in the history; this never falls", status.history_entries),
    ):
        Gauge(f"hdmc_{name}", meaning, ["root"], registry=registry).labels(label).set(value or 0)
    batches = Gauge("hdmc_batches", "Lines of hdmc runs", ["root", "state"], registry=registry)
    for state in STATES:
        batches.labels(label, state).set(status.states.get(state, 0))
    write_to_textfile(str(path), registry)
