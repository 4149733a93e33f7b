"""Whose fault a failure is, decided once for readers, workspaces, the inbox and the flows."""

import errno
from collections.abc import Iterator
from enum import Enum

# Errors of a disk, a mount or the system's tables. No content of a file can cause them.
_MACHINE_ERRNOS = frozenset(
    getattr(errno, name)
    for name in (
        *("EIO", "EREMOTEIO", "ESTALE", "ENODEV", "ENXIO", "EBUSY", "EAGAIN", "EINTR", "ENOLCK"),
        *("ENOSPC", "EDQUOT", "EFBIG", "EROFS", "ENOMEM", "ENOBUFS", "EMFILE", "ENFILE"),
        *("ENOTCONN", "ENETDOWN", "ENETUNREACH", "EHOSTDOWN", "EHOSTUNREACH"),
    )
    if hasattr(errno, name)
)


class Fault(Enum):
    """The kinds of failure. Each has one behaviour."""

    #: Bad input, a limit exceeded or a bug. It is recorded, and left until the batch changes.
    BATCH = "batch"
    #: A disk, the memory or the network. The work is kept, and resumed.
    MACHINE = "machine"
    #: Someone asked for the stop. The batch is left until it changes or is retried.
    CANCELLED = "cancelled"


class CancelledError(Exception):
    """An operator cancelled the batch."""


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and those behind it, including any that `from None` hides."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def failed_device(error: BaseException) -> OSError | MemoryError | None:
    """Return the failure of a disk, the memory or the network among an error and its causes.

    Libraries also raise OSError for a damaged, missing or forbidden file, which is none of those.
    """
    for cause in _with_causes(error):
        if isinstance(cause, MemoryError | ConnectionError | TimeoutError):
            return cause
        if isinstance(cause, OSError) and cause.errno in _MACHINE_ERRNOS:
            return cause
    return None


def raise_if_machine_failed(error: BaseException) -> None:
    """Raise the machine's own failure, if it lies behind an error that a reader has caught."""
    if (cause := failed_device(error)) is not None:
        raise cause from None


def machine_error(error: BaseException) -> OSError | MemoryError | None:
    """Return the failure of the machine that `error` is or wraps, if there is one.

    An OSError that no reader has explained as a fault of its file is the machine's.
    """
    return error if isinstance(error, OSError) else failed_device(error)


def fault_of(error: BaseException) -> Fault:
    """Sort an exception into the batch's fault, the machine's, or a cancellation."""
    if any(isinstance(cause, CancelledError) for cause in _with_causes(error)):
        return Fault.CANCELLED
    # A shutdown, such as KeyboardInterrupt, is no Exception.
    if machine_error(error) is not None or not isinstance(error, Exception):
        return Fault.MACHINE
    return Fault.BATCH
