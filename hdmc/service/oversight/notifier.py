"""Telling the operator and the submitters of each batch's end, at least once.

Nothing is queued. What is due is derived from the ledger, and a delivery is recorded after it has
succeeded. So a kill loses no message, and repeats at most the one that was being sent.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import AwareDatetime, BaseModel

from hdmc.service.inbox.ledger import Entry, Ledger, read_model
from hdmc.service.oversight.channels import Channel, checked_domains, is_allowed
from hdmc.service.oversight.messages import Message, about_batch, about_trouble, batch_message_id
from hdmc.service.oversight.receipts import Receipts, notices_folder, read_owed
from hdmc.storage.store import write_atomically
from hdmc_core import InputError

TOLD_STATES = ("done", "archived", "failed")
# An older end is no news: --notify was off, or its server has been down for this long.
NEWS_FOR = timedelta(days=30)
# Trouble that returns sooner than this is the same trouble.
CALM_FOR = timedelta(minutes=15)
# Each attempt rewrites the index. This catches one that was killed just before.
REREAD_SECONDS = 60
_SUBMITTERS = "submitters"
_NOT_MAILED = "The submitter was not mailed: that takes one address in a --notify-domain."

# Sends one message, and says whether it was accepted
Delivery = Callable[[], bool]


class _Spell(BaseModel):
    """The latest spell of trouble."""

    since: AwareDatetime
    text: str
    calm_since: AwareDatetime | None = None


class Notifier:
    """Delivers what is due for one root. Creating it checks the URLs, and writes nothing."""

    def __init__(
        self, root: Path, urls: Sequence[str], domains: Sequence[str], say: Callable[[str], None]
    ) -> None:
        self._root, self._say = root, say
        self._folder = notices_folder(root)
        whole = [Channel(url, i) for i, url in enumerate(dict.fromkeys(urls), 1)]
        self._channels = [own for channel in whole for own in channel.by_recipient()]
        self._domains = checked_domains(domains)
        self._mail = next((channel for channel in self._channels if channel.is_mail), None)
        if self._domains and self._mail is None:
            raise InputError(
                "--notify-domain needs a mail server to send through, and only an SMTP URL can "
                "mail submitters. Add --notify mailtos://..."
            )
        names = [channel.id for channel in self._channels]
        if self._domains:
            names.append(_SUBMITTERS)
        self._receipts = {name: Receipts(root, name) for name in names}
        self._spell: _Spell | None = None
        self._entries: list[Entry] = []
        self._entries_read: tuple[int, int] | None = None

    def begin(self) -> None:
        """Count what has ended so far as history for each new recipient.

        What a URL that is no longer given failed to take stays due, since the new URL is most
        likely the same one with its password mended.
        """
        current = {receipts.owed_path for receipts in self._receipts.values()}
        abandoned = set(self._folder.glob("*.owed")) - current
        if new := [receipts for receipts in self._receipts.values() if receipts.is_new]:
            history = {batch_message_id(e) for e in self._ledger() if e.state in TOLD_STATES}
            if (spell := self._stored_spell()) and spell.calm_since:
                history.add(about_trouble(self._root, spell.since, spell.text).id)
            history -= {id_ for path in abandoned for id_ in read_owed(path)}
            for receipts in new:
                receipts.begin(history)
        for path in abandoned:
            path.unlink(missing_ok=True)

    def _ledger(self, afresh: bool = False) -> list[Entry]:
        """The entries, oldest first, or as last read if the root is away."""
        changed = 0
        with suppress(OSError):
            changed = (self._root / "index.html").stat().st_mtime_ns
        moment = (changed, int(time.monotonic() // REREAD_SECONDS))
        if afresh or moment != self._entries_read:
            self._entries = Ledger(self._root).entries()[::-1]
            self._entries_read = moment
        return self._entries

    def _stored_spell(self) -> _Spell | None:
        return read_model(_Spell, self._folder / "trouble.json")

    def _trouble_message(self, trouble: str) -> list[Message]:
        """Begin, prolong or calm the spell of trouble, and give its one message."""
        now, stored = datetime.now(UTC), self._stored_spell()
        known = filter(None, (stored, self._spell))
        spell = max(known, key=lambda candidate: candidate.since, default=None)
        if trouble and (spell is None or now - (spell.calm_since or now) > CALM_FOR):
            spell = _Spell(since=now, text=trouble)
        if spell is None:
            return []
        calm_since = None if trouble else spell.calm_since or now
        self._spell = spell.model_copy(update={"calm_since": calm_since})
        if self._spell != stored:
            with suppress(OSError):
                write_atomically(self._folder / "trouble.json", self._spell.model_dump_json())
        return [about_trouble(self._root, spell.since, spell.text)]

    def _send(self, channel: Channel, entry: Entry, only_to: str | None = None) -> bool:
        refused = entry.submitter and not is_allowed(entry.submitter, self._domains)
        return channel.send(about_batch(self._root, entry, _NOT_MAILED if refused else ""), only_to)

    def _work_off(self, name: str, receipts: Receipts, due: dict[str, Delivery]) -> None:
        """Stop at the first failure, so that a dead server costs one time-out."""
        receipts.refresh()
        waiting = receipts.to_try(due)
        for position, id_ in enumerate(waiting):
            if not due[id_]():
                if not receipts.failures:
                    self._say(f"A message to {name} was not delivered. It will be tried again.")
                receipts.failed(id_, waiting[position + 1 :])
                break
            receipts.delivered(id_)
        receipts.store_owed(due)

    def deliver(self, trouble: str = "", afresh: bool = False) -> bool:
        """Send what is due. Return False, having done nothing, if another process is sending."""
        with ExitStack() as held:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                held.enter_context(FileLock(self._folder / "lock", timeout=0))
            except Timeout:
                return False
            except OSError:
                pass  # a root that cannot be written is the very thing to tell
            self._deliver(trouble, afresh)
        return True

    def _deliver(self, trouble: str, afresh: bool) -> None:
        try:
            entries = self._ledger(afresh)
        except OSError as error:
            entries, trouble = self._entries, trouble or f"The runs cannot be listed: {error}"
        if stalled := next((e for e in entries if e.state == "interrupted"), None):
            trouble = trouble or f"The batch {stalled.batch} was interrupted. {stalled.verdict}"
        alarms = self._trouble_message(trouble)
        oldest = datetime.now(UTC) - NEWS_FOR
        ended = (entry for entry in entries if entry.state in TOLD_STATES)
        news = {batch_message_id(entry): entry for entry in ended if entry.time > oldest}
        for channel in self._channels:
            due: dict[str, Delivery] = {alarm.id: partial(channel.send, alarm) for alarm in alarms}
            due |= {id_: partial(self._send, channel, entry) for id_, entry in news.items()}
            self._work_off(channel.name, self._receipts[channel.id], due)
        if self._mail and self._domains:
            due = {
                id_: partial(self._send, self._mail, entry, entry.submitter)
                for id_, entry in news.items()
                if entry.submitter and is_allowed(entry.submitter, self._domains)
            }
            self._work_off("a submitter", self._receipts[_SUBMITTERS], due)
