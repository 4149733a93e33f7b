"""The hidden folder in which a run is built, resumed after a crash, and then put in place."""

import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path

from pydantic import BaseModel

from hdmc.schemas.config import Config
from hdmc.schemas.manifest import FileRecord, InputRecord, Job, StageRecord
from hdmc.storage.failures import Fault, fault_of
from hdmc.storage.folders import is_run
from hdmc.storage.identity import describe_input, describe_job, stamp
from hdmc.storage.locks import beside, claimed
from hdmc.storage.scoped import holding
from hdmc.storage.store import SCRATCH, file_record, write_atomically
from hdmc_core import InputError

_checkpoint: ContextVar[Callable[[], None] | None] = ContextVar("checkpoint", default=None)


def checked_after_each_stage(checkpoint: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `checkpoint` whenever a stage has been recorded. It may raise to stop the run there."""
    return holding(_checkpoint, checkpoint)


class _State(BaseModel):
    config: Config
    job: Job
    stamps: dict[str, list[int]]
    stages: list[StageRecord] = []


class Workspace:
    """Stages are given only the folder. All else is in one state file, replaced as a whole."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / SCRATCH / "state.json"

    @cached_property
    def _state(self) -> _State:
        return _State.model_validate_json(self._path.read_bytes())

    @property
    def config(self) -> Config:
        return self._state.config

    @property
    def job(self) -> Job:
        return self._state.job

    def records(self) -> dict[str, StageRecord]:
        return {record.name: record for record in self._state.stages}

    def known_files(self) -> dict[str, FileRecord]:
        stages = self._state.stages
        return self.job.input_files() | {p: f for stage in stages for p, f in stage.wrote.items()}

    def record(self, stage: StageRecord, later: Collection[str] = ()) -> None:
        """Count a stage as done. It is listed before any `later` stage that was done sooner."""
        self._state.stages.append(stage)
        self._state.stages.sort(key=lambda record: record.name in later)
        write_atomically(self._path, self._state.model_dump_json())
        if checkpoint := _checkpoint.get():
            checkpoint()

    def amend(self, stage: StageRecord) -> None:
        """Replace the record of a stage that is done."""
        self._state.stages = list((self.records() | {stage.name: stage}).values())
        write_atomically(self._path, self._state.model_dump_json())

    def require_unchanged_inputs(self) -> None:
        for role, path in self.config.inputs().items():
            if stamp(path) != self._state.stamps[role] and (
                not path.exists() or describe_input(path).sha256 != self.job.inputs[role].sha256
            ):
                raise InputError(
                    f"{path} changed while it was being analysed. Run again once it is complete."
                )

    def _intact_stages(self, job: Job) -> list[StageRecord]:
        """The leading stages of an earlier attempt at this job whose files are as they were."""
        intact: list[StageRecord] = []
        with suppress(OSError, ValueError):
            self.require_unchanged_inputs()
            if (self.job.identity, self.job.versions) == (job.identity, job.versions):
                for record in self._state.stages:
                    if record.wrote != {p: file_record(self.folder / p) for p in record.wrote}:
                        break
                    intact.append(record)
        return intact

    def start(self, config: Config, hashed: dict[str, InputRecord] | None = None) -> None:
        stamps = {role: stamp(path) for role, path in config.inputs().items()}
        job = describe_job(config, hashed)
        if not (intact := self._intact_stages(job)):
            shutil.rmtree(self.folder, ignore_errors=True)
        for name in (SCRATCH, "tables"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        self._state = _State(config=config, job=job, stamps=stamps, stages=intact)
        write_atomically(self._path, self._state.model_dump_json())


def _holds_only_folders(folder: Path) -> bool:
    """Snakemake makes the folders of a rule's outputs before it runs the rule."""
    return all(path.is_dir() and not path.is_symlink() for path in folder.rglob("*"))


def check_destination(config: Config, out: Path) -> None:
    if not out.exists() or (out.is_dir() and _holds_only_folders(out)):
        return
    if not is_run(out):
        raise InputError(
            f"{out} exists and is not an hdmc run, so it is never replaced. Choose another --out."
        )
    if not config.overwrite:
        raise InputError(f"{out} already holds a run. Choose another --out, or give --overwrite.")
    for path in config.inputs().values():
        if path.resolve().is_relative_to(out):
            raise InputError(
                f"Replacing {out} would delete the input {path}. Choose another --out."
            )


@contextmanager
def building(config: Config, hashed: dict[str, InputRecord] | None = None) -> Iterator[Workspace]:
    """A workspace beside `config.out`. Bad input removes it; other failures leave it to resume."""
    assert config.out is not None
    with claimed(config.out):
        replaced = beside(config.out, "replaced")
        if replaced.exists() and not config.out.exists():  # a crash came between the two renames
            replaced.rename(config.out)
        check_destination(config, config.out)
        workspace = Workspace(beside(config.out, "partial"))
        try:
            workspace.start(config, hashed)
            yield workspace
        except InputError as error:
            if fault_of(error) is Fault.BATCH:
                shutil.rmtree(workspace.folder, ignore_errors=True)
            raise
