"""Running a run's stages in two processes. Its tables and notes are those of a run in turn."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from contextvars import copy_context
from pathlib import Path
from threading import Condition

from hdmc.schemas.manifest import StageRecord
from hdmc.storage import validating
from hdmc.storage.store import Store
from hdmc.storage.workspace import Workspace
from hdmc.tasks.execution import progress
from hdmc.tasks.execution.helper import Helper
from hdmc.tasks.pipeline import Stage, enter, recorded, stages_for

# What the helper imports while the matrix is read
HELPERS_MODULES = ("hdmc.schemas.validation", "hdmc.report.workbook")
# A larger study keeps the cores busy with threads, and two processes would double its memory.
MAX_SAMPLES, MAX_VALUES = 1000, 50_000_000
# The validation of a larger table would take a core from the stages that lead to the finding.
MAX_BYTES_BEFORE_ANSWER = 10_000_000


def _unvalidated_run(name: str, folder: Path) -> StageRecord:
    with validating.putting_off_validation():
        record = recorded(name, folder)
    validating.mark_unvalidated(folder / path for path in record.wrote)
    return record


def _is_small(folder: Path) -> bool:
    raw = Store(folder).read("raw")
    n_samples = raw["columns"][0]
    return bool(n_samples <= MAX_SAMPLES and n_samples * raw["rows"].sum() <= MAX_VALUES)


class _Board:
    """The stages that wait, from which each process takes one as soon as its needs are met."""

    def __init__(self, folder: Path) -> None:
        self.folder, workspace = folder, Workspace(folder)
        done = workspace.records()
        self.unfinished = [s for s in stages_for(workspace.config) if s.name not in done]
        self.waiting, self.changed = list(self.unfinished), Condition()

    def _is_ready(self, stage: Stage) -> bool:
        earlier = self.unfinished[: self.unfinished.index(stage)]
        return not any(stage.needs is None or other.name in stage.needs for other in earlier)

    def _take(self, *, aside: bool) -> Stage | None:
        ready = (stage for stage in self.waiting if stage.aside == aside and self._is_ready(stage))
        if stage := next(ready, None):
            self.waiting.remove(stage)
        return stage

    def _tables_to_validate(self) -> list[Path]:
        tables = validating.unvalidated(self.folder)
        if all(stage.name != "answer" for stage in self.unfinished):
            return tables
        return [t for t in tables if t.exists() and t.stat().st_size < MAX_BYTES_BEFORE_ANSWER]

    def _finish(self, stage: Stage, record: StageRecord) -> None:
        with self.changed:
            enter(record, self.folder)
            self.unfinished.remove(stage)
            self.changed.notify_all()

    def stop(self) -> None:
        """Let neither process start another stage."""
        with self.changed:
            self.waiting.clear()
            self.changed.notify_all()

    def work_here(self) -> None:
        """Run the stages that must run here, and any other rather than wait."""
        while self.waiting:
            with self.changed:
                stage = self._take(aside=False) or self._take(aside=True)
                if not stage and self.waiting:
                    progress.tell(self.unfinished[0].activity)
                    self.changed.wait()
            if stage:
                self._finish(stage, _unvalidated_run(stage.name, self.folder))

    def work_aside(self, helper: Helper) -> None:
        """Give the helper stages, and tables to validate while it has no stage."""
        try:
            while True:
                with self.changed:
                    stage, tables = self._take(aside=True), self._tables_to_validate()
                    if not (stage or tables):
                        if not self.waiting:
                            return
                        self.changed.wait()
                if stage:
                    self._finish(stage, helper.call(_unvalidated_run, stage.name, self.folder))
                elif tables:
                    helper.call(validating.validate_file, tables[0])
        finally:
            self.stop()


def run_side_by_side(folder: Path, helper: Helper) -> None:
    """Do the stages with a helper. If it fails or the study is large, some are left undone."""
    with ThreadPoolExecutor(1) as thread, closing(helper):
        if "ingest" not in Workspace(folder).records():
            enter(_unvalidated_run("ingest", folder), folder)
        if not _is_small(folder):
            return
        board = _Board(folder)
        aside = thread.submit(copy_context().run, board.work_aside, helper)
        try:
            board.work_here()
        finally:
            board.stop()
        with suppress(ChildProcessError):
            aside.result()
