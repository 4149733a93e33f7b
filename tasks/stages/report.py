"""Stage `report`: the notes, the figures, the page and the workbook, all from the tables."""

import pandas as pd

from hdmc.report.documents import write_documents
from hdmc.report.findings import Findings
from hdmc.storage.workspace import Workspace
from hdmc.tasks.context import Context


def write_report(context: Context) -> None:
    store = context.store
    workspace = Workspace(store.folder)
    records = list(workspace.records().values())
    findings = Findings(store, context.config.settings())
    notes = [(record.name, *note) for record in records for note in record.notes]
    notes += [("report", "warning", message) for message in findings.cautions()]
    store.write("notes", pd.DataFrame(notes, columns=["stage", "level", "message"]))
    write_documents(findings, workspace.job, records)
