"""The finding for programs: `summary.json`, and the section that MultiQC picks up."""

import json
from html import escape
from math import isnan
from typing import Any

from hdmc.report.answer import Answer
from hdmc.schemas.config import Config
from hdmc.schemas.manifest import Job
from hdmc.storage.store import Store
from hdmc.storage.workspace import Workspace

SUMMARY, MULTIQC = "summary.json", "hdmc_mqc.json"
MAX_MULTIQC_ROWS = 50


def known_cells(row: dict[Any, Any]) -> dict[str, Any]:
    """Leave out the cells that are empty, since JSON has no NaN."""
    return {key: cell for key, cell in row.items() if not (isinstance(cell, float) and isnan(cell))}


def _summary(answer: Answer) -> dict[str, Any]:
    summary = {"verdict": answer.headline, **answer.numbers}
    if answer.checks:
        summary |= {"files": answer.files, "checks": {c.topic: c.status for c in answer.checks}}
    codes = [warning.code for warning in answer.warnings]
    return summary | {"warnings": answer.messages, "codes": codes}


def _multiqc(summary: dict[str, Any], job: Job, run_name: str) -> dict[str, Any]:
    """MultiQC's custom content. It takes text as HTML, and merges sections that share an id."""
    titles = {
        "name": {"title": "Comparison"},
        "up": {"title": "Up", "format": "{:,.0f}"},
        "down": {"title": "Down", "format": "{:,.0f}"},
        "significant_features": {"title": "Significant", "format": "{:,.0f}"},
        "p_adjusted": {"title": "Adjusted p", "format": "{:.2g}", "scale": False},
    }
    rows = (summary.get("comparisons") or summary.get("levels") or [])[:MAX_MULTIQC_ROWS]
    # It would take a row's key for a file's name, and cut off its folders and endings.
    data = {
        str(number): {key: row[key] for key in titles if key in row} | {"name": escape(row["name"])}
        for number, row in enumerate(rows, 1)
    }
    name = f"hdmc_{job.identity[:8]}"
    text = " ".join([summary["verdict"], *(f"Warning: {one}" for one in summary["warnings"])])
    # Its Markdown must find nothing to act on either.
    text = "".join(f"&#{ord(c)};" if c in '\\`*_[]<>&"' else c for c in text)
    title = escape(f"Finding of {run_name}")
    section = {"id": name, "parent_id": "hdmc", "parent_name": "hdmc", "section_name": title}
    if not data:
        return section | {"plot_type": "html", "data": f"<p>{text}</p>"}
    return section | {
        "description": text,
        "plot_type": "table",
        "pconfig": {"id": f"{name}_table", "title": "hdmc", "col1_header": "Row"},
        "headers": {key: title for key, title in titles.items() if any(key in r for r in rows)},
        "data": data,
    }


def _run_name(config: Config) -> str:
    """The run's folder and its `--where`. A run within one with `--by` has that one's folder."""
    assert config.out is not None
    names = [folder.stem[1:] for folder in config.out.parents[:2] if folder.match(".*.partial")]
    if not (names and config.where):
        names.append(config.out.name)
    return ", ".join([*names, *config.where])


def write_summaries(store: Store, answer: Answer, job: Job) -> None:
    run_name = _run_name(Workspace(store.folder).config)
    summary = {"version": job.versions["hdmc"], **_summary(answer)}
    for name, content in {SUMMARY: summary, MULTIQC: _multiqc(summary, job, run_name)}.items():
        text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
        store.target(name).write_text(text + "\n", "utf-8")
