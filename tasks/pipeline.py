"""The order of the stages, written once, and the running of them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from hdmc.schemas.config import Config
from hdmc.schemas.manifest import StageRecord, note_fields
from hdmc.storage.memory import sharing_reads
from hdmc.storage.settings_read import RecordingConfig
from hdmc.storage.store import Store
from hdmc.storage.workspace import Workspace
from hdmc.tasks.context import Context
from hdmc.tasks.execution import progress
from hdmc.tasks.execution.running import running_jobs
from hdmc.tasks.stages import (
    classifier,
    features,
    gram,
    inference,
    ingest,
    preflight,
    prepare,
    quality,
    report,
    series,
    variation,
)
from hdmc.tasks.stages.by_level import runs, split
from hdmc.tasks.stages.publish import publish
from hdmc.tasks.stages.sheet_effects.stage import sheet_effects
from hdmc.tasks.stages.validate import stage as validate


@dataclass(frozen=True)
class Stage:
    """One step of a run. `activity` is shown while it runs, if `wanted` says that it should.

    It starts once the stages that it `needs` are done, which by default are all before it. A
    helper process may run it if it is `aside`.
    """

    name: str
    activity: str
    run: Callable[[Context], None]
    wanted: Callable[[Config], object] = lambda config: True
    needs: tuple[str, ...] | None = None
    aside: bool = False


# A stage that needs only the design and the summary, which `variation` is the last to change
_of_summary = partial(Stage, needs=("variation",))
# The same, if a helper process may run it
_aside = partial(_of_summary, aside=True)
# A test whose verdict also takes the strongest features from the feature tables
_verdict = partial(Stage, needs=("variation", "features", "term_effects"))


def _has_groups(config: Config) -> bool:
    return config.has_groups


def _wants_features(config: Config) -> bool:
    return config.has_groups and not config.no_features


def _wants_term_effects(config: Config) -> bool:
    return bool(config.contrast or config.has_terms) and not config.no_features


# Any refusal that the input or the settings can cause belongs in these.
INPUT_STAGES = [
    Stage("ingest", "Reading the matrix", ingest.ingest),
    Stage("validate", "Checking the design", validate.validate),
    Stage("prepare", "Preparing the values", prepare.prepare),
    Stage("preflight", "Checking the analyses", preflight.preflight),
]
# What `hdmc check` runs
CHECK_STAGES = [
    *INPUT_STAGES,
    Stage("series", "Comparing with earlier batches", series.hold_against_series),
    Stage("gram", "Computing the Gram matrix", gram.gram),
    Stage("traces", "Computing the traces", gram.traces),
    Stage("variation", "Looking for noisy samples and hidden factors", variation.variation),
    _of_summary("quality", "Checking the samples", quality.quality),
    _aside("sheet_effects", "Trying the sheet's other columns", sheet_effects),
]
# These only say what the tables hold.
REPORT_STAGES = [
    Stage("answer", "Stating the finding", report.answer),
    Stage("results", "Writing the lists", report.results, needs=("answer",), aside=True),
    Stage("workbook", "Writing the workbook", report.workbook, needs=("answer",), aside=True),
    Stage("report", "Writing the report", report.report, needs=("answer",)),
]
STAGES = [
    *CHECK_STAGES,
    _aside("covariance", "Screening the covariances", inference.covariance, _has_groups),
    _of_summary("features", "Testing features", features.features, _wants_features),
    _of_summary(
        "term_effects", "Testing features by term", features.term_effects, _wants_term_effects
    ),
    _aside(
        "feature_tests",
        "Testing features over all levels",
        features.feature_tests,
        lambda config: not config.no_features,
    ),
    _verdict("global", "Testing all groups", inference.global_test, _has_groups),
    _verdict("pairwise", "Comparing pairs", inference.pairwise, _has_groups),
    _verdict("terms", "Testing the design's terms", inference.terms, lambda c: c.has_terms),
    _aside("classifier", "Estimating classifier error", classifier.classifier, _has_groups),
    _verdict("contrasts", "Testing contrasts", inference.contrasts, lambda c: c.contrast),
    _of_summary("profile", "Comparing profiles", inference.profile, lambda c: c.profile),
    _of_summary("gene_sets", "Testing gene sets", features.gene_sets, lambda c: c.gene_sets),
    *REPORT_STAGES,
]


# With --by, each level's run has the stages above.
LISTING_STAGES = [STAGES[0], Stage("levels", "Listing the levels", split.levels)]
BY_STAGES = [
    *LISTING_STAGES,
    Stage("by", "Analysing each level", lambda context: runs.analyse_levels(run_directly, context)),
    Stage("overview", "Writing the report", runs.overview),
]


def stages_for(config: Config) -> list[Stage]:
    return BY_STAGES if config.by else [stage for stage in STAGES if stage.wanted(config)]


def perform(stage: Stage, config: Config, folder: Path) -> Store:
    """Run a stage on a folder, and return the store that saw what it did."""
    progress.tell(stage.activity)
    store = Store(folder)
    with running_jobs(config.scheduler, config.threads, folder, config.wait_for_workers) as engine:
        stage.run(Context(config, store, engine, "features" in (stage.needs or ())))
    return store


def recorded(name: str, folder: Path) -> StageRecord:
    """Run a stage in a workspace, and say what it did."""
    workspace = Workspace(folder)
    config = RecordingConfig.of(workspace.config)
    started, clock = datetime.now(UTC), time.perf_counter()
    store = perform(_by_name()[name], config, folder)
    known = workspace.known_files()
    return StageRecord(
        name=name,
        settings=config.settings_read(),
        read={path: known[path] for path in sorted(store.was_read - store.was_written)},
        wrote=store.records_written(),
        started=started,
        seconds=round(time.perf_counter() - clock, 3),
        **note_fields(store.notes),
    )


def _by_name() -> dict[str, Stage]:
    return {stage.name: stage for stage in (*STAGES, *BY_STAGES)}


def enter(record: StageRecord, folder: Path) -> None:
    """Count a stage as done. The records keep the order of `STAGES`, whenever each was done."""
    names = list(_by_name())
    Workspace(folder).record(record, later=names[names.index(record.name) + 1 :])


def run_stage(
    name: str, folder: Path, flow_run_id: str | None = None, task_run_id: str | None = None
) -> list[Path]:
    """Run a stage in a workspace unless it is already done there. Returns the files it wrote."""
    workspace = Workspace(folder)
    ids = {"prefect_flow_run_id": flow_run_id, "prefect_task_run_id": task_run_id}
    if (record := workspace.records().get(name)) is None:
        enter(record := recorded(name, folder).model_copy(update=ids), folder)
    elif task_run_id and not record.prefect_task_run_id:  # it was done before there was a server
        workspace.amend(record.model_copy(update=ids))
    return [folder / path for path in record.wrote]


def run_remaining(folder: Path, flow_run_id: str | None = None) -> None:
    """Run the stages that are not yet done, in turn."""
    workspace = Workspace(folder)
    with sharing_reads():
        for stage in stages_for(workspace.config):
            if stage.name not in workspace.records():
                run_stage(stage.name, folder, flow_run_id)


def run_directly(folder: Path) -> Path:
    """Take the workspace in `folder` to a finished run without Prefect, and return its folder."""
    run_remaining(folder)
    return publish(folder)
