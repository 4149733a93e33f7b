"""An operator's standing word on a batch: hold it, cancel it, or try it again."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from hdmc.service.history.log import History
from hdmc.service.history.state import slot

Kind = Literal["hold", "cancel", "retry"]


class Order(NamedTuple):
    """The latest order for a batch. A cancellation lasts while the batch has this `meaning`.

    An operator who may not read the inbox leaves `meaning` for the next scan to fill in.
    """

    kind: Kind
    time: datetime
    meaning: str = ""


@dataclass(frozen=True)
class Orders:
    history: History

    def in_slot(self, name: str) -> Order | None:
        if (event := self.history.state.orders.get(name)) is None:
            return None
        time = datetime.fromisoformat(event.facts.get("given") or event.time.isoformat())
        return Order(event.facts["order"], time, event.facts["meaning"])

    def of(self, batch: str) -> Order | None:
        return self.in_slot(slot(batch))

    def give(self, batch: str, kind: Kind, meaning: str = "", **facts: str) -> None:
        """`facts` may say `why` hdmc itself gave it, or which run it `forgets`."""
        self.history.append("order", batch, order=kind, meaning=meaning, **facts)
