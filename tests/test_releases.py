"""What earlier releases left behind: their version numbers, and the names in their deployments."""

import inspect
import re
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import pytest

from hdmc.schemas.formats import FORMAT_VERSION
from hdmc.service.inbox.operation import Operation

ROOT = Path(__file__).parents[1]
# Each release's version, its format, and the rows under "Changed defaults" in docs/upgrading.md.
# Add a line for a new release, and never edit that of one which is out.
RELEASES = [
    ("1.0.0", 1, 0),
    ("1.0.0", 2, 20),
    ("1.1.0", 3, 38),
    ("1.2.0", 4, 54),
]


def test_a_new_format_or_default_comes_with_a_new_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    sections = (ROOT / "docs/upgrading.md").read_text().split("\n## ")
    defaults = "".join(text for text in sections if text.startswith("Changed defaults"))
    rows = re.findall(r"^\| (?!What changes|---)", defaults, re.MULTILINE)
    assert (version, FORMAT_VERSION, len(rows)) == RELEASES[-1]
    *earlier, latest = (tuple(map(int, release[0].split("."))) for release in RELEASES)
    assert latest > max(earlier)


@pytest.mark.parametrize(
    ("entry_point", "name", "required", "optional"),
    [
        ("hdmc.flows.inbox.analyze_batch", "hdmc-batch", ["batch"], ["announced", "settle"]),
        ("hdmc.flows.inbox.scan_inbox", "hdmc-scan", [], ["settle"]),
    ],
)
def test_released_deployments_find_their_flows(entry_point, name, required, optional):
    flow = resolve_name(entry_point)
    assert flow.name == name
    least = dict.fromkeys(["inbox", "root", *required], "a")
    inspect.signature(flow.fn).bind(**least)
    operation = {"scheduler": None, "threads": 2, "time_limit": 60.0, "memory_limit": None}
    stored = least | dict.fromkeys(optional, 1) | {"operation": operation}
    assert flow.validate_parameters(stored)["operation"] == Operation(threads=2, time_limit=60)
