"""The type checker sees across the links in `hdmc/`."""

import subprocess
import sys

import pytest

from tests.support import ROOT

PLANTED = """
def planted() -> None:
    from hdmc.storage.store import read_manifest
    read_manifest(1)
"""


@pytest.mark.slow
def test_mypy_catches_a_wrong_argument_to_another_layer(tmp_path):
    """mypy reads the shadow file in place of the real one, so the checkout is not touched."""
    victim, shadow = "hdmc/flows/launch.py", tmp_path / "launch.py"
    shadow.write_text((ROOT / victim).read_text() + PLANTED)
    result = subprocess.run(
        [sys.executable, "-m", "mypy", "--shadow-file", victim, shadow],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    errors = [line for line in result.stdout.splitlines() if line.startswith(victim)]
    assert len(errors) == 1, result.stdout
    assert '"read_manifest"' in errors[0]
    assert errors[0].endswith("[arg-type]")
