"""The options of `hdmc serve` become the scan's schedule. No server is started."""

from datetime import timedelta

import pytest

from hdmc.deployments import definitions, service


@pytest.fixture
def schedule_of(cli, site, monkeypatch):
    def invoke(*options):
        made = []

        def stop_once_defined(settings):
            made.extend(definitions.deployments(settings))
            raise SystemExit(0)

        monkeypatch.setattr(service, "deployments", stop_once_defined)
        assert cli("serve", site.inbox, "--out", site.root, *options).status == 0
        (scan,) = [entry.schedule for deployment in made for entry in deployment.schedules or ()]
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
