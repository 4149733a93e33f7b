"""What `serve` and `scan` call to be overseen. Once it has started, nothing here raises."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from hdmc.service.history.names import readable
from hdmc.service.oversight.heartbeat import Heartbeat, read_heartbeat, write_heartbeat
from hdmc.service.oversight.notifier import Notifier
from hdmc.storage.locks import writing_in

# An unchanged heartbeat is written only this often.
BEAT_SECONDS = 10
DELIVER_SECONDS = 1
METRICS_SECONDS = 15
# How long a stopping service waits for its last messages. The rest go when it starts again.
PARTING_SECONDS = 10


class Watch:
    """Keeps a root's heartbeat, and any file of `metrics`, and sends its notifications."""

    def __init__(self, root: Path, notifier: Notifier | None, say: Callable[[str], None]) -> None:
        self._root, self._notifier, self._say = root, notifier, say
        self.metrics: Path | None = None
        self._measured = -float("inf")
        self._heartbeat = Heartbeat()
        with suppress(OSError):
            self._heartbeat = read_heartbeat(root).model_copy(update={"stopped": False})
        self._written = -float("inf")
        # Kept until it is delivered, since the next good scan may come first.
        self._untold_trouble = ""
        self._lasting_trouble = ""
        self._last_fault = ""

    @classmethod
    def start(
        cls, root: Path, urls: Sequence[str], domains: Sequence[str], say: Callable[[str], None]
    ) -> "Watch":
        """Refuse a bad URL. Call it before taking any batch: earlier ends are not told."""
        root = root.resolve()
        notifier = Notifier(root, urls, domains, say) if urls or domains else None
        if notifier:
            with writing_in(root):
                root.mkdir(parents=True, exist_ok=True)
                notifier.begin()
        return cls(root, notifier, say)

    def _beat(self, **changes: object) -> None:
        before, self._heartbeat = self._heartbeat, self._heartbeat.model_copy(update=changes)
        is_news = self._heartbeat.model_copy(update={"scanned": before.scanned}) != before
        if is_news or time.monotonic() - self._written > BEAT_SECONDS:
            with suppress(OSError):  # `status` then sees that the heartbeat is old
                write_heartbeat(self._root, self._heartbeat)
                self._written = time.monotonic()
        after = self._heartbeat
        is_urgent = (before.trouble, before.stopped) != (after.trouble, after.stopped)
        if self.metrics and (is_urgent or time.monotonic() - self._measured > METRICS_SECONDS):
            from hdmc.service.oversight.metrics import write_metrics

            with suppress(OSError):  # the alert on the last scan's age then fires
                write_metrics(self._root, self.metrics)
            self._measured = time.monotonic()

    def scanned(self, pending: Iterable[str], every: float | None = None) -> None:
        """Record a good look at the inbox, and the batches that it found in need of work."""
        now, known = datetime.now(UTC), self._heartbeat.pending
        since = {name: known.get(name, now) for name in map(readable, pending)}
        self._lasting_trouble = ""
        self._beat(scanned=now, every=every, pending=since, trouble="")

    def trouble(self, text: str) -> None:
        """Record that the service cannot do its work. It lasts until the next good scan."""
        self._untold_trouble = self._lasting_trouble = readable(text)
        self._beat(trouble=readable(text))

    def deliver(self, afresh: bool = True) -> None:
        """Send what is due. Unless `afresh`, the ledger is read only if the index has changed."""
        if self._notifier is None:
            return
        untold = self._untold_trouble
        try:
            done = self._notifier.deliver(self._lasting_trouble or untold, afresh)
        except Exception as error:  # telling must never stop the work
            if repr(error) != self._last_fault:
                self._say(f"Notifications cannot be sent for now: {error!r}")
            self._last_fault = repr(error)
            return
        if done and self._untold_trouble == untold:
            self._untold_trouble = ""

    @contextmanager
    def delivering(self) -> Iterator[None]:
        """Deliver from a thread, so that a slow server holds up no batch."""
        stopping = threading.Event()

        def keep_delivering() -> None:
            while not stopping.wait(DELIVER_SECONDS):
                self.deliver(afresh=False)
            self.deliver()

        thread = threading.Thread(target=keep_delivering, name="hdmc-notify", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._beat(stopped=True)
            stopping.set()
            thread.join(PARTING_SECONDS)
