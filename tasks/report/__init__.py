"""Stage `report`: the notes, the page and the workbook, all from the run folder's tables."""

import pandas as pd

from hdmc.tasks.context import Context
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.storage.workspace import Workspace


def write_report(context: Context) -> None:
    # matplotlib is slow to import, and only this stage draws.
    from hdmc.tasks.report.page import render_page
    from hdmc.tasks.report.workbook import write_workbook

    store = context.store
    workspace = Workspace(store.folder)
    records = list(workspace.records().values())
    findings = Findings(store, context.config.settings())
    notes = [(record.name, *note) for record in records for note in record.notes]
    notes += [("report", "warning", message) for message in findings.cautions()]
    store.write("notes", pd.DataFrame(notes, columns=["stage", "level", "message"]))
    store.target("report.html").write_text(render_page(findings, workspace.job, records), "utf-8")
    write_workbook(findings, store.target("results.xlsx"))
