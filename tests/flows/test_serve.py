"""One `hdmc serve`, with its own server and a webhook, put through an operator's mishaps."""

import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.flows.servers import Serve, flow_runs, post, serving, webhook
from tests.service_fixtures import finished, make_site
from tests.support import ROOT, run_hdmc, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("serve")]

# While the file "full" exists, no run can put a file in place.
# While "stall" exists, a run waits as it sets up its workspace.
_MISHAPS = """
import errno, os, time
def mishaps(event, arguments):
    if event == "os.rename" and ".partial" in str(arguments[1]):
        if os.path.exists({full!r}):
            raise OSError(errno.ENOSPC, "No space left on device")
        while os.path.exists({stall!r}) and str(arguments[1]).endswith("state.json"):
            open({stalled!r}, "w").close()
            time.sleep(0.1)
sys.addaudithook(mishaps)
"""


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve")
    site = make_site(folder)
    flags = {name: folder / name for name in ("full", "stall", "stalled")}
    with (folder / "spy/sitecustomize.py").open("a") as hooks:
        hooks.write(_MISHAPS.format(**{k: str(v) for k, v in flags.items()}))
    with webhook() as (url, messages):
        site.env["HDMC_NOTIFY"] = url
        # No scheduled scan comes to the watcher's aid.
        with serving(site, "--every", 86400) as service:
            yield SimpleNamespace(site=site, service=service, messages=messages, **flags)


def wait_to_hear(messages, *words):
    wait_for(lambda: any(all(w in text for w in words) for text in messages), f"{words}", 400)


def test_it_goes_on_without_its_cache_and_logs_real_names(shared):
    site, service = shared.site, shared.service
    shutil.rmtree(site.root / ".hdmc", ignore_errors=True)
    odd = os.fsdecode(b"caf\xe9")
    site.drop("staged", seed=1, ready=False).rename(site.inbox / odd)
    (site.inbox / odd / "READY").touch()
    site.drop("50% dose", seed=2)
    service.wait_to_log("50% dose: queued.")
    service.wait_to_log("50% dose: done.")
    service.wait_to_log("caf\ufffd: queued.")
    service.wait_to_log("caf\ufffd: failed.")
    wait_to_hear(shared.messages, "50% dose", "report.html")
    assert "Traceback" not in service.log()


def test_a_crash_and_a_full_disk_are_logged_and_told_and_a_retry_is_queued(shared):
    site, service = shared.site, shared.service
    shared.stall.touch()
    site.drop("crashing", seed=3)
    wait_for(shared.stalled.exists, "the run to begin", 400)
    service.kill_flow_runs()
    shared.stall.unlink()
    service.wait_to_log("crashing: interrupted. Its flow run crashed.")
    wait_to_hear(shared.messages, "crashing", "interrupted")

    shared.full.touch()
    site.drop("large", seed=4)
    service.wait_to_log("No space left on device")
    shared.full.unlink()
    assert service.log().count("large: queued.") == 1
    for batch in ("large", "crashing"):
        assert run_hdmc("retry", site.root, batch).returncode == 0
        service.wait_to_log(f"{batch}: done.")


def test_a_flow_run_that_is_cancelled_before_it_begins_stays_cancelled(shared):
    site, service = shared.site, shared.service
    runner = service.runner()
    runner.suspend()
    try:
        site.drop("unwanted", seed=5)
        service.wait_to_log("unwanted: queued.")
        (run,) = [r for r in flow_runs(service.url, "hdmc-batch") if r["name"] == "unwanted"]
        post(service.url, f"flow_runs/{run['id']}/set_state", {"state": {"type": "CANCELLED"}})
    finally:
        runner.resume()
    service.wait_to_log("unwanted: cancelled.")
    assert run_hdmc(*site.scan, "--direct").returncode == 0
    assert not finished(site.root, "unwanted")


def test_the_manuals_event_arrives_from_another_prefect_home(shared, tmp_path):
    site, service = shared.site, shared.service
    site.drop("001", seed=6, ready=False)
    manual = (ROOT / "docs/prefect.md").read_text()
    snippet = manual.partition("```python\n")[2].partition("```")[0]
    env = site.env | {"PREFECT_HOME": str(tmp_path), "PREFECT_API_URL": service.url}
    subprocess.run([sys.executable, "-P", "-c", snippet], env=env, check=True, timeout=400)
    service.wait_to_log("001: done.")


def test_a_second_serve_under_the_same_name_is_refused_and_harms_nothing(shared, tmp_path):
    other, url = make_site(tmp_path), shared.service.url
    env = other.env | {"PREFECT_API_URL": url}
    result = run_hdmc("serve", other.inbox, "--out", other.root, env=env)
    assert (result.returncode, "--name" in result.stderr) == (2, True)
    first = [d for d in post(url, "deployments/filter", {}) if d["name"] == "inbox"]
    assert [(d["parameters"]["root"], d["paused"]) for d in first] == [
        (str(shared.site.root), False)
    ] * 2


def test_a_named_serve_resumes_its_batch_after_a_kill_and_after_a_stop(shared, tmp_path):
    site = make_site(tmp_path)
    site.env = shared.site.env | {"PREFECT_API_URL": shared.service.url, "HDMC_NOTIFY": ""}
    options = "--name", "second", "--every", 86400
    site.drop("resumed", seed=7)
    shared.stall.touch()
    for how in (signal.SIGKILL, signal.SIGTERM):
        shared.stalled.unlink(missing_ok=True)
        service = Serve(site, *options)
        try:
            wait_for(shared.stalled.exists, "the run to begin", 400)
        finally:
            service.stop(how)
    shared.stall.unlink()
    runs = [r for r in flow_runs(shared.service.url, "hdmc-batch") if r["name"] == "resumed"]
    assert [run["state_type"] for run in runs] == ["CRASHED"] * 2
    with serving(site, *options) as service:
        service.wait_to_log("resumed: done.")


def test_the_webhooks_password_stays_in_the_one_process(shared):
    site, service = shared.site, shared.service
    assert shared.messages
    for process in service.descendants():
        assert "hunter2" not in repr((process.cmdline(), process.environ()))
    for path in site.inbox.parent.rglob("*"):  # the log, the root and Prefect's database
        assert not path.is_file() or b"hunter2" not in path.read_bytes(), path
    assert site.hosts() - {"::1"} == {"127.0.0.1"}  # urllib3 binds ::1 to see if IPv6 works
