"""What has been built from a run's tables, kept for as long as their files stay the same."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from pathlib import Path
from threading import RLock
from typing import Any, NamedTuple

from hdmc.storage.scoped import holding

# A file's inode, size and time of change, or None if there is no such file
Stamp = tuple[int, int, int] | None


def file_stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


class Entry(NamedTuple):
    """A value, the tables that were read for it, and the stamps of all that were looked for."""

    value: Any
    was_read: set[str]
    stamps: dict[Path, Stamp]

    def is_current(self) -> bool:
        return all(file_stamp(path) == stamp for path, stamp in self.stamps.items())


class Memory:
    """Threads may share it. Of two that want the same entry, one builds it and the other waits."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Entry] = {}
        self._lock = RLock()

    def recall(self, key: Hashable, build: Callable[[], Entry]) -> Entry:
        with self._lock:
            if key not in self._entries or not self._entries[key].is_current():
                self._entries.pop(key, None)  # so that the old and the new are not both held
                self._entries[key] = build()
            return self._entries[key]

    def forget(self, path: Path) -> None:
        """Drop what rests on a file that is being written. A stamp can miss a quick rewrite."""
        with self._lock:
            self._entries = {k: e for k, e in self._entries.items() if path not in e.stamps}

    def close(self) -> None:
        with self._lock:
            self._entries = {}


_shared: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextmanager
def sharing_reads() -> Iterator[None]:
    """Give every `Store` made within one memory, which is emptied after. Otherwise each has one."""
    with holding(_shared, memory := current_memory()), closing(memory):
        yield


def current_memory() -> Memory:
    return _shared.get() or Memory()
