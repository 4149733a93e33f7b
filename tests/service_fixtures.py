import os
import sys
from types import SimpleNamespace

import pytest

from tests.support import write_study

_KILLER = """
import os, signal, sys
from hdmc._cli import main
from hdmc.storage.workspace import Workspace
record, victim = Workspace.record, sys.argv.pop(1)
def dying(self, stage, **order):
    if stage.name == victim:
        for path in stage.wrote:
            os.truncate(self.folder / path, 10)
        os.kill(os.getpid(), signal.SIGKILL)
    record(self, stage, **order)
Workspace.record = dying
main()
"""
_SPY = """
import sys
def spy(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.bind", "socket.getaddrinfo"):
        host = arguments[0] if event.endswith("info") else arguments[1]
        with open({log!r}, "a") as log:
            print(host[0] if isinstance(host, tuple) else host, file=log)
sys.addaudithook(spy)
"""


def killed_during(stage, *arguments):
    """A command line whose process dies with that stage's files half written."""
    return [sys.executable, "-P", "-c", _KILLER, stage, *map(str, arguments)]


def finished(root, batch="*"):
    return sorted(path.parent for path in root.glob(f"{batch}-*/manifest.json"))


@pytest.fixture
def site(tmp_path):
    return make_site(tmp_path)


def make_site(tmp_path):
    """An inbox, an output root, and an environment in which every socket's host is logged."""
    inbox, spy = tmp_path / "inbox", tmp_path / "spy"
    inbox.mkdir()
    spy.mkdir()
    (inbox / "hdmc.yaml").write_text("group: group\nsettle: 600\n")
    (spy / "sitecustomize.py").write_text(_SPY.format(log=str(spy / "hosts")))

    python_path = os.pathsep.join(filter(None, [str(spy), os.environ.get("PYTHONPATH")]))

    def drop(batch, seed=0, ready=True):
        write_study(inbox / batch, seed=seed)
        if ready:
            (inbox / batch / "READY").touch()
        return inbox / batch

    return SimpleNamespace(
        inbox=inbox,
        root=tmp_path / "root",
        scan=("scan", inbox, "--out", tmp_path / "root"),
        drop=drop,
        env=os.environ | {"PYTHONPATH": python_path, "PREFECT_HOME": str(tmp_path / "prefect")},
        hosts=lambda: set((spy / "hosts").read_text().split()),
    )
