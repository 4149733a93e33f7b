"""A second process for one run. Threads cannot share work that is mostly Python's."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from hdmc.storage.memory import sharing_reads

# From Linux's prctl.h: the signal that a process gets when its parent dies
_SET_PARENT_DEATH_SIGNAL = 1


def _serve(pipe: Connection, parent: int, modules: Sequence[str]) -> None:
    """Answer calls until one fails. The parent then makes that call itself, and has its error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    with suppress(BaseException), sharing_reads():
        for module in modules:
            import_module(module)
        while os.getppid() == parent:
            function, arguments = pipe.recv()
            pipe.send(function(*arguments))


class Helper:
    """A fork of this process, which first imports `modules`. It never outlives its parent."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        forking = multiprocessing.get_context("fork")
        self._pipe, theirs = forking.Pipe()
        self._process = forking.Process(target=_serve, args=(theirs, os.getpid(), modules))
        with theirs:
            self._process.start()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function there. Raises ChildProcessError if it fails, or the helper has gone."""
        try:
            self._pipe.send((function, arguments))
            return self._pipe.recv()
        except (EOFError, OSError) as error:
            raise ChildProcessError from error

    def close(self) -> None:
        self._process.kill()
        self._process.join()


@contextmanager
def forked_helper(modules: Sequence[str]) -> Iterator[Helper | None]:
    """A helper, if there is a core for it and a fork is safe: on Linux, before any thread."""
    helper = None
    if sys.platform == "linux" and threading.active_count() == 1 < len(os.sched_getaffinity(0)):
        with suppress(OSError):  # a limit on processes
            helper = Helper(modules)
    with closing(helper) if helper else nullcontext():
        yield helper
