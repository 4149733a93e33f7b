"""The product as a user installs it, outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("install")

LINKED = ["schemas", "tasks", "flows", "deployments"]
USERS_TASKS = "raise SystemExit('the wrong tasks')"


def product_files():
    """Every file of the product, by the path that it is installed under."""
    places = {"hdmc": "", "hdmc_core": ""} | dict.fromkeys(LINKED, "hdmc/")
    return {
        prefix + path.relative_to(ROOT).as_posix()
        for folder, prefix in places.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The sdist, and the wheel made from it. A copy is built, so no stale build/ can help."""
    source, out = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("dist")
    for folder in ["hdmc", "hdmc_core", *LINKED]:
        shutil.copytree(ROOT / folder, source / folder, symlinks=True)
    for name in ["pyproject.toml", "README.md", "LICENSE"]:
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", out, source],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    (sdist,), (wheel,) = out.glob("*.tar.gz"), out.glob("*.whl")
    return sdist, wheel


def test_the_sdist_and_the_wheel_hold_every_file(built):
    with tarfile.open(built[0]) as sdist, zipfile.ZipFile(built[1]) as wheel:
        in_sdist = {member.name.partition("/")[2] for member in sdist if member.isfile()}
        in_wheel = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert "hdmc/report/templates/report.html.j2" in in_wheel
    assert in_wheel == product_files()
    assert in_sdist >= product_files()


def test_the_wheel_runs_the_demo_beside_a_users_own_tasks_module(built, site, tmp_path):
    env = tmp_path / "env"
    venv.create(env, symlinks=True)
    python = env / "bin/python"
    site.env.pop("PYTHONPATH")  # it may lead to the checkout
    install = ["install", "--quiet", "--no-deps", "--no-index", built[1]]
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", python, *install], env=site.env, check=True
    )
    # Borrow this environment's dependencies. Python does not read the .pth files of a folder
    # that is added so, which leaves the editable checkout out of reach.
    (packages,) = env.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    (tmp_path / "tasks.py").write_text(USERS_TASKS)

    def output(*arguments):
        return subprocess.check_output(arguments, cwd=tmp_path, env=site.env, text=True)

    for module in ["hdmc_core", "hdmc", *(f"hdmc.{name}" for name in LINKED)]:
        origin = output(python, "-c", f"import {module}; print({module}.__file__)")
        assert Path(origin.strip()).resolve().is_relative_to(packages.resolve())
    assert "demo" in output(env / "bin/hdmc", "--help")
    output(python, "-m", "hdmc", "demo")  # -m puts the user's folder first on the path
    assert "The 4 groups differ" in (tmp_path / "hdmc-demo/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_declared_dependencies_are_enough_for_the_demo(site, tmp_path, source):
    """Installs the committed tree and its dependencies, so it needs a package index."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    pip, target = [tmp_path / "env/bin/pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, target], check=True)
        (target,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", target], check=True)
    (tmp_path / "tasks.py").write_text(USERS_TASKS)
    subprocess.run(
        [tmp_path / "env/bin/python", "-m", "hdmc", "demo"], cwd=tmp_path, env=site.env, check=True
    )
    assert "The 4 groups differ" in (tmp_path / "hdmc-demo/report.html").read_text()
