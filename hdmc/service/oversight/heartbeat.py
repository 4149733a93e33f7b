"""What a service last said of itself, for `hdmc status`."""

from pathlib import Path

from pydantic import AwareDatetime, BaseModel

from hdmc.storage.store import write_with_folder

_PLACE = Path(".hdmc", "service", "heartbeat.json")


class Heartbeat(BaseModel):
    """The last good look at the inbox, and what has gone wrong since.

    `every` is the number of seconds within which a service promised to look again. `pending` has
    the time at which each batch that needs work was first seen.
    """

    scanned: AwareDatetime | None = None
    every: float | None = None
    pending: dict[str, AwareDatetime] = {}
    trouble: str = ""
    stopped: bool = False


def read_heartbeat(root: Path) -> Heartbeat:
    """Read the heartbeat, which is blank if there is none."""
    try:
        return Heartbeat.model_validate_json((root / _PLACE).read_bytes())
    except (FileNotFoundError, ValueError):
        return Heartbeat()


def write_heartbeat(root: Path, heartbeat: Heartbeat) -> None:
    write_with_folder(root / _PLACE, heartbeat.model_dump_json())
