"""Settings of the whole process. Only the command line makes them, never the library."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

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


@contextmanager
def importing_quickly() -> Iterator[None]:
    """Surround the imports of a run, which make many objects that last and little garbage."""
    gc.disable()
    if "numpy" not in sys.modules:
        # A run gives BLAS one thread, and idle ones would spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import numpy as np

    # SciPy copies every name of NumPy, and so would load these, which neither uses in a run.
    unused = {"f2py", "testing"} - set(vars(np))
    vars(np).update(dict.fromkeys(unused))
    try:
        yield
    finally:
        for name in unused:
            if vars(np)[name] is None:
                delattr(np, name)
        gc.freeze()
        gc.enable()
