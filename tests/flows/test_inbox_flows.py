"""The inbox's flows, stopped and misnamed, against one real server on loopback."""

import os
import signal
import subprocess
import sys

import pytest

from hdmc.flows.server.lifecycle import own_server
from hdmc.service.inbox import control
from hdmc.service.inbox.ledger import Ledger
from tests.flows.test_prefect import events, flow_runs, post
from tests.support import command, wait_for

pytestmark = pytest.mark.xdist_group("prefect")

# Every stage waits for the file `go`, after writing `started`.
_SLOW = """
import pathlib, time
from hdmc._cli import main
from hdmc.tasks import pipeline
perform = pipeline.perform
def slow(*arguments):
    pathlib.Path("started").touch()
    while not pathlib.Path("go").exists():
        time.sleep(0.05)
    return perform(*arguments)
pipeline.perform = slow
main()
"""


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    from prefect.settings import PREFECT_HOME, temporary_settings

    home = tmp_path_factory.mktemp("prefect")
    with pytest.MonkeyPatch.context() as patch, temporary_settings({PREFECT_HOME: home}):
        patch.setenv("PREFECT_HOME", str(home))
        with own_server(temporary=False) as (address, _):
            yield address


@pytest.fixture
def slow_scan(site, url, tmp_path):
    """A scan through Prefect that is in the first stage of the batch `one`."""
    site.drop("one")
    arguments = [sys.executable, "-P", "-c", _SLOW, *map(str, site.scan)]
    with subprocess.Popen(arguments, cwd=tmp_path, env=site.env | {"PREFECT_API_URL": url}) as scan:
        try:
            wait_for((tmp_path / "started").exists, "the first stage", 300)
            yield scan
        finally:
            scan.kill()


def own_runs(url, site, flow):
    return [run for run in flow_runs(url, flow) if run["parameters"]["root"] == str(site.root)]


def states(url, site):
    runs = [*own_runs(url, site, "hdmc-scan"), *own_runs(url, site, "hdmc-batch")]
    return [run["state_type"] for run in runs]


def lines(site):
    return [(entry.batch, entry.state) for entry in Ledger(site.root).entries()]


def in_this_process(url):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    return temporary_settings({PREFECT_API_URL: url})


def test_a_scan_ended_by_sigterm_is_marked_crashed(site, url, slow_scan):
    slow_scan.send_signal(signal.SIGTERM)
    slow_scan.wait(120)
    assert states(url, site) == ["CRASHED", "CRASHED"]
    assert lines(site) == [("one", "interrupted")]


def test_a_scan_that_could_not_say_so_is_marked_crashed_by_the_next(site, url, slow_scan):
    from hdmc.flows.inbox import scan_inbox

    slow_scan.kill()
    slow_scan.wait(120)
    assert states(url, site) == ["RUNNING", "RUNNING"]
    (site.inbox / "one/matrix.csv").unlink()
    with in_this_process(url):
        scan_inbox(str(site.inbox), str(site.root))
    assert sorted(states(url, site)) == ["COMPLETED", "CRASHED", "CRASHED", "FAILED"]
    assert not list(site.root.glob(".*.partial"))


def test_a_cancelled_flow_run_stops_and_stays_cancelled(site, url, slow_scan, tmp_path):
    (run,) = own_runs(url, site, "hdmc-batch")
    post(url, f"flow_runs/{run['id']}/set_state", {"state": {"type": "CANCELLING"}})
    (tmp_path / "go").touch()
    assert slow_scan.wait(120) == 0
    assert states(url, site) == ["COMPLETED", "CANCELLED"]
    assert lines(site) == [("one", "cancelled")]


@pytest.mark.parametrize(
    ("history", "state"),
    [
        (["SCHEDULED", "CANCELLED"], "cancelled"),
        (["PENDING", "RUNNING", "CANCELLING", "CANCELLED"], "cancelled"),
        (["PENDING", "RUNNING", "CANCELLED"], "failed"),  # as a runner that shuts down leaves it
    ],
)
def test_an_earlier_flow_run_counts_if_cancelled_on_request(site, url, history, state):
    from hdmc.flows.inbox import scan_inbox

    (site.drop("one") / "matrix.csv").unlink()
    earlier = {
        "flow_id": post(url, "flows/", {"name": "hdmc-batch"})["id"],
        "parameters": {"root": str(site.root), "batch": "one"},
        "state": {"type": history[0]},
    }
    run = post(url, "flow_runs/", earlier)
    for step in history[1:]:
        post(url, f"flow_runs/{run['id']}/set_state", {"state": {"type": step}, "force": True})
    with in_this_process(url):
        assert [outcome.state for outcome in scan_inbox(str(site.inbox), str(site.root))] == [state]
        control.retry(site.root, "one")
        assert scan_inbox(str(site.inbox), str(site.root))[0].state == "failed"


def test_a_name_that_is_no_text_and_a_missing_folder_emit_failed(site, url):
    from hdmc.flows.inbox import BatchError, analyze_batch

    site.drop(os.fsdecode(b"caf\xe9"))
    (site.drop("later") / "matrix.csv").unlink()
    scan = subprocess.run(
        command(*site.scan), env=site.env | {"PREFECT_API_URL": url}, capture_output=True
    )
    assert (scan.returncode, scan.stderr.count(b": failed")) == (0, 2), scan.stderr
    with in_this_process(url), pytest.raises(BatchError, match="has no batch"):
        analyze_batch(str(site.inbox), str(site.root), "missing")
    names = {"caf\ufffd", "later", "missing"}
    wait_for(lambda: names <= set(events(url, "hdmc.batch.failed")), "the events")
