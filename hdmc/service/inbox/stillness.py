"""How long files have been unchanged, by one clock: that of the root's file system.

This machine's clock may be hours from a file server's, and each scanner's from the next.
"""

from dataclasses import dataclass
from pathlib import Path

from hdmc.service.history.state import slot
from hdmc.storage.store import write_with_folder


@dataclass(frozen=True)
class Stillness:
    """`folder` lies in the root, and remembers when each state of an inbox was first seen."""

    folder: Path

    def seconds(self, inbox: Path, name: str, signature: str, last_change: int) -> float:
        """How long the files called `name` have had this signature. `last_change` is in ns."""
        self.folder.mkdir(parents=True, exist_ok=True)
        (clock := self.folder / "now").touch()
        now = clock.stat()
        if now.st_dev != inbox.stat().st_dev:  # the files' own times are by another clock
            seen = self.folder / slot(name)
            if not seen.exists() or seen.read_text("ascii", "replace") != signature:
                write_with_folder(seen, signature)
            last_change = seen.stat().st_ctime_ns
        return max(0.0, (now.st_ctime_ns - last_change) / 1e9)
