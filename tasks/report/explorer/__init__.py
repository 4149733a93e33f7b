"""The interactive part of the page: its script, its style and the data that they show."""

import base64
import hashlib
from pathlib import Path
from typing import NamedTuple

from hdmc.tasks.report.results import Results

_ASSETS = Path(__file__).with_name("assets")


class Explorer(NamedTuple):
    """What the page embeds. `data` is base64, so no text of the user's can end its element."""

    script: str
    style: str
    data: str

    @property
    def script_hash(self) -> str:
        """The source by which the Content-Security-Policy allows this script and no other."""
        return "sha256-" + base64.b64encode(hashlib.sha256(self.script.encode()).digest()).decode()


def build_explorer(found: Results) -> Explorer:
    return Explorer(
        script=(_ASSETS / "explorer.js").read_text("utf-8"),
        style=(_ASSETS / "explorer.css").read_text("utf-8"),
        data="",
    )
