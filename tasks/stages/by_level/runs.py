"""Stages `by` and `overview`: make each level's run, and gather their verdicts."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from hdmc.report.findings import Findings
from hdmc.report.html import render
from hdmc.report.overview import Overview, render_overview
from hdmc.report.summaries import write_summaries
from hdmc.report.triage import notes_table
from hdmc.schemas.config import Config
from hdmc.schemas.tables import SCHEMAS
from hdmc.storage.failures import Fault, fault_of
from hdmc.storage.folders import is_run
from hdmc.storage.signatures import SIGNATURE
from hdmc.storage.store import BY, Store, file_record, read_manifest
from hdmc.storage.workspace import Workspace, building
from hdmc.tasks.context import Context
from hdmc.tasks.stages.by_level.cell_mix import mix_config
from hdmc.tasks.stages.by_level.split import level_configs
from hdmc.tasks.stages.ingest import pooled_cells
from hdmc.tasks.stages.report import keep_answer
from hdmc_core import InputError
from hdmc_core.blockwise import TEST_LEFT_OUT, Bearing, holm


def reason_of(error: InputError, config: Config) -> str:
    """Why a level was refused, without the file that every level shares."""
    message = str(error)
    for path in config.inputs().values():
        message = message.removeprefix(f"{path}: ")
    return message


def _take_reading(whole: Workspace, level: Workspace) -> None:
    """Give a level's run the matrix as the whole has read it. The values are not copied."""
    record, settings = whole.records()["ingest"], level.job.settings
    for path in record.wrote:
        if path.endswith(".parquet"):
            shutil.copy(whole.folder / path, level.folder / path)
        else:
            (level.folder / path).symlink_to((whole.folder / path).absolute())
    used = {key: settings.get(key, value) for key, value in record.settings.items()}
    level.record(record.model_copy(update={"settings": used}))


def _run(config: Config, store: Store, finish: Callable[[Path], Path]) -> InputError | None:
    """Make a run inside this one, unless an earlier attempt did. Returns its refusal, if any."""
    out, whole = config.out, Workspace(store.folder)
    is_level = config.inputs() == whole.config.inputs()
    assert out is not None
    try:
        if not is_run(out):
            with building(config, whole.job.inputs if is_level else None) as workspace:
                # Which columns keep cells apart depends on the level, so its cells are summed anew.
                if is_level and not (workspace.records() or pooled_cells(store)):
                    _take_reading(whole, workspace)
                finish(workspace.folder)
    except InputError as error:
        if fault_of(error) is not Fault.BATCH:
            raise
        return error
    seals = ["manifest.json", SIGNATURE] if (out / SIGNATURE).exists() else ["manifest.json"]
    files = read_manifest(out).outputs | {name: file_record(out / name) for name in seals}
    for path, record in files.items():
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
            reason = reason_of(refusal, own)
            rows.append(nothing | {"level": level, "folder": "", "skipped": reason})
        else:
            verdicts = _verdicts(store.folder / folder) or [nothing]
            rows += [row | {"level": level, "folder": folder, "skipped": ""} for row in verdicts]
    if len(refusals) == len(rows):
        raise refusals[0]
    table = pd.DataFrame(rows).reindex(columns=list(SCHEMAS["by_levels"].columns))
    tested = table.dropna(subset="p_value").groupby("term")["p_value"]
    table["p_adjusted"] = tested.transform(lambda p: holm(p.to_numpy(), len(p)))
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
    # Each level's page links to every other, as it cannot know which will be skipped.
    for level, folder in store.read("levels", ["level", "folder"]).to_numpy():
        if level not in run.folders:
            (store.folder / folder).mkdir(exist_ok=True)
            page = render("skipped.html.j2", level=level)
            store.target(f"{folder}/report.html").write_text(page, "utf-8")
    write_summaries(store, answer, workspace.job)
