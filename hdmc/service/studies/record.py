"""A study's looks, as the history, the looks' own runs and the study's `looks.json` tell them.

Any of the three may have been lost, or put back from an older copy. A look that one of them knows
has been spent, so the others are brought up to it.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from hdmc.schemas.looks import Look, Member
from hdmc.service.history.log import history_of
from hdmc.storage.store import write_with_folder
from hdmc_core import InputError

STUDIES, FILE, LOCK = "studies", "looks.json", ".lock"


class _Record(BaseModel):
    looks: list[Look] = []


def _stored(folder: Path) -> list[Look] | None:
    """The looks in a study's own file, or None if that is damaged."""
    try:
        return _Record.model_validate_json((folder / FILE).read_bytes()).looks
    except FileNotFoundError:
        return []
    except ValidationError:
        return None


def _problem(root: Path, folder: Path, stored: list[Look] | None) -> str:
    """Say how a study's file falls short of the history, which is written after it."""
    entered = [e.facts["look"]["run"] for e in history_of(root).state.looks.get(folder.name, [])]
    if stored is None:
        return f"{folder / FILE} is damaged."
    if [look.run for look in stored[: len(entered)]] != entered:
        return f"{folder / FILE} is older than the history, which has {len(entered)} look(s)."
    return ""


def known_looks(root: Path, folder: Path, published: list[Look]) -> list[Look]:
    """Return every look that was taken, and record any that is news. The study must be locked."""
    history, stored = history_of(root), _stored(folder)
    problem, looks = _problem(root, folder, stored), history.state.looks_of(folder.name)
    n_entered = len(looks)
    for look in sorted([*(stored or []), *published], key=lambda look: look.number):
        if look.number == len(looks) + 1:
            looks.append(look)
    has_gap = any(look.number > len(looks) for look in published)
    if has_gap or (stored is None and not looks):
        raise InputError(
            f"{folder / FILE} is damaged or lacks looks that neither the history nor the runs "
            "have, so nothing says how much of α is spent. Restore it from a copy."
        )
    if problem:
        history.append("damage", problem=f"{problem} It was rebuilt.")
    if stored != looks:
        write_with_folder(folder / FILE, _Record(looks=looks).model_dump_json(indent=1))
    for look in looks[n_entered:]:
        facts = look.model_copy(update={"members": look.members[-1:]}).model_dump(mode="json")
        history.append("look", look.members[-1].batch, folder=folder.name, look=facts)
    return looks


def _folders(root: Path) -> Iterator[Path]:
    stored = (path.parent.name for path in root.glob(f"{STUDIES}/*/{FILE}"))
    names = {*history_of(root).state.looks, *stored}
    return (root / STUDIES / name for name in sorted(names))


def record_problems(root: Path) -> list[str]:
    """Name each study's file that is damaged, or older than the history."""
    return [text for folder in _folders(root) if (text := _problem(root, folder, _stored(folder)))]


def lost_members(root: Path) -> Iterator[tuple[Path, Member]]:
    """Yield each member whose files are missing, with its study's folder, if that can go on."""
    state = history_of(root).state
    for name in list(state.looks):
        folder = root / STUDIES / name
        for look in state.looks_of(name)[-1:]:
            for member in look.members if look.number != look.planned_looks else []:
                if not all((folder / path).is_file() for path in member.kept):
                    yield folder, member


def repair_records(root: Path) -> list[str]:
    """Rebuild those files, and enter the looks of an earlier release. Returns what was wrong."""
    problems: list[str] = []
    for folder in _folders(root):
        problem = _problem(root, folder, _stored(folder))
        if problem or folder.name not in history_of(root).state.looks:
            # One that is being pooled is repaired by that, and one beyond repair stays named.
            with suppress(Timeout, InputError), FileLock(folder / LOCK, timeout=0):
                known_looks(root, folder, [])
                problem += " It was rebuilt." if problem else ""
        problems += filter(None, [problem])
    return problems
