"""The stages without Prefect: a whole run, or just enough to say how the input would be read."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hdmc.schemas.config import Config
from hdmc.storage.store import SCRATCH, Store
from hdmc.storage.workspace import Workspace
from hdmc.tasks.pipeline import CHECK_STAGES, Stage, perform, run_stage, stages_for
from hdmc.tasks.stages.publish import publish
from hdmc_core import InputError


def run_directly(folder: Path) -> Path:
    """Take the workspace in `folder` to a finished run, and return the run folder."""
    for stage in stages_for(Workspace(folder).config):
        run_stage(stage.name, folder)
    return publish(folder)


@contextmanager
def dry_run(
    config: Config, stages: Sequence[Stage] = CHECK_STAGES
) -> Iterator[tuple[Store, InputError | None]]:
    """Run the first stages in a temporary folder, as far as they succeed."""
    with tempfile.TemporaryDirectory(prefix="hdmc-check-") as temporary:
        store = Store(Path(temporary))
        problem = None
        local = config.model_copy(update={"scheduler": None})
        for name in (SCRATCH, "tables"):
            (store.folder / name).mkdir()
        try:
            for stage in stages:
                store.note_all(perform(stage, local, store.folder).notes)
        except InputError as error:
            problem = error
        yield store, problem
