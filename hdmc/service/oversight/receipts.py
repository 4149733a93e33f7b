"""What each recipient has been told, kept so that a restart neither loses nor repeats a message.

The files lie outside `.hdmc/`, which may be deleted at any time. They are also held in memory,
because a full disk is among the things to be told.
"""

import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hdmc.service.inbox.ledger import Ledger
from hdmc.storage.store import write_atomically, write_with_folder

FIRST_DELAY_SECONDS = 5
LONGEST_DELAY_SECONDS = 900


def notices_folder(root: Path) -> Path:
    return Ledger(root).durable / "notices"


def read_owed(path: Path) -> dict[str, int]:
    """Read how often each undelivered message has failed."""
    try:
        return {str(id_): int(n) for id_, n in json.loads(path.read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


class Receipts:
    """One recipient's: `NAME.told` has a message's id on each line, `NAME.owed` the failures."""

    def __init__(self, root: Path, name: str) -> None:
        self._told_path = notices_folder(root) / f"{name}.told"
        self.owed_path = notices_folder(root) / f"{name}.owed"
        self.told: set[str] = set()
        self.failures = read_owed(self.owed_path)
        # Not stored, so that a new process tries at once.
        self._next_try: dict[str, float] = {}

    @property
    def is_new(self) -> bool:
        return not self._told_path.exists()

    def begin(self, history: Iterable[str]) -> None:
        """Count these as told, all or none."""
        self.told |= set(history)
        write_with_folder(self._told_path, "\n".join(sorted(self.told)))

    def refresh(self) -> None:
        """Learn what other processes have told, and store what could not be stored before."""
        with suppress(OSError):
            if self.is_new:
                self.begin(())
            stored = set(self._told_path.read_text("ascii", "replace").split())
            unstored = self.told - stored
            self.told |= stored
            self._append(unstored)

    def _append(self, ids: set[str]) -> None:
        if ids:
            with self._told_path.open("a") as file:
                # The line break comes first, and so ends a line that a crash cut short.
                file.writelines(f"\n{id_}" for id_ in ids)
                file.flush()
                os.fsync(file.fileno())

    def to_try(self, ids: Iterable[str]) -> list[str]:
        """Those untold whose delay is over. One that keeps failing goes last, and blocks none."""
        now = time.monotonic()
        ready = [i for i in ids if i not in self.told and self._next_try.get(i, now) <= now]
        return sorted(ready, key=lambda id_: self.failures.get(id_, 0))

    def delivered(self, id_: str) -> None:
        self.told.add(id_)
        with suppress(OSError):
            self._append({id_})

    def failed(self, id_: str, untried: Iterable[str]) -> None:
        """Double this message's delay. The others wait a little, as the server may be down."""
        now = time.monotonic()
        for other in untried:
            self.failures.setdefault(other, 0)
            self._next_try[other] = now + FIRST_DELAY_SECONDS
        earlier = self.failures.get(id_, 0)
        self.failures[id_] = earlier + 1
        self._next_try[id_] = now + min(FIRST_DELAY_SECONDS * 2**earlier, LONGEST_DELAY_SECONDS)

    def store_owed(self, due: Iterable[str]) -> None:
        """Forget the failures of what is told or no longer due, and store the rest."""
        untold = set(due) - self.told
        self.failures = {i: n for i, n in self.failures.items() if i in untold}
        self._next_try = {i: t for i, t in self._next_try.items() if i in untold}
        with suppress(OSError):
            if not self.failures:
                self.owed_path.unlink(missing_ok=True)
            elif self.failures != read_owed(self.owed_path):
                write_atomically(self.owed_path, json.dumps(self.failures))
