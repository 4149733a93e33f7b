"""The order of the stages, written once, and the running of one of them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from hdmc.schemas.config import Config
from hdmc.schemas.manifest import StageRecord
from hdmc.tasks.context import Context
from hdmc.tasks.execution import progress
from hdmc.tasks.execution.engine import running_jobs
from hdmc.tasks.report import write_report
from hdmc.tasks.stages import features, gram, inference, ingest
from hdmc.tasks.stages.prepare import stage as prepare
from hdmc.tasks.stages.validate import stage as validate
from hdmc.tasks.storage.store import Store, file_record
from hdmc.tasks.storage.workspace import Workspace


@dataclass(frozen=True)
class Stage:
    """`settings` are the keys of the configuration that the stage uses."""

    name: str
    activity: str
    run: Callable[[Context], None]
    settings: str = ""
    wanted: Callable[[Config], object] = lambda config: True


_RESAMPLING = "alpha resamples seed"
STAGES = [
    Stage(
        "ingest",
        "Reading the matrix",
        ingest.ingest,
        "orientation delimiter decimal encoding worksheet layer exclude",
    ),
    Stage(
        "validate",
        "Checking the design",
        validate.validate,
        "group groups control block covariate average id_column keep_na exclude",
    ),
    Stage(
        "prepare",
        "Preparing the values",
        prepare.prepare,
        "transform scale min_count max_missing impute profile",
    ),
    Stage("gram", "Computing the Gram matrix", gram.gram),
    Stage("traces", "Computing the traces", gram.traces),
    Stage(
        "covariance", "Screening the covariances", inference.covariance, f"control {_RESAMPLING}"
    ),
    Stage("global", "Testing all groups", inference.global_test, _RESAMPLING),
    Stage("pairwise", "Comparing pairs", inference.pairwise, f"control {_RESAMPLING}"),
    Stage("classifier", "Estimating classifier error", inference.classifier),
    Stage(
        "contrasts",
        "Testing contrasts",
        inference.contrasts,
        f"contrast {_RESAMPLING}",
        lambda c: c.contrast,
    ),
    Stage("profile", "Comparing profiles", inference.profile, _RESAMPLING, lambda c: c.profile),
    Stage(
        "features",
        "Testing features",
        features.features,
        "control alpha feature_resamples seed",
        lambda c: not c.no_features,
    ),
    Stage(
        "gene_sets",
        "Testing gene sets",
        features.gene_sets,
        f"control {_RESAMPLING}",
        lambda c: c.gene_sets,
    ),
    Stage("report", "Writing the report", write_report, "alpha"),
]


def stages_for(config: Config) -> list[Stage]:
    return [stage for stage in STAGES if stage.wanted(config)]


def perform(stage: Stage, config: Config, folder: Path) -> Store:
    """Run a stage on a folder, and return the store that saw what it did."""
    progress.tell(stage.activity)
    store = Store(folder)
    with running_jobs(config.scheduler, config.threads, folder) as engine:
        stage.run(Context(config, store, engine))
    return store


def run_stage(
    name: str, folder: Path, flow_run_id: str | None = None, task_run_id: str | None = None
) -> list[Path]:
    """Run a stage in a workspace unless it is already done there. Returns the files it wrote."""
    workspace = Workspace(folder)
    if (record := workspace.records().get(name)) is None:
        stage, config = next(stage for stage in STAGES if stage.name == name), workspace.config
        started, clock = datetime.now(UTC), time.perf_counter()
        store, known = perform(stage, config, folder), workspace.known_files()
        record = StageRecord(
            name=name,
            settings={key: config.settings()[key] for key in stage.settings.split()},
            read={path: known[path] for path in sorted(store.was_read - store.was_written)},
            wrote={path: file_record(folder / path) for path in sorted(store.was_written)},
            started=started,
            seconds=round(time.perf_counter() - clock, 3),
            prefect_flow_run_id=flow_run_id,
            prefect_task_run_id=task_run_id,
            notes=store.notes,
        )
        workspace.record(record)
    return [folder / path for path in record.wrote]
