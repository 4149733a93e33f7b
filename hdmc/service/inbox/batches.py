"""The inbox, which is only read: its batches, whether they are ready, and their settings."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatch
from functools import cached_property
from itertools import islice
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from pydantic import BaseModel, ConfigDict

from hdmc.readers.settings import read_settings
from hdmc.schemas.config import EXECUTION_KEYS, FILE_KEYS, Config, make_config
from hdmc.schemas.messages import listing
from hdmc.schemas.options import SETTLE_SECONDS
from hdmc.service.history.names import readable
from hdmc.service.inbox.stillness import Stillness
from hdmc.service.studies.keys import StudyRequest
from hdmc.storage.failures import Fault, fault_of
from hdmc.storage.folders import files_in
from hdmc.storage.identity import describe_job, stamp
from hdmc_core import InputError

SETTINGS, MARKER = "hdmc.yaml", "READY"
# Even a batch that is declared ready must have been still for this long.
BRIEF_SECONDS = 2.0
# A batch that names no matrix has one that is called this, as a file or as a folder.
_MATRIX, _SHEET = "matrix", "samples"
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
# An inbox that is a mount of its own has this, which only root may read.
_FSCK_FOLDER = "lost+found"
_COMMENT = re.compile(r"(^|\s)#.*", re.MULTILINE)
# One plain address: nothing that could name a second one, or be part of a URL.
_ADDRESS = re.compile(r"[\w.+'-]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", re.ASCII)


class Extras(BaseModel):
    """What a batch's settings ask of the service, besides its own analysis."""

    model_config = ConfigDict(frozen=True)

    submitter: str | None = None
    study: str | None = None
    planned_looks: int | None = None
    reference: str | None = None
    series: str | None = None

    def deciding(self) -> dict[str, Any]:
        """Those whose change makes it another batch."""
        return self.model_dump(exclude={"series"})


def digest(facts: object) -> str:
    """Return a short stand-in for some facts, which changes when they do."""
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()


def _stamp(path: str) -> list[int]:
    """Return `stamp(Path(path))`, in a third of the time: each scan stamps every file."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return []
    if S_ISDIR(status.st_mode):
        return stamp(Path(path))
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _last_change(files: Iterable[str]) -> int:
    """In nanoseconds. The time is the inode's, which copying cannot put back."""
    return max(((_stamp(path) or [0])[-1] for path in files), default=0)


def _files_under(folder: str) -> Iterator[str]:
    """Yield files at any depth, without following links to folders or entering forbidden ones."""
    with suppress(PermissionError, FileNotFoundError, NotADirectoryError), os.scandir(folder) as at:
        for entry in at:
            if entry.is_dir(follow_symlinks=False):
                yield from _files_under(entry.path)
            elif not (entry.is_symlink() and os.path.isdir(entry.path)):  # noqa: PTH112
                yield entry.path


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link that runs in a circle, or into a forbidden folder
        return False


@dataclass(frozen=True)
class BatchSettings:
    """A batch's settings as read at one moment: its `config`, or else the `problem` with them.

    `meaning` changes with the settings and the inputs, but not with a comment or another file.
    """

    batch: str
    meaning: str
    extras: Extras
    config: Config | None = None
    problem: Exception | None = None

    @property
    def inputs(self) -> list[str]:
        paths = self.config.inputs().values() if self.config else ()
        return [readable(str(path)) for path in paths]

    def contents(self) -> str:
        """Like `meaning`, but from the inputs' hashes, so that no touch or fresh copy alters it."""
        with suppress(InputError, PermissionError):
            return digest([describe_job(self.usable_config()).identity, self.extras.deciding()])
        return "unusable"

    def usable_config(self) -> Config:
        if self.config is None:
            raise self.problem or AssertionError
        return self.config


