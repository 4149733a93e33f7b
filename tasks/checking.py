"""Just enough of the stages, in a temporary folder, to say how the input would be read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from hdmc.schemas.config import Config
from hdmc.storage.memory import sharing_reads
from hdmc.storage.store import Store, temporary_store
from hdmc.tasks.pipeline import CHECK_STAGES, Stage, perform
from hdmc.tasks.stages.by_level.runs import reason_of
from hdmc.tasks.stages.by_level.split import level_configs
from hdmc_core import InputError


@contextmanager
def dry_run(
    config: Config, stages: Sequence[Stage] = CHECK_STAGES
) -> Iterator[tuple[Store, InputError | None]]:
    """Run the first stages in a temporary folder, as far as they succeed."""
    local, problem = config.model_copy(update={"scheduler": None}), None
    with temporary_store("hdmc-check-") as store:
        try:
            with sharing_reads():
                for stage in stages:
                    store.note_all(perform(stage, local, store.folder).notes)
        except InputError as error:
            problem = error
        yield store, problem


def check_levels(config: Config, listed: Store, show: Callable[[str, Store, str], None]) -> None:
    """Check each level of `--by`, and `show` it with any refusal. Refuses if every level is."""
    problems = []
    for level, _, of_level in level_configs(config, listed):
        with dry_run(of_level) as (store, problem):
            problems.append(problem)
            show(level, store, reason_of(problem, of_level) if problem else "")
    if all(problems):
        raise InputError(f"No level can be analysed. {problems[0]}")
