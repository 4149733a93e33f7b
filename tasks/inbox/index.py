"""The page that lists every batch of an output root."""

from datetime import UTC, datetime
from pathlib import Path

from hdmc.tasks.inbox.entry import Entry
from hdmc.tasks.report.html import render
from hdmc.tasks.storage.store import write_atomically


def write_index(root: Path, entries: list[Entry]) -> None:
    now = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    write_atomically(root / "index.html", render("index.html.j2", entries=entries, now=now))
