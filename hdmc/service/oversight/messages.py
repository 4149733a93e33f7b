"""The words of a notification."""

import hashlib
import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from hdmc.report.wording import printable, shortened
from hdmc.service.history.names import readable
from hdmc.service.inbox.ledger import Entry

# The report has the rest.
MAX_WARNINGS = 10
MAX_CHARACTERS = 600
MAX_IN_TITLE = 80
# A title becomes a mail header or a line of Markdown, and Apprise escapes only the body.
_UNFIT_FOR_TITLE = re.compile(r"[^\w .,+%()-]|(?<![^\W_])_")


class Message(NamedTuple):
    """`id` is the same whenever the message is derived. `kind` is one of Apprise's types."""

    id: str
    kind: str
    title: str
    body: str


def _id(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def _clipped(text: str) -> str:
    return text if len(text) <= MAX_CHARACTERS else text[: MAX_CHARACTERS - 1] + "…"


def _body(lines: list[str]) -> str:
    return printable(readable("\n".join(lines)))


def fitted(body: str, limit: int) -> str:
    """Shorten a body to a service's limit: its warnings go first, and its report's path last."""
    lines = body.split("\n")
    while len("\n".join(lines)) > limit and any(line[:1] == "•" for line in lines):
        del lines[max(i for i, line in enumerate(lines) if line[:1] == "•")]
        if "Warnings:" in lines:
            lines[lines.index("Warnings:")] = "The report has more warnings."
    if (excess := len("\n".join(lines)) - limit) > 0:
        prose = [i for i, line in enumerate(lines) if not line.startswith(("Report:", "Record:"))]
        longest = max(prose, key=lambda i: len(lines[i]))
        lines[longest] = lines[longest][: max(0, len(lines[longest]) - excess - 1)] + "…"
    return "\n".join(lines)[-limit:]


def batch_message_id(entry: Entry) -> str:
    """Name the end of a batch. One that is retried and fails again has ended twice."""
    # A run keeps its key when it is moved. Two failures may share one.
    name = entry.link if entry.state == "failed" else entry.key or entry.link
    return _id(name, int(entry.time.timestamp()))


def about_batch(root: Path, entry: Entry, remark: str = "") -> Message:
    """Give a finished or failed batch's headline, its warnings and where to read on."""
    failed = entry.state == "failed"
    place = f"{'Record' if failed else 'Report'}: {root / entry.link}"
    if not entry.link:
        place = f"The run has since been moved out of {root}."
    lines = [f"Batch: {entry.batch}", _clipped(entry.verdict), "", place]
    if entry.warnings:
        lines += ["", "Warnings:", *(f"• {_clipped(w)}" for w in entry.warnings[:MAX_WARNINGS])]
    if (more := len(entry.warnings) - MAX_WARNINGS) > 0:
        lines.append(f"The report has {more} more.")
    if remark:
        lines += ["", remark]
    name = _UNFIT_FOR_TITLE.sub(" ", shortened(entry.batch, MAX_IN_TITLE))
    kind, ending = ("failure", "failed") if failed else ("success", "is done")
    return Message(batch_message_id(entry), kind, f"hdmc: {name} {ending}", _body(lines))


def about_trouble(root: Path, since: datetime, text: str) -> Message:
    """Say that the service cannot do its work."""
    lines = [
        _clipped(text),
        "",
        f"Since {since:%Y-%m-%d %H:%M} UTC. No further message is sent while this lasts.",
        f"For the present state: hdmc status {root}",
    ]
    title = "hdmc: the service is in trouble"
    return Message(_id("trouble", since.isoformat()), "warning", title, _body(lines))
