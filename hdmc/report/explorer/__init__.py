"""The interactive part of the page: its script, its style and the data that they show."""

import base64
import hashlib
import re
from pathlib import Path
from typing import NamedTuple

from hdmc.report.explorer.features import feature_data
from hdmc.report.explorer.limits import MAX_BYTES, Limits
from hdmc.report.explorer.packing import pack
from hdmc.report.explorer.samples import sample_data
from hdmc.report.results import Results

_ASSETS = Path(__file__).with_name("assets")
# Each comes after those that it imports.
_MODULES = (
    *("data", "pens", "elements", "saving", "address", "plot"),
    *("samples", "values", "panel", "table", "features", "main"),
)
_MODULE_SYNTAX = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)


class Explorer(NamedTuple):
    """What the page embeds. `data` is base64, so no text of the user's can end its element."""

    script: str
    style: str
    data: str

    @property
    def script_hash(self) -> str:
        """The source by which the Content-Security-Policy allows this script and no other."""
        return "sha256-" + base64.b64encode(hashlib.sha256(self.script.encode()).digest()).decode()


def _script() -> str:
    """Join the modules into one script, since a page opened from a file can import nothing."""
    source = "\n".join((_ASSETS / f"{name}.js").read_text("utf-8") for name in _MODULES)
    return f'"use strict";\n{{\n{_MODULE_SYNTAX.sub("", source)}}}\n'


def _data(run: Results, limits: Limits) -> str:
    samples = sample_data(run, limits) if run.shows_samples else None
    features = feature_data(run, limits, with_values=run.shows_samples)
    return pack({"samples": samples, "features": features})


def build_explorer(run: Results) -> Explorer:
    """Gather a run's data for the page, as much of it as fits."""
    limits = Limits()
    data = _data(run, limits)
    # The limits count items, so very long names can still make too many bytes.
    while len(data) > MAX_BYTES and limits.features > 1:
        limits = limits.halved()
        data = _data(run, limits)
    return Explorer(_script(), (_ASSETS / "explorer.css").read_text("utf-8"), data)
