"""Starting an analysis or a scan, through Prefect or directly. Prefect is imported only if used."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from hdmc.flows.server.lifecycle import prefect_server
from hdmc.schemas.config import Config, is_matrix_role, make_config, option_of
from hdmc.storage.failures import Fault, fault_of
from hdmc.storage.memory import sharing_reads
from hdmc.storage.signatures import check_key
from hdmc.storage.workspace import Workspace, building
from hdmc.tasks import pipeline
from hdmc.tasks.execution import progress
from hdmc.tasks.execution.helper import Helper, forked_helper
from hdmc.tasks.side_by_side import HELPERS_MODULES, run_side_by_side
from hdmc_core import InputError

if TYPE_CHECKING:
    from hdmc.service.inbox.intake import Intake, Outcome

# Input this small is checked first, so that a mistake does not wait for a server to start.
CHECK_FIRST_BELOW_BYTES = 10_000_000


def _check_cluster(address: str, workspace: Workspace) -> None:
    """Try the cluster before any work. Only a new run takes its fault for a wrong option."""
    from hdmc.tasks.execution.cluster import Cluster, ClusterError, check_address

    check_address(address)
    patience = workspace.config.wait_for_workers
    try:
        with closing(Cluster(address, workspace.folder, patience)) as cluster:
            cluster.check()
    except ClusterError as error:
        if workspace.records():
            raise
        problem = error
    else:
        return
    # Raised out here, since an error that wraps the cluster's would count as the machine's too.
    raise InputError(f"{problem}.")


def _run_ahead(folder: Path, stages: list[pipeline.Stage], is_enough: Callable[[], bool]) -> None:
    """Do stages before the flow does, whose tasks then find them done."""
    if Workspace(folder).config.by:
        stages = pipeline.LISTING_STAGES
    try:
        for stage in takewhile(lambda _: not is_enough(), stages):
            pipeline.run_stage(stage.name, folder)
    except Exception as error:
        if fault_of(error) is not Fault.MACHINE:  # for that, the stage's task has its retries
            raise


def _while_starting(folder: Path, is_up: Callable[[], bool]) -> None:
    import_module("hdmc.flows.analysis")
    _run_ahead(folder, pipeline.stages_for(Workspace(folder).config), is_up)
    progress.tell("Starting Prefect")


def helper_for(config: Config) -> AbstractContextManager[Helper | None]:
    """A second process for `launch`, where one helps. Only a command forks, never the library."""
    if config.direct and not (config.by or config.scheduler or config.threads == 1):
        return forked_helper(HELPERS_MODULES)
    return nullcontext()


@sharing_reads()
def launch(config: Config, helper: Helper | None = None) -> Path:
    """Make the run, and return its folder. A direct one shares its stages with any `helper`."""
    if config.out is None:
        raise InputError("Say where the run folder goes, with --out.")
    paths: dict[str, list[Path]] = {}
    for role, path in config.inputs().items():
        paths.setdefault(option_of(role), []).append(path.absolute())
    absolute = {key: files if len(files) > 1 else files[0] for key, files in paths.items()}
    if config.sign:
        check_key(config.sign)
        absolute["sign"] = config.sign.absolute()
    config = make_config({**dict(config), **absolute, "out": config.out.resolve()})
    progress.tell("Hashing the input")
    with building(config) as workspace:
        if config.scheduler:
            _check_cluster(config.scheduler, workspace)
        if config.direct:
            if helper:
                run_side_by_side(workspace.folder, helper)
            return pipeline.run_directly(workspace.folder)
        sizes = (file.bytes for role, file in workspace.job.inputs.items() if is_matrix_role(role))
        if sum(sizes) < CHECK_FIRST_BELOW_BYTES:
            _run_ahead(workspace.folder, pipeline.INPUT_STAGES, lambda: False)
        progress.tell("Starting Prefect")
        with prefect_server(partial(_while_starting, workspace.folder)):
            from hdmc.flows.analysis import analysis

            return analysis(workspace.folder)


def scan(intake: "Intake", direct: bool) -> Iterator["Outcome"]:
    """One pass over the inbox. No server is started when there is nothing to do."""
    from hdmc.service.inbox.batches import BRIEF_SECONDS
    from hdmc.service.inbox.intake import Executor

    batches = intake.pending(BRIEF_SECONDS)
    if direct or not batches:
        yield from (intake.take(batch, Executor(pipeline.run_directly)) for batch in batches)
        intake.ledger.write_index()
        return
    progress.tell("Starting Prefect")
    with prefect_server():
        from hdmc.flows.inbox import scan_inbox

        root = str(intake.ledger.root)
        outcomes = scan_inbox(intake.place, root, intake.inbox.settle, intake.operation)
    yield from outcomes
