"""Settings of the process's allocators. Only the command line makes them, never the library."""

import ctypes
import os
from contextlib import suppress

# From glibc's malloc.h
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8
_MEGABYTE = 1 << 20


def reuse_freed_memory() -> None:
    """Keep freed arrays for the next, since fresh pages cost a run about a tenth of its time.

    They are kept in one pool: Arrow's own allocator, or one for each thread, would hold more.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with suppress(OSError, AttributeError):  # other C libraries have no such settings
        for setting, megabytes in ((_MMAP_THRESHOLD, 32), (_TRIM_THRESHOLD, 64), (_TOP_PAD, 16)):
            ctypes.CDLL(None).mallopt(setting, megabytes * _MEGABYTE)
        ctypes.CDLL(None).mallopt(_ARENA_MAX, 1)
