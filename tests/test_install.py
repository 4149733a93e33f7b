"""The product as a user installs it, outside the checkout."""

import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_demo_runs_beside_a_users_own_tasks_module(site, tmp_path, source):
    """Installs the committed tree and its dependencies, so it needs a package index."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    pip, target = [tmp_path / "env/bin/pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, target], check=True)
        (target,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", target], check=True)
    (tmp_path / "tasks.py").write_text("raise SystemExit('the wrong tasks')")
    subprocess.run(
        [tmp_path / "env/bin/python", "-m", "hdmc", "demo"], cwd=tmp_path, env=site.env, check=True
    )
    assert "The 4 groups differ" in (tmp_path / "hdmc-demo/report.html").read_text()
