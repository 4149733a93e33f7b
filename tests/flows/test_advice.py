"""The advice on a temporary server is given once, and only where it applies."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

from hdmc.flows.server.advice import advice_after


def run(working, total):
    start = datetime.now(UTC)
    stages = [SimpleNamespace(seconds=working)]
    return SimpleNamespace(stages=stages, created=start, finished=start + timedelta(seconds=total))


def test_the_advice_comes_once_when_the_server_dominates(tmp_path):
    with temporary_settings({PREFECT_HOME: tmp_path}, restore_defaults=[PREFECT_API_URL]):
        with temporary_settings({PREFECT_API_URL: "http://127.0.0.1:1/api"}):
            assert advice_after(run(2, 12)) is None
        assert advice_after(run(60, 70)) is None
        assert "--direct" in advice_after(run(2, 12))
        assert advice_after(run(2, 12)) is None
