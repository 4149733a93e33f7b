"""Notifications and the heartbeat, through `hdmc scan`."""

import shutil
import signal
import subprocess
import sys

import pytest

from tests.service_fixtures import finished

_DIES_BEFORE_SENDING = """
import os, signal
from hdmc._cli import main
from hdmc.service.oversight.channels import Channel
Channel.send = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@pytest.mark.slow
def test_a_kill_between_finishing_and_sending_loses_no_message(cli, site, hook, mail):
    (site.drop("50% dose") / "hdmc.yaml").write_text("submitter: ann@lab.example\n")
    (site.drop("bad") / "matrix.csv").write_text("gene,s00,s01\ng1,1,oops\n")
    scan = [*map(str, site.scan), "--direct", "--notify", hook.url, "--notify", mail.url]
    scan += ["--notify-domain", "lab.example"]
    killed = subprocess.run([sys.executable, "-P", "-c", _DIES_BEFORE_SENDING, *scan], check=False)
    assert killed.returncode == -signal.SIGKILL
    (run,) = finished(site.root)
    assert hook.received == mail.received == []

    for _ in range(2):
        shutil.rmtree(site.root / ".hdmc")
        assert cli(*scan).status == 0
        told = {payload["title"]: payload["message"] for payload in hook.received}
        assert len(hook.received) == 2
        assert told.keys() == {"hdmc: 50% dose is done", "hdmc: bad failed"}
        assert str(run / "report.html") in told["hdmc: 50% dose is done"]
        recipients = [received.to[0] for received in mail.received]
        staff = ["deputy@core.example", "operator@core.example"]
        assert sorted(recipients) == sorted([*staff * 2, "ann@lab.example"])
    assert not any(b"s3cret" in p.read_bytes() for p in site.root.rglob("*") if p.is_file())
    assert cli("status", site.root, "--min-free", 0).status == 0
