"""The finding for programs: `summary.json`, and the section that MultiQC picks up."""

import json
from html import escape
from math import isnan
from typing import Any

from hdmc.report.answer import Answer
from hdmc.schemas.manifest import Job
from hdmc.storage.store import Store

SUMMARY, MULTIQC = "summary.json", "hdmc_mqc.json"
MAX_MULTIQC_ROWS = 50


def known_cells(row: dict[Any, Any]) -> dict[str, Any]:
    """Leave out the cells that are empty, since JSON has no NaN."""
    return {key: cell for key, cell in row.items() if not (isinstance(cell, float) and isnan(cell))}


def _summary(answer: Answer) -> dict[str, Any]:
    summary = {"verdict": answer.headline, **answer.numbers}
    if answer.checks:
        summary |= {"files": answer.files, "checks": {c.topic: c.status for c in answer.checks}}
    return summary | {
        "warnings": answer.messages,
        "codes": [warning.code for warning in answer.warnings],
    }


def _multiqc(summary: dict[str, Any], job: Job) -> dict[str, Any]:
    """MultiQC's custom content. It takes text as HTML, and merges sections that share an id."""
    titles = {
        "up": {"title": "Up", "format": "{:,.0f}"},
        "down": {"title": "Down", "format": "{:,.0f}"},
        "significant_features": {"title": "Significant", "format": "{:,.0f}"},
        "p_adjusted": {"title": "Adjusted p", "format": "{:.2g}", "scale": False},
    }
    rows = (summary.get("comparisons") or summary.get("levels") or [])[:MAX_MULTIQC_ROWS]
    # It would take a row's name for a path, and keep only what follows the last slash.
    data = {
        escape(row["name"]).replace("/", "\u2215"): {key: row[key] for key in titles if key in row}
        for row in rows
    }
    name = f"hdmc_{job.identity[:8]}"
    text = " ".join([summary["verdict"], *(f"Warning: {one}" for one in summary["warnings"])])
    # Its Markdown must find nothing to act on either.
    text = "".join(f"&#{ord(c)};" if c in '\\`*_[]<>&"' else c for c in text)
    section = {"id": name, "parent_id": "hdmc", "parent_name": "hdmc", "section_name": "Finding"}
    if not data:
        return section | {"plot_type": "html", "data": f"<p>{text}</p>"}
    return section | {
        "description": text,
        "plot_type": "table",
        "pconfig": {"id": f"{name}_table", "title": "hdmc", "col1_header": "Comparison"},
        "headers": {key: title for key, title in titles.items() if any(key in r for r in rows)},
        "data": data,
    }


def write_summaries(store: Store, answer: Answer, job: Job) -> None:
    summary = {"version": job.versions["hdmc"], **_summary(answer)}
    for name, content in {SUMMARY: summary, MULTIQC: _multiqc(summary, job)}.items():
        text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
        store.target(name).write_text(text + "\n", "utf-8")
