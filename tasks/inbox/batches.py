"""The inbox, which is only read: its batches, whether they are ready, and their settings."""

import hashlib
import json
import os
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any
from urllib.parse import quote_from_bytes, unquote_to_bytes

from pydantic import BaseModel, ConfigDict

from hdmc.schemas.config import EXECUTION_KEYS, Config, make_config
from hdmc.tasks.readers.settings import read_settings
from hdmc.tasks.storage.folders import files_in
from hdmc.tasks.storage.identity import stamp
from hdmc_core import InputError
from hdmc_core.blockwise import listing

SETTINGS, MARKER = "hdmc.yaml", "READY"
DEFAULT_SETTLE_SECONDS = 60.0
# Even a batch that is declared ready must have been still for this long.
BRIEF_SECONDS = 2.0
# A batch that names no matrix has one that is called this, as a file or as a folder.
_MATRIX, _SHEET = "matrix", "samples"
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
# One plain address: nothing that could name a second one, or be part of a URL.
_ADDRESS = re.compile(r"[\w.+'-]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", re.ASCII)


class Extras(BaseModel):
    """What a batch's settings ask of the service, besides its own analysis."""

    model_config = ConfigDict(frozen=True)

    submitter: str | None = None
    study: str | None = None
    reference: str | None = None


def portable(batch: str) -> str:
    """Spell a batch's name so that JSON can carry it, even if its bytes are no text.

    Such a name is percent-encoded after a slash, which no folder's name holds.
    """
    try:
        batch.encode()
    except UnicodeEncodeError:
        return "/" + quote_from_bytes(os.fsencode(batch))
    return batch


def from_portable(name: str) -> str:
    """Undo `portable`."""
    return os.fsdecode(unquote_to_bytes(name[1:])) if name.startswith("/") else name


def _last_change(files: list[Path]) -> int:
    """In nanoseconds. The time is the inode's, which copying cannot put back."""
    return max(((stamp(path) or [0])[-1] for path in files), default=0)


def _remaining(files: list[Path], patience: float) -> float:
    return max(0.0, _last_change(files) / 1e9 + patience - time.time())


