"""One entry of a history, and the chain of hashes that ties it to those before it."""

import hashlib
import json
from datetime import datetime
from typing import Any, Literal, NamedTuple

Kind = Literal[
    "inbox", "arrival", "start", "run", "pooled", "look", "failure", "order", "pruning", "damage"
]
# What the first entry has in place of another's hash
ORIGIN = "0" * 64
_HASH_FIELD = b', "hash": "'


class Event(NamedTuple):
    """`batch` is spelled by `portable`. `number` counts from 1, and is set when it is chained."""

    kind: Kind
    batch: str
    facts: dict[str, Any]
    time: datetime
    user: str
    host: str
    number: int = 0
    previous: str = ORIGIN
    hash: str = ""

    def line(self) -> bytes:
        """The entry as JSON. Its hash is the SHA-256 of all that stands before `, "hash"`."""
        fields = self._asdict() | {"time": self.time.isoformat()}
        del fields["hash"]
        start = json.dumps({"number": self.number} | fields).encode()[:-1]
        return start + _HASH_FIELD + hashlib.sha256(start).hexdigest().encode() + b'"}\n'

    def after(self, last: "Event | None") -> "Event":
        """Chain this entry to the last one."""
        number, previous = (last.number + 1, last.hash) if last else (1, ORIGIN)
        event = self._replace(number=number, previous=previous)
        return event._replace(hash=event.line()[-67:-3].decode())


def parsed(line: bytes) -> Event | None:
    """Read an entry, unless it is not as it was written."""
    start, _, end = line.rpartition(_HASH_FIELD)
    if end != hashlib.sha256(start).hexdigest().encode() + b'"}':
        return None
    try:
        fields = json.loads(line)
        return Event(**fields | {"time": datetime.fromisoformat(fields["time"])})
    except (ValueError, TypeError, KeyError):
        return None


class Chain(NamedTuple):
    """What a file holds: `events` up to any break, and then lines that do not follow from them."""

    events: list[Event]
    rest: list[bytes]


def read_chain(data: bytes, known: list[Event]) -> Chain:
    """Read the lines that follow the `known` entries."""
    lines = data.split(b"\n")
    if b"\0" not in lines[-1]:  # a kill may leave a last line without its end, but writes no zeros
        lines.pop()
    events = list(known)
    for position, line in enumerate(lines):
        event, last = parsed(line), events[-1].hash if events else ORIGIN
        if event is None or (event.number, event.previous) != (len(events) + 1, last):
            return Chain(events, lines[position:])
        events.append(event)
    return Chain(events, [])