@dataclass(frozen=True)
class Inbox:
    """`settle` is the number of seconds without a change that makes a batch ready."""

    folder: Path
    settle: float

    @classmethod
    def at(cls, folder: Path, settle: float | None = None) -> "Inbox":
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the inbox that batches arrive in.")
        text = cls(folder.resolve(), 0)._defaults().get("settle", SETTLE_SECONDS)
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
        keys = [*Config.model_fields, *Extras.model_fields, *extra_keys]
        settings = read_settings(self._inside(path), keys)
        if forbidden := [key for key in settings if key in EXECUTION_KEYS]:
            raise InputError(
                f"{path}: {listing(forbidden)} cannot be set in the inbox. Delete that line."
            )
        return settings

    def _defaults(self) -> dict[str, Any]:
        return self._read(self.folder / SETTINGS, "settle")

    def batches(self) -> list[str]:
        with os.scandir(self.folder) as entries:
            names = [entry.name for entry in entries if _is_folder(entry)]
        return sorted(name for name in names if not name.startswith(".") and name != _FSCK_FOLDER)

    def files(self, batch: str) -> list[str]:
        folder = self.folder / batch
        if folder.is_symlink() and not folder.resolve().is_relative_to(self.folder):
            return [str(folder)]
        return sorted(_files_under(str(folder)))

    def shared_files(self) -> list[str]:
        """List the files at the top of the inbox, which any batch may use."""
        with os.scandir(self.folder) as entries:
            found = [e.path for e in entries if not e.name.startswith(".") and not _is_folder(e)]
        return [*found, self._defaults_file]

    @cached_property
    def _defaults_file(self) -> str:
        return str(self.folder / SETTINGS)

    def signature(self, batch: str, inputs: list[str]) -> str:
        """Return a digest that changes when any file that may bear on the batch does.

        It costs no reading. Until the `inputs` are known, any shared file may be one.
        """
        paths = {*self.files(batch), *(inputs or self.shared_files()), self._defaults_file}
        return digest([(path, _stamp(path)) for path in sorted(paths)])

    def last_change(self, batch: str) -> datetime:
        """Return the time at which any of the batch's own files last changed."""
        return datetime.fromtimestamp(_last_change(self.files(batch)) / 1e9, UTC)

    @contextmanager
    def naming_permissions(self) -> Iterator[None]:
        """Make it the batch's fault if the service may not read something in the inbox."""
        try:
            yield
        except PermissionError as error:
            if not Path(os.fsdecode(error.filename or "")).is_relative_to(self.folder):
                raise
            raise InputError(
                f"{error.filename}: cannot be read ({error.strerror}). Give the user that runs "
                "hdmc permission to read the batch's folders and files."
            ) from None

    def _require_permission(self, batch: str) -> None:
        """Raise PermissionError if the batch's folder cannot be listed and entered."""
        folder = self.folder / batch
        with suppress(FileNotFoundError):
            for path in islice(folder.iterdir(), 1):
                path.lstat()

    def _remaining(self, clock: Stillness, name: str, files: list[str], patience: float) -> float:
        if not (patience and files):
            return 0.0
        signature = digest([(path, _stamp(path)) for path in files])
        return max(0.0, patience - clock.seconds(self.folder, name, signature, _last_change(files)))

    def seconds_to_wait(self, batch: str, clock: Stillness, announced: bool = False) -> float:
        """Zero for a batch that is ready. `announced` counts as a READY file."""
        folder = self.folder / batch
        brief = min(self.settle, BRIEF_SECONDS)
        try:
            self._require_permission(batch)
        except PermissionError:  # its READY cannot be seen, so it is taken up in order to fail
            still = clock.seconds(self.folder, batch, "", folder.stat().st_ctime_ns)
            return max(0.0, brief - still)
        marker = str(folder / MARKER)
        marked = _stamp(marker)
        files = [path for path in self.files(batch) if path != marker]
        if any(path.lower().endswith(_UNFINISHED) for path in files):
            return float("inf")
        if not files:
            is_forbidden = any(not os.access(path, os.R_OK) for path in folder.glob("*/"))
            return 0.0 if marked and is_forbidden else float("inf")
        changed = _last_change(files)
        if marked and marked[-1] >= changed:
            return 0.0
        return self._remaining(clock, batch, files, brief if marked or announced else self.settle)

    def seconds_until_still(self, batch: str, clock: Stillness, inputs: Iterable[Path]) -> float:
        """For inputs that lie outside the batch's folder, which its READY does not vouch for."""
        shared = [str(path) for path in inputs if not path.is_relative_to(self.folder / batch)]
        return self._remaining(clock, "/".join(shared), shared, min(self.settle, BRIEF_SECONDS))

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
        path = self._inside(self.folder / batch) / SETTINGS
        own = self._read(path)
        settings = self._defaults() | own
        submitter = settings.get("submitter")
        if submitter is not None and not _ADDRESS.fullmatch(str(submitter)):
            raise InputError(
                f"{path if 'submitter' in own else self._defaults_file}: 'submitter' must be one "
                "mail address, such as name@example.org."
            )
        wanted = StudyRequest.of(settings, path if own else self._defaults_file)
        return Extras(submitter=submitter, **wanted._asdict())

    def read(self, batch: str) -> BatchSettings:
        """Read a batch's settings, and find its inputs. Only a fault of the machine is raised."""
        extras = Extras()
        try:
            with self.naming_permissions():
                self._require_permission(batch)
                extras = self.extras(batch)
                config = self.config(batch)
            for path in config.inputs().values():
                if readable(str(path)) != str(path):
                    raise InputError(
                        f"{readable(str(path))}: the name is not UTF-8 text, so it cannot be "
                        "recorded. Rename the folder or file."
                    )
        except Exception as error:
            if fault_of(error) is Fault.MACHINE:
                raise
            meaning = self._meaning_of_problem(batch, error)
            return BatchSettings(batch, meaning, extras, problem=error)
        chosen = {key: getattr(config, key) for key in sorted(config.model_fields_set)}
        stamps = [stamp(path) for path in config.inputs().values()]
        return BatchSettings(batch, digest([chosen, extras.deciding(), stamps]), extras, config)

    def _meaning_of_problem(self, batch: str, problem: Exception) -> str:
        """Digest a refusal and the batch's files, without the comments and what they shift."""
        own = self.folder / batch / SETTINGS
        lines = []
        with suppress(InputError, PermissionError):
            if self._inside(own).is_file():
                lines = _COMMENT.sub("", own.read_text("utf-8", "replace")).split()
        stamps = [(path, _stamp(path)) for path in self.files(batch) if path != str(own)]
        return digest([re.sub(r"line \d+", "", str(problem)), lines, stamps])

    def config(self, batch: str) -> Config:
        """The batch's settings over the inbox's."""
        folder = self._inside(self.folder / batch)
        own = self._read(folder / SETTINGS)
        settings = self._defaults() | own
        for key in ("settle", *Extras.model_fields):
            settings.pop(key, None)
        settings[_MATRIX] = self._matrices(folder, settings.get(_MATRIX))
        sheet = settings.get(_SHEET, f"{_SHEET}.*")
        settings[_SHEET] = self._find(folder, _SHEET, sheet, required=_SHEET in own)
        for key in sorted({*FILE_KEYS, "controls"} & set(settings)):
            base, name = folder if key in own else self.folder, settings[key]
            if key == "gene_sets" and isinstance(name, list):
                settings[key] = [self._find(base, key, one, required=True) for one in name]
            elif key != "controls" or (isinstance(name, str) and (base / name).is_file()):
                settings[key] = self._find(base, key, name, required=True)
        config = make_config(settings, str(folder / SETTINGS if own else self.folder / SETTINGS))
        if config.controls_file:
            self._inside(config.controls_file)
        return config
