"""What became of a batch, as the index, `hdmc runs` and notifications see it."""

from datetime import datetime
from typing import NamedTuple

STATES = (
    *("done", "failed", "waiting", "queued", "running", "interrupted", "held", "cancelled"),
    *("duplicate", "superseded", "archived", "damaged"),
)


class Entry(NamedTuple):
    """A line of the index. `link` is relative to the root.

    `batch` and `key` together name the line for good. A batch has no key until it is taken up.
    """

    batch: str
    state: str
    time: datetime
    verdict: str
    warnings: list[str]
    link: str
    key: str = ""
    submitter: str | None = None
    study: str | None = None
