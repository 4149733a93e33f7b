"""Writing the figures, the page, the workbook and the files for other tools."""

import shutil
from concurrent.futures import ThreadPoolExecutor

from hdmc.report.exports import write_results
from hdmc.report.findings import Findings
from hdmc.report.page import render_page
from hdmc.report.privacy import Privacy
from hdmc.report.sections import sections_of
from hdmc.report.sections.parts import Picture, figure_files
from hdmc.report.summaries import summary_of, write_summaries
from hdmc.report.workbook import write_workbook
from hdmc.schemas.manifest import Job, StageRecord
from hdmc.storage.store import Store


def write_documents(run: Findings, job: Job, stages: list[StageRecord]) -> None:
    """Write all that is made from a run's tables."""
    store, privacy = run.store, Privacy(run, job)
    with ThreadPoolExecutor(1) as beside:
        workbook = beside.submit(write_workbook, run, privacy, store.target("results.xlsx"))
        results = beside.submit(write_results, run)
        sections = sections_of(run)
        _write_figures(store, [picture for section in sections for picture in section.pictures])
        write_summaries(store, summary_of(run, privacy), job)
        page = render_page(run, job, stages, privacy, sections)
        store.target("report.html").write_text(page, "utf-8")
        workbook.result()
        results.result()


def _write_figures(store: Store, pictures: list[Picture]) -> None:
    folder = store.folder / "figures"
    shutil.rmtree(folder, ignore_errors=True)  # an interrupted attempt may have left some
    folder.mkdir()
    for path, svg in figure_files(pictures).items():
        store.target(path).write_text(svg, "utf-8")
