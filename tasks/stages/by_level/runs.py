"""Stages `by` and `overview`: make each level's run, and gather their verdicts."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from hdmc.report.findings import Findings
from hdmc.report.overview import Overview, render_overview
from hdmc.report.summaries import write_summaries
from hdmc.report.triage import notes_table
from hdmc.schemas.config import Config
from hdmc.schemas.tables import SCHEMAS
from hdmc.storage.failures import Fault, fault_of
from hdmc.storage.folders import is_run
from hdmc.storage.store import BY, Store, file_record, read_manifest
from hdmc.storage.workspace import Workspace, building
from hdmc.tasks.context import Context
from hdmc.tasks.stages.by_level.cell_mix import mix_config
from hdmc.tasks.stages.by_level.split import level_configs
from hdmc.tasks.stages.report import keep_answer
from hdmc_core import InputError
from hdmc_core.blockwise import TEST_LEFT_OUT, Bearing, holm


def reason_of(error: InputError, config: Config) -> str:
    """Why a level was refused, without the file that every level shares."""
    message = str(error)
    for path in config.inputs().values():
        message = message.removeprefix(f"{path}: ")
    return message


def _run(config: Config, store: Store, finish: Callable[[Path], Path]) -> InputError | None:
    """Make a run inside this one, unless an earlier attempt did. Returns its refusal, if any."""
    out = config.out
    assert out is not None
    try:
        if not is_run(out):
            with building(config) as workspace:
                finish(workspace.folder)
    except InputError as error:
        if fault_of(error) is not Fault.BATCH:
            raise
        return error
    own = read_manifest(out).outputs | {"manifest.json": file_record(out / "manifest.json")}
    for path, record in own.items():
        store.adopt((out / path).relative_to(store.folder).as_posix(), record)
    return None


def _verdicts(out: Path) -> list[dict[str, Any]]:
    """A row for each term of a finished run, the main one first."""
    found = Findings(Store(out), read_manifest(out).settings)
    p_values = {row.term: row.p_value for row in found.terms.values()}
    if found.overall is not None:
        p_values = {found.group: found.overall.p_value} | p_values
    sizes = {"samples": found.sizes.sum(), "features": found.kept.sum()}
    return [
        {"term": term, "p_value": p, "significant_features": found.n_significant(term), **sizes}
        for term, p in p_values.items()
    ]


def analyse_levels(finish: Callable[[Path], Path], context: Context) -> None:
    """`finish` takes a workspace to a finished run. A level that is refused is skipped."""
    config, store = context.config, context.store
    (store.folder / BY).mkdir(exist_ok=True)
    rows, refusals = [], []
    nothing = {"term": "", "samples": 0, "features": 0, "significant_features": 0}
    for level, folder, own in level_configs(config, store):
        if refusal := _run(own, store, finish):
            refusals.append(InputError(f"No level can be analysed. In '{level}': {refusal}"))
            rows.append(
                nothing | {"level": level, "folder": "", "skipped": reason_of(refusal, own)}
            )
        else:
            verdicts = _verdicts(store.folder / folder) or [nothing]
            rows += [row | {"level": level, "folder": folder, "skipped": ""} for row in verdicts]
    if len(refusals) == len(rows):
        raise refusals[0]
    table = pd.DataFrame(rows).reindex(columns=list(SCHEMAS["by_levels"].columns))
    tested = table.dropna(subset="p_value").groupby("term")["p_value"]
    table["p_adjusted"] = tested.transform(
        lambda p_values: holm(p_values.to_numpy(), len(p_values))
    )
    store.write("by_levels", table)
    if (mix := mix_config(config, store)) and (refusal := _run(mix, store, finish)):
        message = f"The mix of types was not tested: {reason_of(refusal, mix)}"
        store.note_all([TEST_LEFT_OUT.doubt(message, bears_on=Bearing.ASIDE)])


def overview(context: Context) -> None:
    """Write the notes of the whole, and the page over the levels."""
    store, workspace = context.store, Workspace(context.store.folder)
    # What the reading noted is in each level's run.
    notes = {name: r.raised() for name, r in workspace.records().items() if name != "ingest"}
    store.write("notes", notes_table(notes))
    run = Overview(store, context.config.settings())
    answer = run.answer()
    keep_answer(store, answer)
    store.target("report.html").write_text(render_overview(run, answer, workspace.job), "utf-8")
    write_summaries(store, answer, workspace.job)
