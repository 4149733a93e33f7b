"""Reading and extending a root's history, and repairing it from its second copy.

The history lies in `.ledger/`, and a copy in `.hdmc/`. Whichever is the longer unbroken chain
counts. Readers only say what is wrong; the next writer repairs it, and records that it did.
"""

import os
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from filelock import FileLock

from hdmc.service.history.earlier import discard_earlier_records, earlier_records
from hdmc.service.history.events import Chain, Event, Kind, parsed, read_chain
from hdmc.service.history.names import portable
from hdmc.service.history.state import State
from hdmc.storage.identity import stamp, user_and_host
from hdmc.storage.store import replace_durably, write_with_folder

FILE = "history.jsonl"


def _event(kind: Kind, batch: str, facts: dict[str, Any]) -> Event:
    return Event(kind, batch, facts, datetime.now(UTC), *user_and_host())


def _bytes_of(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


@dataclass
class _View:
    """The two files as last read. `sound` is the text of the entries that `state` follows from.

    `unwritten` are entries that a writer must add: of damage, or of an earlier release's records.
    """

    stamps: list[list[int]] | None = None
    events: list[Event] = field(default_factory=list)
    sound: bytearray = field(default_factory=bytearray)
    state: State = field(default_factory=State)
    unwritten: list[Event] = field(default_factory=list)
    is_whole: bool = False


class History:
    """Use `history_of`, so that a process reads each entry once."""

    def __init__(self, root: Path) -> None:
        self.path, self._copy = root / ".ledger" / FILE, root / ".hdmc" / FILE
        self._view, self._turn = _View(), threading.RLock()

    def _stamps(self) -> list[list[int]]:
        return [stamp(self._copy), stamp(self.path)]

    def _chain(self, data: bytes | None, known: _View) -> Chain:
        if data is not None and data.startswith(known.sound):
            return read_chain(data[len(known.sound) :], known.events)
        return read_chain(data or b"", [])

    def _damage(self, data: bytes | None, own: Chain, copy: Chain) -> list[Event]:
        """The entries that say what is wrong with the history, and save what can be saved."""
        n_own, n_copy = len(own.events), len(copy.events)
        shared = min(n_own, n_copy)
        differ = shared > 0 and own.events[shared - 1].hash != copy.events[shared - 1].hash
        saved = [event for event in map(parsed, own.rest) if event and event.number > n_copy]
        if differ:
            problem = "was rewritten: it differs from its copy"
        elif own.rest:
            problem = f"has a break in its chain at entry {n_own + 1:,}"
        elif n_copy > n_own:
            problem = f"lacks its last {n_copy - n_own:,} entries"
        elif data is not None and not n_own:
            problem = "is empty"
        else:
            return []
        is_short = n_copy < n_own + len(own.rest) - 1
        if data and b"\0" in data:  # zeros hide how many lines there were
            is_short = sum(len(event.line()) for event in copy.events) < len(data)
        is_lost = differ or bool(saved or copy.rest) or not n_copy or is_short
        remedy = "Batches that are not finished are held" if is_lost else "Its copy restores it"
        facts = {"problem": f"{self.path} {problem}. {remedy}."}
        damage = _event("damage", "", facts | ({"in_doubt": True} if is_lost else {}))
        return [*saved, damage]

    def _read(self) -> _View:
        with self._turn:
            view, stamps = self._view, self._stamps()
            if stamps == view.stamps:
                return view
            # The copy is written second, so read first it is never ahead but by damage.
            copied, data = _bytes_of(self._copy), _bytes_of(self.path)
            own = self._chain(data, view)
            copy = own if copied == data else self._chain(copied, view)
            unwritten = self._damage(data, own, copy)
            if data is None and not copy.events:
                unwritten = [_event(*facts) for facts in earlier_records(self.path.parent)]
            best, text = (copy, copied) if len(copy.events) > len(own.events) else (own, data)
            lines = (text or b"").split(b"\n", len(best.events))
            sound = bytearray((text or b"")[: len(text or b"") - len(lines[-1])])
            goes_on = not view.unwritten and sound.startswith(view.sound)
            state, known = (view.state, len(view.events)) if goes_on else (State(), 0)
            for event in (*best.events[known:], *unwritten):
                state.add(event)
            is_whole = not unwritten and data == copied == bytes(sound)
            self._view = _View(stamps, best.events, sound, state, unwritten, is_whole)
            return self._view

    @property
    def state(self) -> State:
        return self._read().state

    def events(self) -> list[Event]:
        """The entries that are sound, oldest first."""
        return list(self._read().events)

    def problems(self) -> list[str]:
        """What is wrong with the files now, and has not been repaired yet."""
        unwritten = self._read().unwritten
        return [e.facts["problem"] for e in unwritten if e.kind == "damage" and not e.number]

    def _chained(self, view: _View, event: Event) -> bytes:
        view.events.append(event := event.after(view.events[-1] if view.events else None))
        view.sound += (line := event.line())
        return line

    def _rewrite(self, view: _View, new: list[Event]) -> None:
        """Make both files whole again. What is replaced is kept, unless it was only cut short."""
        data = _bytes_of(self.path) or b""
        whole_lines = data[: data.rfind(b"\n") + 1]
        if not view.sound.startswith(whole_lines):
            write_with_folder(self.path.with_suffix(f".damaged-{len(view.events) + 1}"), data)
        for event in (*view.unwritten, *new):
            self._chained(view, event)
        draft = self.path.with_suffix(".new")
        draft.write_bytes(view.sound)
        replace_durably(draft, self.path)
        write_with_folder(self._copy, bytes(view.sound))
        discard_earlier_records(self.path.parent)

    def _extend(self, new: list[Event]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._turn, FileLock(self.path.with_suffix(".lock")):
            view = self._read()
            self._view = _View()  # until the files are known to agree with it
            if view.is_whole:
                lines = b"".join(self._chained(view, event) for event in new)
                with self.path.open("ab") as file:
                    file.write(lines)
                    file.flush()
                    os.fsync(file.fileno())
                with suppress(OSError), self._copy.open("ab") as file:
                    file.write(lines)
                for event in view.events[len(view.events) - len(new) :]:
                    view.state.add(event)
                view.stamps = self._stamps()
                if all(own[:1] == [len(view.sound)] for own in view.stamps):
                    self._view = view
            else:
                self._rewrite(view, new)

    def repair(self) -> list[str]:
        """Repair any damage, or adopt an earlier release's records. Returns what was wrong."""
        problems = self.problems()
        if not (view := self._read()).is_whole and (view.events or view.unwritten):
            self._extend([])
        return problems

    def append(self, kind: Kind, batch: str = "", /, **facts: Any) -> None:
        self._extend([_event(kind, portable(batch), facts)])


@lru_cache(maxsize=8)
def history_of(root: Path) -> History:
    return History(root)
