"""Prefect retries a stage only for a fault that may pass."""

import subprocess
import sys

import pytest

from tests.support import write_study

pytestmark = pytest.mark.xdist_group("prefect")

# The first task `covariance` meets an I/O error, and every attempt at `global` a full disk.
_FLAKY_DISK = """
import errno
from hdmc._cli import main
from hdmc.storage.workspace import Workspace
record, attempts = Workspace.record, []
def flaky(self, stage, **order):
    if stage.name == "covariance" and not stage.prefect_task_run_id:  # leave it to the flow
        raise OSError(errno.EIO, "Input/output error")
    attempts.append(stage.name)
    with open("attempts", "w") as log:
        print(*attempts, file=log)
    if stage.name == "covariance" and attempts.count("covariance") == 1:
        raise OSError(errno.EIO, "Input/output error")
    if stage.name == "global":
        raise OSError(errno.ENOSPC, "No space left on device")
    record(self, stage, **order)
Workspace.record = flaky
main()
"""


def test_an_io_error_is_retried_and_a_full_disk_is_not(site, tmp_path):
    write_study(tmp_path)
    arguments = ["run", "matrix.csv", "--samples", "samples.csv", "--group", "group", "--out", "r"]
    result = subprocess.run(
        [sys.executable, "-P", "-c", _FLAKY_DISK, *arguments],
        cwd=tmp_path,
        env=site.env,
        capture_output=True,
        text=True,
        timeout=400,
    )
    attempts = (tmp_path / "attempts").read_text().split()
    assert attempts[-5:] == ["covariance", "covariance", "features", "feature_tests", "global"]
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
