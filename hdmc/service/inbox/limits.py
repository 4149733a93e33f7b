"""Holding a batch to the operator's limits on time and memory.

Compiled code cannot be interrupted, so limited work runs in a process of its own, which is killed
if it goes over. That process is this module, run as a program.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import psutil

from hdmc.service.inbox.operation import Operation
from hdmc.storage.failures import machine_error
from hdmc_core import InputError

Result = TypeVar("Result")
# A process fills about 1 GB a second, so it passes the limit by some 50 MB before it is stopped.
_MEASURE_SECONDS = 0.05
# Asking about a cancellation may take a request to Prefect's server.
_CHECKPOINT_SECONDS = 2.0


@dataclass(frozen=True)
class Limits:
    """The limits on one attempt at a batch. `checkpoint` raises if the work should stop."""

    operation: Operation
    checkpoint: Callable[[], None]
    started: float = field(default_factory=time.monotonic)

    @property
    def are_set(self) -> bool:
        return bool(self.operation.time_limit or self.operation.memory_limit)

    def call(self, work: Callable[[], Result]) -> Result:
        """Return `work()`, which must pickle. Going over a limit is an `InputError`."""
        if not self.are_set:
            return work()
        with tempfile.TemporaryDirectory(prefix="hdmc-limited-") as folder:
            question, answer = Path(folder, "work"), Path(folder, "answer")
            question.write_bytes(pickle.dumps(work))
            command = [sys.executable, "-P", "-m", __name__, str(question), str(answer)]
            with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as child:
                try:
                    self._watch(child)
                finally:
                    child.kill()
            if child.returncode == -signal.SIGTERM:
                raise InterruptedError("the analysis was told to stop")
            if child.returncode:
                raise MemoryError(f"the analysis died with status {child.returncode}")
            result: Result | Exception = pickle.loads(answer.read_bytes())
        if isinstance(result, Exception):
            raise result
        return result

    def _watch(self, child: subprocess.Popen[bytes]) -> None:
        process = psutil.Process(child.pid)
        last_checkpoint = time.monotonic()
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self._require_within(process.memory_info().rss)
            if time.monotonic() - last_checkpoint > _CHECKPOINT_SECONDS:
                self.checkpoint()
                last_checkpoint = time.monotonic()
            time.sleep(_MEASURE_SECONDS)

    def _require_within(self, resident_bytes: int) -> None:
        seconds, most_bytes = self.operation.time_limit, self.operation.memory_limit
        mend = "Raise it and use hdmc retry, or analyse the batch with hdmc run."
        if seconds and time.monotonic() - self.started > seconds:
            raise InputError(f"The batch went over the time limit of {seconds:,g} s. {mend}")
        if most_bytes and resident_bytes > most_bytes:
            limit = f"{most_bytes / 1e6:,.0f} MB"
            raise InputError(f"The batch went over the memory limit of {limit}. {mend}")


def _for_the_parent(error: Exception) -> Exception:
    """Restate an error as a plain one of the same fault, since pickling loses its causes."""
    cause = machine_error(error)
    if isinstance(cause, OSError):
        return OSError(str(cause))
    if cause is not None:
        return MemoryError(str(cause))
    if isinstance(error, InputError):
        return InputError(str(error))
    restated = RuntimeError(repr(error))
    restated.add_note("".join(traceback.format_exception(error)))
    return restated


def _exit_with_parent() -> None:
    """Wait for standard input to close, as it does however the parent ends."""
    os.read(0, 1)
    os._exit(1)


def _answer(question: Path, answer: Path) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        result = pickle.loads(question.read_bytes())()
    except Exception as error:
        result = _for_the_parent(error)
    answer.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _answer(*map(Path, sys.argv[1:]))
