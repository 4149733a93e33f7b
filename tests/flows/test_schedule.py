"""The options of `hdmc serve` become the deployments' settings. No server is started."""

from datetime import timedelta
from unittest.mock import Mock
from uuid import uuid4

import pytest

from hdmc.deployments import definitions, service
from hdmc.deployments.registration import drop_late_runs


@pytest.fixture
def deployments_of(cli, site, monkeypatch):
    def invoke(*options):
        made = []

        def stop_once_defined(settings):
            made.extend(definitions.deployments(settings))
            raise SystemExit(0)

        monkeypatch.setattr(service, "deployments", stop_once_defined)
        assert cli("serve", site.inbox, "--out", site.root, *options).status == 0
        return made

    return invoke


@pytest.fixture
def schedule_of(deployments_of):
    def invoke(*options):
        (scan,) = [entry.schedule for d in deployments_of(*options) for entry in d.schedules or ()]
        return scan

    return invoke


def test_cron_replaces_the_interval(schedule_of):
    assert schedule_of("--every", 60).interval == timedelta(seconds=60)
    assert schedule_of("--cron", "0 3 * * 1").cron == "0 3 * * 1"


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--cron", "nightly"), "--cron 'nightly'"), (("--cron", "0 3 * * *", "--every", 5), "both")],
)
def test_a_bad_schedule_is_refused(cli, site, options, message):
    result = cli("serve", site.inbox, "--out", site.root, *options)
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("options", "threads"),
    [((), 8), (("--limit", 5), 3), (("--limit", 20), 1), (("--threads", 7), 7)],
)
def test_concurrent_runs_share_the_cores(deployments_of, monkeypatch, options, threads):
    monkeypatch.setattr("dask.system.CPU_COUNT", 16)
    assert [d.parameters["operation"]["threads"] for d in deployments_of(*options)] == [threads] * 2


def test_the_cluster_and_the_limits_reach_both_flows_and_the_secrets_do_not(deployments_of):
    made = deployments_of(
        *("--scheduler", "tcp://127.0.0.1:1", "--threads", 3, "--time-limit", "1.5h"),
        *("--memory-limit", "2GiB", "--notify", "json://me:hunter2@127.0.0.1:1/"),
    )
    expected = {"scheduler": "tcp://127.0.0.1:1", "threads": 3}
    expected |= {"wait_for_workers": None, "sign": None, "time_limit": 5400, "memory_limit": 2**31}
    assert [deployment.parameters["operation"] for deployment in made] == [expected] * 2
    assert "hunter2" not in repr(made)


@pytest.mark.parametrize("name", ["serve", "scan"])
@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("--time-limit", text) for text in ("soon", "0", "-5m", "2 fortnights", "", "h")),
        *(("--memory-limit", text) for text in ("8", "lots", "GB", "8 bushels", "1e999")),
        ("--scheduler", "head"),
    ],
)
def test_a_bad_limit_or_address_is_refused_before_any_write(cli, site, name, option, value):
    result = cli(name, site.inbox, "--out", site.root, option, value)
    assert (result.status, option in result.err) == (2, True)
    assert not site.root.exists()


def test_of_the_scans_that_are_late_only_the_first_waits():
    runs = [Mock(id=i, auto_scheduled=i != 1, expected_start_time=i) for i in (3, 1, 2, 4)]
    client = Mock(**{"read_flow_runs.return_value": runs})
    drop_late_runs(client, uuid4())
    assert [call.args for call in client.delete_flow_run.mock_calls] == [(3,), (4,)]
