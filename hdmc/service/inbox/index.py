"""The page that lists every batch of an output root, and shows how their quality drifts."""

import base64
import hashlib
import os
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

from hdmc.report.html import render
from hdmc.service.inbox import drift
from hdmc.service.inbox.entry import Entry
from hdmc.storage.store import write_atomically

# Older rows give only the start of their verdict and a count of their warnings, and are folded
# away until a search. That keeps a year's page small and quick.
ROWS_IN_FULL = 200
BRIEF_VERDICT = 100


def _measure_cells(measures: drift.Measures) -> list[str]:
    labels = (drift.depth_label, drift.share_label, drift.share_label)
    return ["" if v is None else label(v) for v, label in zip(measures[:3], labels, strict=True)]


def write_index(root: Path, entries: list[Entry]) -> None:
    measures = drift.measures_of(root, entries, keep=True)
    script = render("index.js")
    cells = (_measure_cells(measures.get(entry.link, drift.Measures())) for entry in entries)
    rows = [(e, quote(os.fsencode(e.link)), row) for e, row in zip(entries, cells, strict=True)]
    finished = [entry for entry in entries if entry.state == "done" and entry.link in measures]
    page = render(
        "index.html.j2",
        recent=rows[:ROWS_IN_FULL],
        earlier=rows[ROWS_IN_FULL:],
        brief_verdict=BRIEF_VERDICT,
        plots=drift.plots([(entry.time, measures[entry.link]) for entry in finished]),
        frame=drift,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        now=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )
    # A folder's name may hold bytes that are no text.
    write_atomically(root / "index.html", page.encode(errors="replace"))
