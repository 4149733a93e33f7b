"""`hdmc retry`, `hold` and `cancel`."""

import errno
import shutil
from unittest.mock import Mock

import pytest

from hdmc.service.inbox import control
from hdmc.tasks import pipeline
from hdmc.tasks.pipeline import run_directly
from hdmc_core import InputError
from tests.service_fixtures import finished


def test_a_hold_outlasts_changes_and_the_cache(cli, site, desk):
    desk.scan()
    site.drop("50% dose")
    assert cli("hold", site.root, "50% dose/").status == 0
    site.drop("50% dose", seed=1)
    shutil.rmtree(site.root / ".hdmc")
    assert (desk.scan(), desk.lines()) == ({}, [("50% dose", "held")])
    assert cli("retry", site.root, "50% dose").status == 0
    assert desk.scan() == {"50% dose": "done"}


@pytest.mark.parametrize("is_scanned_between", [True, False])
def test_a_cancellation_lasts_until_the_batch_changes(cli, site, desk, is_scanned_between):
    site.drop("one")
    desk.intake().pending()
    assert cli("cancel", site.root, "one").status == 0
    if is_scanned_between:
        (site.inbox / "notes.txt").touch()
        assert (desk.scan(), desk.lines()) == ({}, [("one", "cancelled")])
    site.drop("one", seed=1)
    assert desk.scan() == {"one": "done"}


def test_a_running_batch_stops_after_its_stage_and_resumes_on_retry(site, desk, monkeypatch):
    site.drop("one")
    perform, performed = pipeline.perform, []

    def cancelling(stage, *rest):
        performed.append(stage.name)
        control.cancel(site.root, "one")
        return perform(stage, *rest)

    monkeypatch.setattr(pipeline, "perform", cancelling)
    assert (desk.scan(run_directly), desk.scan()) == ({"one": "cancelled"}, {})
    ticket = desk.intake().ticket("one")
    control.retry(site.root, "one")
    assert desk.intake().ticket("one") != ticket
    desk.scan(run_directly)
    assert performed == ["ingest", "validate"]


@pytest.mark.parametrize("hook", ["is_cancelled", "was_cancelled"])
def test_a_cancelled_flow_run_stays_cancelled(site, desk, hook):
    site.drop("one")
    assert desk.scan(pytest.fail, **{hook: lambda *_: True}) == {"one": "cancelled"}
    assert (desk.scan(), desk.lines()) == ({}, [("one", "cancelled")])
    control.retry(site.root, "one")
    assert desk.scan() == {"one": "done"}


def test_a_failed_or_archived_batch_is_retried_and_a_done_one_is_not(cli, site, desk):
    site.drop("one")
    assert desk.scan(Mock(side_effect=InputError("Bad."))) == {"one": "failed"}
    assert cli("retry", site.root, "one").status == 0
    assert (desk.lines(), desk.scan()) == ([("one", "queued")], {"one": "done"})
    assert [cli(order, site.root, "one").status for order in ("retry", "cancel")] == [2, 2]
    shutil.rmtree(finished(site.root)[0])
    assert cli("retry", site.root, "one").status == 0
    assert desk.scan() == {"one": "done"}


@pytest.mark.parametrize("order", ["retry", "hold", "cancel"])
def test_a_mistyped_name_is_refused(cli, site, desk, order):
    site.drop("liver")
    desk.intake().pending()
    result = cli(order, site.root, "livre")
    assert result.status == 2 and "Did you mean 'liver'?" in result.err


def test_the_same_contents_stay_cancelled_however_they_come_again(site, desk):
    site.drop("one")
    desk.intake().pending()
    control.cancel(site.root, "one")
    (site.inbox / "one/matrix.csv").touch()
    assert desk.scan() == {}
    (site.inbox / "one/matrix.csv").rename(site.inbox / "one/matrix.part")
    assert desk.scan() == {}
    (site.inbox / "one/matrix.part").rename(site.inbox / "one/matrix.csv")
    shutil.rmtree(site.root / ".hdmc")
    assert (desk.scan(), desk.lines()) == ({}, [("one", "cancelled")])
    (site.inbox / "one/hdmc.yaml").write_text("alpha: 0.01\n")
    assert desk.scan() == {"one": "done"}


@pytest.mark.parametrize(
    ("failing", "holds"),
    [("inbox.ledger.write_with_folder", True), ("history.log.History._extend", False)],
)
def test_on_a_full_disk_hold_says_whether_it_holds(cli, site, desk, monkeypatch, failing, holds):
    desk.scan()
    site.drop("one")
    with monkeypatch.context() as patch:
        patch.setattr(f"hdmc.service.{failing}", Mock(side_effect=OSError(errno.ENOSPC, "Full")))
        result = cli("hold", site.root, "one")
    assert (result.status == 0, "has no effect" in result.err) == (holds, not holds)
    assert desk.scan() == ({} if holds else {"one": "done"})
