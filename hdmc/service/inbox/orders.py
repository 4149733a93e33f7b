"""An operator's standing word on a batch: hold it, cancel it, or try it again."""

import hashlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from hdmc.storage.store import write_with_folder

Kind = Literal["hold", "cancel", "retry"]


class Order(BaseModel):
    """The latest order for a batch. A cancellation lasts while the batch has this `meaning`.

    The command line does not read the inbox, so it leaves `meaning` for the next scan to fill in.
    """

    kind: Kind
    time: datetime
    meaning: str = ""


def file_name(batch: str) -> str:
    """Name a file about a batch, whatever characters the batch's own name holds."""
    return f"{hashlib.sha256(os.fsencode(batch)).hexdigest()[:32]}.json"


@dataclass(frozen=True)
class Orders:
    """A folder with one order for each batch that has had any."""

    folder: Path

    def in_file(self, name: str) -> Order | None:
        try:
            return Order.model_validate_json((self.folder / name).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def of(self, batch: str) -> Order | None:
        return self.in_file(file_name(batch))

    def give(self, batch: str, kind: Kind, meaning: str = "") -> None:
        order = Order(kind=kind, time=datetime.now(UTC), meaning=meaning)
        write_with_folder(self.folder / file_name(batch), order.model_dump_json())