@dataclass(frozen=True)
class Inbox:
    """`settle` is the number of seconds without a change that makes a batch ready."""

    folder: Path
    settle: float

    @classmethod
    def at(cls, folder: Path, settle: float | None = None) -> "Inbox":
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the inbox that batches arrive in.")
        text = cls(folder.resolve(), 0)._defaults().get("settle", DEFAULT_SETTLE_SECONDS)
        try:
            return cls(folder.resolve(), float(text) if settle is None else settle)
        except (ValueError, TypeError):
            raise InputError(
                f"{folder / SETTINGS}: 'settle' is {text!r}. Give a number of seconds."
            ) from None

    def _inside(self, path: Path) -> Path:
        if not path.resolve().is_relative_to(self.folder):
            raise InputError(
                f"{path} leads outside the inbox. Put the file itself in the batch's folder."
            )
        return path

    def _read(self, path: Path, *extra_keys: str) -> dict[str, Any]:
        if not os.path.lexists(path):
            return {}
        settings = read_settings(
            self._inside(path), [*Config.model_fields, *Extras.model_fields, *extra_keys]
        )
        if forbidden := [key for key in settings if key in EXECUTION_KEYS]:
            raise InputError(
                f"{path}: {listing(forbidden)} cannot be set in the inbox. Delete that line."
            )
        return settings

    def _defaults(self) -> dict[str, Any]:
        return self._read(self.folder / SETTINGS, "settle")

    def batches(self) -> list[str]:
        return sorted(
            p.name for p in self.folder.iterdir() if not p.name.startswith(".") and p.is_dir()
        )

    def files(self, batch: str) -> list[Path]:
        folder = self.folder / batch
        if folder.is_symlink() and not folder.resolve().is_relative_to(self.folder):
            return [folder]
        return sorted(Path(parent, name) for parent, _, names in os.walk(folder) for name in names)

    def signature(self, batch: str, inputs: list[str]) -> str:
        """Changes when any file that bears on the batch does, and costs no reading.

        Until its `inputs` are known, any file at the top of the inbox may be one.
        """
        shared = inputs or [
            str(p) for p in self.folder.iterdir() if p.is_file() and not p.name.startswith(".")
        ]
        paths = {*map(str, self.files(batch)), *shared, str(self.folder / SETTINGS)}
        stamps = [(path, stamp(Path(path))) for path in sorted(paths)]
        return hashlib.sha256(json.dumps(stamps).encode()).hexdigest()

    def seconds_to_wait(self, batch: str, announced: bool = False) -> float:
        """Zero for a batch that is ready. `announced` counts as a READY file."""
        marker = self.folder / batch / MARKER
        files = [path for path in self.files(batch) if path != marker]
        if not files or any(path.name.lower().endswith(_UNFINISHED) for path in files):
            return float("inf")
        marked = stamp(marker)
        if marked and marked[-1] >= _last_change(files):
            return 0.0
        return _remaining(
            files, min(self.settle, BRIEF_SECONDS) if marked or announced else self.settle
        )

    def seconds_until_still(self, batch: str, inputs: Iterable[Path]) -> float:
        """For inputs that lie outside the batch's folder, which its READY does not vouch for."""
        shared = [path for path in inputs if not path.is_relative_to(self.folder / batch)]
        return min(BRIEF_SECONDS, _remaining(shared, min(self.settle, BRIEF_SECONDS)))

    def _matching(self, base: Path, role: str, pattern: Any) -> list[Path]:
        """Find what a name or pattern means, in any letter case if need be."""
        if not isinstance(pattern, str):
            raise InputError(f"{base}: '{role}' must be one file name or pattern.")
        path = self._inside(base / pattern)
        within = os.path.relpath(path, base)
        found = [path] if path.exists() else sorted(base.glob(within))
        found = found or [
            p for p in sorted(path.parent.glob("*")) if fnmatch(p.name.lower(), path.name.lower())
        ]
        return [self._inside(p) for p in found if not p.name.endswith((".md5", ".sha256"))]

    def _find(self, base: Path, role: str, pattern: Any, required: bool) -> Path | None:
        found = self._matching(base, role, pattern)
        if len(found) > 1 or (required and not found):
            there = listing(p.name for p in found) or "none"
            joining = ""
            if found and role == _MATRIX:
                joining = f" To join several, write a list: matrix: ['{pattern}']"
            raise InputError(
                f"{base}: one {role} file must match '{pattern}', but there is {there}. Rename the "
                f"file, or set '{role}' in {SETTINGS}.{joining}"
            )
        return found[0] if found else None

    def _matrices(self, folder: Path, wanted: Any) -> list[Path]:
        """Find a batch's matrices. Only a list means several, so no stray copy is joined."""
        if wanted is None:
            wanted = _MATRIX if (folder / _MATRIX).is_dir() else f"{_MATRIX}.*"
        found: list[Path] = []
        if isinstance(wanted, list):
            for pattern in wanted:
                if not (matches := self._matching(folder, _MATRIX, pattern)):
                    raise InputError(
                        f"{folder}: nothing matches '{pattern}'. Mend 'matrix' in {SETTINGS}."
                    )
                found += matches
        elif path := self._find(folder, _MATRIX, wanted, required=True):
            found.append(path)
        for path in found:
            for file in files_in(path) if path.is_dir() else ():
                self._inside(file)
        return list(dict.fromkeys(found))

    def extras(self, batch: str) -> Extras:
        """The batch's extra keys over the inbox's."""
        found = {}
        own = self._inside(self.folder / batch) / SETTINGS
        for path, settings in ((self.folder / SETTINGS, self._defaults()), (own, self._read(own))):
            for key in (key for key in Extras.model_fields if key in settings):
                value = found[key] = settings[key]
                if not isinstance(value, str):
                    raise InputError(f"{path}: '{key}' must be one value, not several.")
                if key == "submitter" and not _ADDRESS.fullmatch(value):
                    raise InputError(
                        f"{path}: 'submitter' must be one mail address, such as name@example.org."
                    )
        return Extras(**found)

    def config(self, batch: str) -> Config:
        """The batch's settings over the inbox's."""
        folder = self._inside(self.folder / batch)
        own = self._read(folder / SETTINGS)
        settings = self._defaults() | own
        for key in ("settle", *Extras.model_fields):
            settings.pop(key, None)
        settings[_MATRIX] = self._matrices(folder, settings.get(_MATRIX))
        settings[_SHEET] = self._find(
            folder, _SHEET, settings.get(_SHEET, f"{_SHEET}.*"), _SHEET in own
        )
        if "gene_sets" in settings:
            base = folder if "gene_sets" in own else self.folder
            settings["gene_sets"] = self._find(
                base, "gene_sets", settings["gene_sets"], required=True
            )
        return make_config(settings, str(folder / SETTINGS if own else self.folder / SETTINGS))
