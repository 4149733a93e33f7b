"""Notifications, as a mail server and a webhook on loopback receive them."""

import errno
import logging
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from hdmc.service.inbox.entry import Entry
from hdmc.service.inbox.ledger import Ledger
from hdmc.service.oversight import notifier, receipts
from hdmc.service.oversight import watch as watching
from hdmc.service.oversight.messages import about_batch, fitted
from hdmc.service.oversight.watch import Watch
from hdmc_core import InputError
from tests.support import wait_for


@pytest.fixture
def service(tmp_path, monkeypatch):
    """A root whose ledger the test writes, and a clock for the delays that the test moves."""
    self = SimpleNamespace(root=tmp_path / "root", entries=[], log=[], now=0)
    monkeypatch.setattr(Ledger, "entries", lambda _: self.entries[::-1])
    monkeypatch.setattr(receipts, "time", SimpleNamespace(monotonic=lambda: self.now))

    def end(batch, state="done", **fields):
        key = f"{len(self.entries):016x}"
        entry = Entry(batch, state, datetime.now(UTC), "They differ.", [], "x/report.html", key)
        self.entries.append(entry._replace(**fields))

    self.end = end
    self.start = lambda *urls, domains=(): Watch.start(self.root, urls, domains, self.log.append)
    return self


def titles(hook):
    return [payload["title"].removeprefix("hdmc: ") for payload in hook.received]


def test_each_end_is_told_once_and_history_never(service, hook):
    service.end("earlier")
    watch = service.start(hook.url)
    service.end("good", warnings=["Sample s1 is odd."])
    service.end("bad", "failed", verdict="Line 2 is no number.", link="failed/bad.txt")
    service.end("slow", "running")
    watch.scanned([])
    watch.deliver()
    shutil.rmtree(service.root / ".hdmc")
    watch.deliver()
    service.start(hook.url).deliver()
    assert titles(hook) == ["good is done", "bad failed"]
    good, bad = (payload["message"] for payload in hook.received)
    assert "They differ." in good and "Sample s1 is odd." in good
    assert str(service.root / "x/report.html") in good
    assert "Line 2 is no number." in bad and str(service.root / "failed/bad.txt") in bad


def test_archiving_a_run_neither_repeats_nor_loses_its_message(service, hook):
    watch = service.start(hook.url)
    service.end("told")
    watch.deliver()
    service.end("untold")
    service.entries[:] = [entry._replace(state="archived", link="") for entry in service.entries]
    watch.deliver()
    assert titles(hook) == ["told is done", "untold is done"]


def test_a_failure_after_a_retry_is_told_again(service, hook):
    watch = service.start(hook.url)
    service.end("bad", "failed")
    watch.deliver()
    service.entries[0] = service.entries[0]._replace(time=datetime.now(UTC) + timedelta(minutes=1))
    watch.deliver()
    assert titles(hook) == ["bad failed"] * 2


def test_a_failed_delivery_backs_off_and_repeats_nothing_elsewhere(service, hook, mail, caplog):
    caplog.set_level(logging.DEBUG)
    watch = service.start(hook.url, mail.url)
    service.end("one")
    hook.answer, tried_at = 503, []
    for service.now in range(0, 40, 5):
        before = hook.attempts
        watch.deliver()
        tried_at += [service.now] * (hook.attempts - before)
    assert tried_at == [0, 5, 15, 35]
    stored = [f"{p} {p.read_bytes()}" for p in service.root.rglob("*") if p.is_file()]
    assert len(service.log) == 1 and "s3cret" not in repr([service.log, stored, caplog.text])
    hook.answer, service.now = 200, 75
    watch.deliver()
    assert (len(hook.received), len(mail.received)) == (1, 2)


def test_a_mended_url_gets_what_the_wrong_one_refused(service, hook):
    service.end("earlier")
    watch = service.start(hook.url + "-mistyped")
    service.end("one")
    service.end("two")
    hook.answer = 404
    watch.deliver()
    hook.answer = 200
    service.start(hook.url).deliver()
    assert titles(hook) == ["one is done", "two is done"]


def test_a_server_that_hangs_holds_up_nothing(service, hook, monkeypatch):
    monkeypatch.setattr(watching, "DELIVER_SECONDS", 0.01)
    watch, other = service.start(hook.url), service.start(hook.url)
    hook.gate.clear()
    with watch.delivering():
        watch.trouble("The inbox is away.")
        wait_for(lambda: hook.attempts, "the message")
        watch.scanned([])
        other.deliver()
        assert (hook.attempts, hook.received) == (1, [])
        hook.gate.set()
    assert titles(hook) == ["the service is in trouble"]


def test_trouble_is_told_once_for_each_spell(service, hook, monkeypatch):
    service.end("stuck", "interrupted", verdict="No space left on device")
    for _ in range(2):  # as from cron
        watch = service.start(hook.url)
        watch.scanned([])
        watch.deliver()
    service.entries.clear()

    def flap():
        watch.deliver()
        watch.trouble("A flow run crashed.")
        watch.scanned([])
        watch.deliver()

    flap()
    assert len(hook.received) == 1 and "No space left" in hook.received[0]["message"]
    monkeypatch.setattr(notifier, "CALM_FOR", timedelta(0))
    flap()
    assert len(hook.received) == 2 and "crashed" in hook.received[1]["message"]


