"""Choosing entries of the ledger, and writing them for other programs."""

import csv
import io
import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from hdmc.report.wording import printable
from hdmc.service.inbox.ledger import Entry, readable

COLUMNS = ("batch", "state", "time", "warnings", "where", "verdict", "key", "study", "submitter")
# A spreadsheet would run a cell that starts so.
_FORMULA = re.compile(r"^(?=\s*[=+@-]|\t)")


class Filter(NamedTuple):
    """An entry must meet every condition that is given. `until` is exclusive."""

    states: Sequence[str] = ()
    batch: str | None = None
    study: str | None = None
    since: datetime | None = None
    until: datetime | None = None

    def admits(self, entry: Entry) -> bool:
        return (
            (not self.states or entry.state in self.states)
            and (self.batch in (None, entry.batch) or fnmatchcase(entry.batch, self.batch or ""))
            and self.study in (None, entry.study)
            and (self.since is None or entry.time >= self.since)
            and (self.until is None or entry.time < self.until)
        )


def where(entry: Entry) -> str:
    """The run's folder or the failure's record, relative to the root."""
    return readable(entry.link.removesuffix("/report.html"))


def _row(entry: Entry) -> dict[str, Any]:
    fields = entry._asdict() | {
        "batch": readable(entry.batch),
        "time": f"{entry.time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "where": where(entry),
    }
    return {column: fields[column] for column in COLUMNS}


def as_json(entries: Sequence[Entry]) -> str:
    return json.dumps([_row(entry) for entry in entries], indent=1) + "\n"


def as_csv(entries: Sequence[Entry]) -> str:
    """Write a row for each entry, with its warnings counted, as in the table."""
    text = io.StringIO()
    # Every cell is quoted, or a spreadsheet that splits at semicolons could find a formula inside.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    text.write(",".join(COLUMNS) + "\n")
    for entry in entries:
        cells = (_row(entry) | {"warnings": str(len(entry.warnings))}).values()
        writer.writerow(_FORMULA.sub("'", printable(cell or "")) for cell in cells)
    return text.getvalue()
