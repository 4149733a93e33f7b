"""Writing the figures, the page and the workbook."""

import shutil
from concurrent.futures import ThreadPoolExecutor

from hdmc.report.findings import Findings
from hdmc.report.page import render_page
from hdmc.report.privacy import Privacy
from hdmc.report.sections import sections_of
from hdmc.report.sections.parts import Picture, figure_files
from hdmc.report.sections.samples import sample_map
from hdmc.report.workbook import write_workbook
from hdmc.schemas.manifest import Job, StageRecord
from hdmc.storage.store import Store


def write_documents(found: Findings, job: Job, stages: list[StageRecord]) -> None:
    """Write the figures, the page and the workbook from a run's tables."""
    store, privacy = found.store, Privacy(found, job)
    with ThreadPoolExecutor(1) as beside:
        workbook = beside.submit(write_workbook, found, privacy, store.target("results.xlsx"))
        lead, sections = sample_map(found), sections_of(found)
        pictures = [picture for section in sections for picture in section.pictures]
        _write_figures(store, [lead, *pictures] if lead else pictures)
        page = render_page(found, job, stages, privacy, lead, sections)
        store.target("report.html").write_text(page, "utf-8")
        workbook.result()


def _write_figures(store: Store, pictures: list[Picture]) -> None:
    folder = store.folder / "figures"
    shutil.rmtree(folder, ignore_errors=True)  # an interrupted attempt may have left some
    folder.mkdir()
    for path, svg in figure_files(pictures).items():
        store.target(path).write_text(svg, "utf-8")
