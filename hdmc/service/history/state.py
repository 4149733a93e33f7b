"""What a history's entries add up to."""

import hashlib
import os
from dataclasses import dataclass, field

from hdmc.schemas.looks import Look
from hdmc.service.history.events import Event
from hdmc.service.history.names import from_portable


def slot(batch: str) -> str:
    """Name a file about a batch, whatever characters the batch's own name holds."""
    return f"{hashlib.sha256(os.fsencode(batch)).hexdigest()[:32]}.json"


@dataclass
class State:
    """The latest entry of each kind: `runs` by key, `failures` by file, and the rest by `slot`.

    `looks` are by the study's folder, and `keys` those of all runs that were ever begun or entered.
    After a loss of entries, the root is `in_doubt` until the batches that they may have held are
    held again.
    """

    inbox: Event | None = None
    arrivals: dict[str, Event] = field(default_factory=dict)
    starts: dict[str, Event] = field(default_factory=dict)
    pooled: dict[str, Event] = field(default_factory=dict)
    orders: dict[str, Event] = field(default_factory=dict)
    runs: dict[str, Event] = field(default_factory=dict)
    failures: dict[str, Event] = field(default_factory=dict)
    looks: dict[str, list[Event]] = field(default_factory=dict)
    damages: list[Event] = field(default_factory=list)
    keys: set[str] = field(default_factory=set)
    in_doubt: bool = False

    def add(self, event: Event) -> None:
        facts = event.facts
        # A root of release 1.0.0 knew some batches only by their slot.
        own = facts.get("slot") or slot(from_portable(event.batch))
        match event.kind:
            case "inbox":
                self.inbox = event
            case "arrival":
                self.arrivals[own] = event
            case "start":
                self.starts[own] = event
                self.keys.add(facts["key"])
            case "pooled":
                self.pooled[own] = event
            case "order":
                self.orders[own] = event
                self.runs.pop(facts.get("forgets", ""), None)
            case "run":
                self.runs[facts["key"]] = event
                self.keys.add(facts["key"])
            case "failure":
                self.failures[facts["file"]] = event
            case "look":
                looks = self.looks.setdefault(facts["folder"], [])
                if facts["look"]["number"] == len(looks) + 1:
                    looks.append(event)
            case "damage":
                self.damages.append(event)
                self.in_doubt = facts.get("in_doubt", self.in_doubt)

    def looks_of(self, folder: str) -> list[Look]:
        """A look's entry has only its new member; the others are those of the look before."""
        looks: list[Look] = []
        for event in self.looks.get(folder, []):
            look = Look.model_validate(event.facts["look"])
            earlier = looks[-1].members if looks else []
            others = [member for member in earlier if member.batch != look.members[-1].batch]
            looks.append(look.model_copy(update={"members": [*others, *look.members]}))
        return looks
