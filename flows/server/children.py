"""Helper processes that never outlive the process that started them."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

# Only the process that the operator started sends notifications.
_SECRETS = ("HDMC_NOTIFY",)


def _end_group(leader: subprocess.Popen[bytes], grace: float) -> None:
    """Ask a process group to end, and kill what is left of it after `grace` seconds."""
    deadline = time.monotonic() + grace
    with suppress(ProcessLookupError, PermissionError):  # the group is empty
        os.killpg(leader.pid, signal.SIGTERM)
        try:
            while time.monotonic() < deadline:
                leader.poll()  # until it is collected, it counts as a member
                os.killpg(leader.pid, 0)
                time.sleep(0.05)
        finally:
            os.killpg(leader.pid, signal.SIGKILL)


@contextmanager
def child(
    module: str, *arguments: str, env: Mapping[str, str], grace: float = 5, **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a module in a process group of its own, and end the whole group afterwards."""
    command = [sys.executable, "-P", "-m", module, *arguments]
    env = {name: value for name, value in env.items() if name not in _SECRETS}
    with subprocess.Popen(
        command, env=env, stdin=subprocess.PIPE, start_new_session=True, **options
    ) as process:
        try:
            yield process
        finally:
            _end_group(process, grace)


def die_with_parent() -> None:
    """Call first in a `child`. Its standard input closes however the parent ends."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.killpg(0, signal.SIGKILL)

    if os.getpgrp() == os.getpid():
        threading.Thread(target=watch, daemon=True).start()
