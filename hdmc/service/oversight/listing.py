"""Choosing entries of the ledger or its history, and writing them for other programs."""

import csv
import io
import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from hdmc.report.wording import printable
from hdmc.service.history.events import Event
from hdmc.service.history.names import from_portable, readable
from hdmc.service.inbox.ledger import Entry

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


def table_row(entry: Entry) -> tuple[object, ...]:
    time, verdict = f"{entry.time:%Y-%m-%d %H:%M}", entry.verdict.split("\n")[0]
    return entry.batch, entry.state, time, len(entry.warnings), where(entry), verdict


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


def of_batch(events: Sequence[Event], batch: str | None) -> list[Event]:
    return [event for event in events if batch is None or from_portable(event.batch) == batch]


def _what(event: Event) -> str:
    facts = event.facts
    match event.kind:
        case "run" | "pruning":
            return str(facts["link"].removesuffix("/report.html"))
        case "look":
            return "look {number} at '{study}', at α = {level:g}".format(**facts["look"])
        case "order":
            return str(facts["order"] + (f", as {facts['why']}" if "why" in facts else ""))
    said = (facts.get(name) for name in ("problem", "verdict", "inbox", "study", "key"))
    return str(next(filter(None, said), "")).split("\n")[0]


def history_row(event: Event) -> tuple[object, ...]:
    time, by = f"{event.time:%Y-%m-%d %H:%M:%S}", f"{event.user}@{event.host}"
    return event.number, time, by, event.kind, readable(from_portable(event.batch)), _what(event)


def history_as_json(events: Sequence[Event]) -> str:
    return json.dumps([json.loads(event.line()) for event in events], indent=1) + "\n"
