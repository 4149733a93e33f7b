"""The records that release 1.0.0 kept in place of a history, as entries."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hdmc.service.history.events import Kind

FOLDERS = ("runs", "failed", "pooled", "orders")
_OF_ENTRY = ("batch", "state", "time", "verdict", "warnings", "link", "key", "submitter", "study")

Facts = tuple[Kind, str, dict[str, Any]]


def _facts(path: Path) -> Facts:
    text = path.read_text("utf-8")
    if path.parent.name == "pooled":
        return "pooled", "", {"slot": path.name, "key": text}
    fields = json.loads(text)
    if path.parent.name == "orders":
        order = {"order": fields["kind"], "meaning": fields["meaning"], "given": fields["time"]}
        return "order", "", {"slot": path.name, **order}
    entry = dict(zip(_OF_ENTRY, fields["entry"], strict=True))
    batch = entry.pop("batch")
    if path.parent.name == "failed":
        return "failure", batch, entry | {"file": f"{path.stem}.txt"}
    return "run", batch, entry | {"manifest_stamp": fields["manifest_stamp"]}


def earlier_records(ledger: Path) -> Iterator[Facts]:
    """Yield what each record says. An order that cannot be read holds its batch."""
    for path in (path for name in FOLDERS for path in sorted((ledger / name).glob("[!.]*.json"))):
        try:
            kind, batch, facts = _facts(path)
            yield kind, batch, facts | {"adopted": True}
        except (ValueError, KeyError, TypeError):
            is_order = path.parent.name == "orders"
            held = " Its batch is held." if is_order else ""
            yield "damage", "", {"problem": f"{path} was damaged.{held}"}
            if is_order:
                yield "order", "", {"slot": path.name, "order": "hold", "meaning": ""}


def discard_earlier_records(ledger: Path) -> None:
    for name in FOLDERS:
        shutil.rmtree(ledger / name, ignore_errors=True)
