"""The finding for programs: `summary.json`, and the section that MultiQC picks up."""

import json
from html import escape
from math import isnan
from typing import Any

from hdmc.report.checklist import checklist
from hdmc.report.exports import file_stems, where_the_lists_are
from hdmc.report.findings import Findings
from hdmc.report.overview import Overview
from hdmc.report.privacy import Privacy
from hdmc.schemas.manifest import Job
from hdmc.storage.store import Store

SUMMARY, MULTIQC = "summary.json", "hdmc_mqc.json"
MAX_MULTIQC_ROWS = 50


def _known(row: dict[Any, Any]) -> dict[str, Any]:
    """Leave out the cells that are empty, since JSON has no NaN."""
    return {key: cell for key, cell in row.items() if not (isinstance(cell, float) and isnan(cell))}


def _comparisons(run: Findings) -> list[dict[str, Any]]:
    lists = run.lists.drop(columns=["table", "place"]).assign(file=file_stems(run) + ".tsv")
    rows = [_known(row) for row in lists.to_dict("records")]
    by_pair = {(row.get("reference"), row.get("target")): row for row in rows}
    for pair in run.pairs.itertuples() if run.group else ():
        key, names = (pair.reference, pair.target), {"name": run.pair(pair)}
        if key not in by_pair:
            rows.append(by_pair.setdefault(key, names | {"reference": key[0], "target": key[1]}))
        by_pair[key]["p_adjusted"] = pair.p_adjusted
    return rows


def summary_of(run: Findings, privacy: Privacy) -> dict[str, Any]:
    """What a run found, with nothing that its page withholds."""
    main = run.overall if run.group else run.terms.get(run.main_kind)
    checks = checklist(run, privacy)
    return {
        "verdict": privacy.text(run.headline()),
        "p_value": main and main.p_value,
        "alpha": run.alpha,
        "samples": int(run.sizes.sum()),
        "features": int(run.kept.sum()),
        "groups": {label: int(n) for label, n in run.sizes.items()} if run.group else {},
        "significant_features": run.n_significant(getattr(main, "term", run.group)),
        "terms": {row.term: row.p_value for row in run.terms.values()},
        "comparisons": _comparisons(run),
        "files": where_the_lists_are(run),
        "checks": {check.topic: check.status for check in checks},
        "warnings": [warning for check in checks for warning in check.warnings],
    }


def summary_of_levels(run: Overview) -> dict[str, Any]:
    """The same for `--by`. The p-value is the main term's smallest, adjusted over the levels."""
    tested = run.rows.dropna(subset="p_value")
    main = tested[tested["term"].isin(tested["term"][:1])]
    rows = run.rows.assign(name=run.rows["level"] + ": " + run.rows["term"])
    return {
        "verdict": run.headline(),
        "p_value": main["p_adjusted"].min() if len(main) else None,
        "alpha": run.alpha,
        "levels": [_known(row) for row in rows.drop(columns="skipped").to_dict("records")],
        "warnings": run.warnings(),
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


def write_summaries(store: Store, summary: dict[str, Any], job: Job) -> None:
    summary = {"version": job.versions["hdmc"], **summary}
    for name, content in {SUMMARY: summary, MULTIQC: _multiqc(summary, job)}.items():
        text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
        store.target(name).write_text(text + "\n", "utf-8")
