"""The lock that lets one process at a time write a run."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hdmc_core import InputError

# hdmc holds a folder for microseconds. Whoever holds it this long is another program.
_FOLDER_SECONDS = 5
_POLL_SECONDS = 0.01


class BusyError(InputError):
    """Another process is writing the same run."""


def beside(out: Path, suffix: str) -> Path:
    """Return the hidden path next to `out` that has this suffix."""
    return out.with_name(f".{out.name}.{suffix}")


@contextmanager
def writing_in(folder: Path, *others: type[OSError]) -> Iterator[None]:
    """Blame `--out` for a folder that cannot be written. The `others` are errors that count too."""
    refusals: tuple[type[OSError], ...] = PermissionError, NotADirectoryError, FileExistsError
    try:
        yield
    except refusals + others as error:
        message = f"Cannot write in {folder} ({error.strerror}). Choose another --out."
        raise InputError(message) from None


def _obtained(acquire: Callable[[], object], patience: float) -> bool:
    """Try to take a lock until `patience` seconds have passed."""
    deadline = time.monotonic() + patience
    while True:
        with suppress(Timeout, BlockingIOError):
            acquire()
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)


@contextmanager
def _alone_in(folder: Path) -> Iterator[bool]:
    """Keep others from taking or removing a lock in a folder, and yield whether that worked."""
    with ExitStack() as stack:
        alone = False
        with suppress(OSError):  # not every file system can lock a folder
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            flags = fcntl.LOCK_EX | fcntl.LOCK_NB
            alone = _obtained(lambda: fcntl.flock(descriptor, flags), _FOLDER_SECONDS)
        yield alone


def is_claimed(out: Path) -> bool:
    """Whether a process holds the lock on `out`. Asking needs no right to write."""
    try:
        with beside(out, "lock").open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def claimed(out: Path, patience: float = 0.3, *, keep_file: bool = False) -> Iterator[None]:
    """Lock `out`. The system releases the lock if its holder dies, so a dead run blocks nothing.

    The default `patience` outlasts a process that only looks whether the lock is held.

    If a lock's file were removed while it is held or being taken, the next process would lock a
    new file of that name. So it goes only after its release, while the folder itself is locked.
    That guard does not reach across NFS: a lock that machines contend for needs `keep_file`.
    """
    path = beside(out, "lock")
    lock = FileLock(path, timeout=0)

    def acquire() -> None:
        with _alone_in(out.parent):
            lock.acquire()

    with writing_in(out.parent, FileNotFoundError):
        out.parent.mkdir(parents=True, exist_ok=True)
        if not _obtained(acquire, patience):
            raise BusyError(f"Another hdmc is writing {out}. Wait for it, or choose another --out.")
    try:
        yield
    finally:
        with _alone_in(out.parent) as alone:
            lock.release()
            if alone and not keep_file:
                path.unlink(missing_ok=True)
