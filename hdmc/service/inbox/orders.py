"""An operator's standing word on a batch: hold it, cancel it, or try it again."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from hdmc.service.history.log import History
from hdmc.service.history.state import slot

Kind = Literal["hold", "cancel", "retry"]


class Order(NamedTuple):
    """The latest order for a batch. A cancellation lasts while the batch has these `contents`.

    They need no hashing while it has this `meaning`. An operator who may not read the inbox leaves
    both for the next scan to fill in.
    """

    kind: Kind
    time: datetime
    meaning: str = ""
    contents: str = ""


@dataclass(frozen=True)
class Orders:
    history: History

    def in_slot(self, name: str) -> Order | None:
        if (event := self.history.state.orders.get(name)) is None:
            return None
        facts = event.facts
        time = datetime.fromisoformat(facts.get("given") or event.time.isoformat())
        return Order(facts["order"], time, facts["meaning"], facts.get("contents", ""))

    def of(self, batch: str) -> Order | None:
        return self.in_slot(slot(batch))

    def holds(self, batch: str) -> bool:
        order = self.of(batch)
        return order is not None and order.kind == "hold"

    def give(self, batch: str, kind: Kind, meaning: str = "", **facts: str) -> None:
        """`facts` may say `why` hdmc gave it, the `contents` it stops, or the run it `forgets`."""
        self.history.append("order", batch, order=kind, meaning=meaning, **facts)