def test_a_full_disk_is_told_and_only_once(service, hook, monkeypatch):
    watch = service.start(hook.url)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    for writer in ("write_bytes", "mkdir"):
        monkeypatch.setattr(f"pathlib.Path.{writer}", full)
    monkeypatch.setattr(receipts.Receipts, "_append", full)
    for _ in range(3):
        watch.trouble("No space left on device")
        watch.deliver()
    assert titles(hook) == ["the service is in trouble"]


def test_only_one_plain_address_in_an_allowed_domain_is_mailed(service, mail):
    refused = [
        *("a@other.example", "a@notlab.example", "a@lab.example.other.example"),
        *("a@lab.example, b@lab.example", "a@lab.example\nBcc: b@lab.example", "a@lab.example\n"),
        *("A <a@lab.example>", "a%other.example@lab.example", "a@lab.example?cc=b@lab.example"),
        mail.url,
    ]
    watch = service.start(mail.url, domains=["Lab.example"])
    for submitter in [*refused, "o'hara+rna@LAB.example"]:
        service.end("batch", submitter=submitter)
    watch.deliver()
    *operators, submitters = mail.received
    assert submitters.to == ["o'hara+rna@LAB.example"] and submitters.mail["Cc"] is None
    assert [m.to for m in operators] == [["deputy@core.example"]] * 11 + [
        ["operator@core.example"]
    ] * 11
    assert ["not mailed" in m.mail.get_content() for m in operators] == ([True] * 10 + [False]) * 2


def test_no_submitter_is_mailed_without_a_domain(service, mail):
    watch = service.start(mail.url)
    service.end("batch", submitter="a@core.example")
    watch.deliver()
    assert [m.to[0] for m in mail.received] == ["deputy@core.example", "operator@core.example"]


def test_an_unknown_submitter_does_not_block_the_next(service, mail):
    mail.unknown.add("gone@lab.example")
    watch = service.start(mail.url, domains=["lab.example"])
    service.end("one", submitter="gone@lab.example")
    service.end("two", submitter="here@lab.example")
    for service.now in (0, 5):
        watch.deliver()
    assert mail.received[-1].to == ["here@lab.example"]


def test_a_users_text_stays_text(service, hook, mail):
    text = "<b>x</b> <!channel> @here [a](b) *c*\nBcc: b@lab.example"
    watch = service.start(hook.url, mail.url, mail.url + "&format=html")
    service.end(text, verdict=text)
    watch.deliver()
    for active in ("<b", "<!", "@here", "]("):
        assert active not in hook.received[0]["message"] + hook.received[0]["title"]
    assert text in hook.received[0]["message"].replace("\u200b", "")
    plain, html = (received.mail for received in mail.received[::2])
    assert plain.get_content_type() == "text/plain" and "<b>x</b>" in plain.get_content()
    assert "<b>" not in html.get_body(["html"]).get_content()
    assert plain["Bcc"] is None and not set(plain["Subject"]) & set("<@*[\n")


@pytest.mark.parametrize(
    ("urls", "domains"),
    [
        (["nothing://s3cret@127.0.0.1"], []),
        (["s3cret"], []),
        (["mailto://127.0.0.1?from=a@core.example&to=s3cret"], []),
        (["json://127.0.0.1/s3cret"], ["lab.example"]),
        (["mailto://127.0.0.1?from=a@core.example"], ["*"]),
    ],
)
def test_a_bad_setting_is_refused_at_the_start_unquoted(service, urls, domains, caplog):
    with pytest.raises(InputError, match="--notify") as refusal:
        service.start(*urls, domains=domains)
    assert "s3cret" not in str(refusal.value) + caplog.text
    assert not service.root.exists()


def test_a_dead_recipient_is_named_and_makes_no_other_get_it_again(service, mail):
    mail.unknown.add("dead@core.example")
    watch = service.start(mail.url.replace("to=operator", "to=dead@core.example,operator"))
    service.end("one")
    for service.now in (0, 1000):
        watch.deliver()
    assert sorted(to for sent in mail.received for to in sent.to) == [
        "deputy@core.example",
        "operator@core.example",
    ]
    assert "dead@core.example" in service.log[0]


@pytest.mark.parametrize("limit", [200, 1000])
def test_a_message_fits_its_service_and_keeps_the_verdict_and_the_path(limit):
    verdict, warnings = "They differ" + " much" * 60, ["Odd. " * 100] * 3
    entry = Entry("one", "done", datetime.now(UTC), verdict, warnings, "x/report.html")
    body = fitted(about_batch(Path("/runs"), entry).body, limit)
    assert len(body) <= limit and "They differ" in body and "/runs/x/report.html" in body
