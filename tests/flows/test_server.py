"""One real Prefect server with a login, on loopback, shared by these tests."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from hdmc.flows.server import lifecycle
from tests.support import write_study

pytestmark = pytest.mark.xdist_group("prefect")
LOGIN = "operator:hunter2"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_SERVER_API_AUTH_STRING", LOGIN)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("home")))
        with lifecycle.own_server(temporary=True) as started:
            patch.undo()
            yield started


@contextmanager
def settings(url=None, login=None):
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    wanted = {PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: login}
    given = {name: value for name, value in wanted.items() if value}
    with temporary_settings(given, restore_defaults=set(wanted) - set(given)):
        yield


@pytest.fixture
def as_own_server(server, monkeypatch):
    """Commands that would start a server get the shared one."""

    @contextmanager
    def own_server(**_):
        yield server

    monkeypatch.setattr(lifecycle, "own_server", own_server)


@pytest.mark.parametrize("login", [None, "operator:wrong"])
@pytest.mark.parametrize("name", ["scan", "serve"])
def test_a_missing_or_wrong_login_names_the_variable(cli, site, server, name, login):
    site.drop("one")
    with settings(server[0], login):
        result = cli(name, site.inbox, "--out", site.root)
    assert (result.status, "PREFECT_API_AUTH_STRING" in result.err) == (1, True)
    assert not list(site.root.glob("failed/*"))


@pytest.mark.usefixtures("as_own_server")
def test_hdmcs_own_server_may_need_the_login_too(cli, tmp_path):
    write_study(tmp_path)
    result = cli("run", "matrix.csv", "--samples", "samples.csv", "--group", "group", "--out", "r")
    assert (result.status, "PREFECT_API_AUTH_STRING" in result.err) == (1, True)


def add_run(client, flow_name, days_ago):
    from prefect import flow
    from prefect.client.schemas.actions import ArtifactCreate
    from prefect.states import Scheduled

    when = datetime.now(UTC) - timedelta(days=days_ago)
    run = client.create_flow_run(
        flow(lambda: None, name=flow_name), state=Scheduled(scheduled_time=when)
    )
    client.create_artifact(ArtifactCreate(type="markdown", data="summary", flow_run_id=run.id))
    return run.id


@pytest.mark.usefixtures("as_own_server")
def test_only_hdmcs_old_flow_runs_are_forgotten(server):
    from prefect import get_client

    with settings(server[0], LOGIN), get_client(sync_client=True) as client:
        old = {add_run(client, name, 31) for name in ("hdmc-run", "hdmc-batch", "hdmc-scan")}
        kept = {add_run(client, "hdmc-batch", 29), add_run(client, "the user's own", 400)}
        with lifecycle.prefect_server():  # a configured server is left alone
            pass
        assert {run.id for run in client.read_flow_runs()} >= old | kept
        with settings(None, LOGIN), lifecycle.prefect_server():
            pass
        assert {run.id for run in client.read_flow_runs()} & (old | kept) == kept
        assert {a.flow_run_id for a in client.read_artifacts()} & (old | kept) == kept


@pytest.mark.usefixtures("as_own_server")
@pytest.mark.parametrize(
    "internal",
    ["prefect.events.worker.EventsWorker", "prefect.logging.handlers.APILogWorker"],
)
def test_a_renamed_internal_of_prefect_fails_no_finished_run(monkeypatch, internal):
    with settings(None, LOGIN), lifecycle.prefect_server():
        monkeypatch.delattr(internal)
    with pytest.raises(ImportError):  # so the end of the block did meet the rename
        lifecycle._flush_workers()
