"""Stages `answer`, `results`, `workbook` and `report`: what the tables say, in each form."""

import shutil

from hdmc.report.answer import Answer
from hdmc.report.answering import answer_of
from hdmc.report.checks import CHECKS
from hdmc.report.exports import write_results
from hdmc.report.findings import Findings
from hdmc.report.privacy import Privacy
from hdmc.report.summaries import write_summaries
from hdmc.report.triage import notes_table
from hdmc.storage.store import SCRATCH, Store
from hdmc.storage.workspace import Workspace
from hdmc.tasks.context import Context
from hdmc.tasks.execution import progress

ANSWER = f"{SCRATCH}/answer.json"


def keep_answer(store: Store, answer: Answer) -> None:
    """Leave the answer in the workspace, for the later stages and the terminal."""
    store.target(ANSWER).write_text(answer.model_dump_json(), "utf-8")
    progress.tell(answer)


def kept_answer(store: Store) -> Answer:
    store.was_read.add(ANSWER)
    return Answer.model_validate_json((store.folder / ANSWER).read_bytes())


def answer(context: Context) -> None:
    """Run the last checks, gather every stage's notes, and state the finding."""
    store = context.store
    notes = {name: r.raised() for name, r in Workspace(store.folder).records().items()}
    run = Findings(store, context.config.settings())
    store.note_all(doubt for check in CHECKS for doubt in check(run))
    store.write("notes", notes_table({**notes, "report": store.notes}))
    keep_answer(store, answer_of(run))


def results(context: Context) -> None:
    """Write the files for other tools."""
    store, job = context.store, Workspace(context.store.folder).job
    run = Findings(store, context.config.settings())
    write_results(run)
    write_summaries(store, Privacy(run, job).answer(kept_answer(store)), job)


def workbook(context: Context) -> None:
    from hdmc.report.workbook import write_workbook  # slow to import

    store, run = context.store, Findings(context.store, context.config.settings())
    privacy = Privacy(run, Workspace(store.folder).job)
    write_workbook(run, privacy.answer(kept_answer(store)), store.target("results.xlsx"))


def report(context: Context) -> None:
    """Write the figures and the page."""
    # Their libraries are slow to import, and the finding need not wait for them.
    from hdmc.report.page import render_page
    from hdmc.report.sections import sections_of
    from hdmc.report.sections.parts import named_figures

    store, workspace = context.store, Workspace(context.store.folder)
    run = Findings(store, context.config.settings())
    privacy = Privacy(run, workspace.job)
    sendable = privacy.answer(kept_answer(store))
    shutil.rmtree(store.folder / "figures", ignore_errors=True)  # of an interrupted attempt
    (store.folder / "figures").mkdir()
    sections = sections_of(run)
    for name, svg in named_figures(sections).items():
        store.target(f"figures/{name}.svg").write_text(svg, "utf-8")
    # Those that run beside this one may or may not be done.
    stages = [r for name, r in workspace.records().items() if name not in ("results", "workbook")]
    page = render_page(run, sendable, workspace.job, stages, privacy, sections)
    store.target("report.html").write_text(page, "utf-8")
