"""Seeded, parallel simulation, and the tables of the docs that show its results."""

import argparse
import re
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from hdmc_core import AnalysisWarning

ROOT = Path(__file__).resolve().parents[1]
PAGE_FOLDERS = (ROOT / "docs", ROOT / "benchmarks" / "results")
CHUNK = 100

Draw = Callable[[np.random.Generator], dict[str, float]]


@dataclass(frozen=True)
class Study:
    """`draw` simulates one data set and returns what is to be averaged. The name seeds it."""

    name: str
    draw: Draw
    draws: int = 2000


def _chunk(job: tuple[Study, int]) -> list[dict[str, float]]:
    study, start = job
    rng = np.random.default_rng([zlib.crc32(study.name.encode()), start])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        return [study.draw(rng) for _ in range(min(CHUNK, study.draws - start))]


def simulate(studies: Sequence[Study], workers: int | None = None) -> list[pd.DataFrame]:
    """Each study's draws, one per row. The result does not depend on `workers`."""
    owners = [(i, start) for i, s in enumerate(studies) for start in range(0, s.draws, CHUNK)]
    jobs = [(studies[i], start) for i, start in owners]
    rows: list[list[dict[str, float]]] = [[] for _ in studies]
    with ProcessPoolExecutor(workers) as pool:
        chunks = map(_chunk, jobs) if workers == 1 else pool.map(_chunk, jobs)
        shown = track(chunks, "Simulating", total=len(jobs), console=Console(stderr=True))
        for chunk, (i, _) in zip(shown, owners, strict=True):
            rows[i] += chunk
    return [pd.DataFrame(part, dtype=float) for part in rows]


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *rest = ("| " + " | ".join(map(str, line)) + " |" for line in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *rest])


def publish(page: str, section: str, text: str, write: bool) -> None:
    """Print a table and, if asked, put it between its markers in a page of that name."""
    print(f"\n## {section}\n\n{text}", flush=True)
    if not write:
        return
    marked = re.compile(f"(<!-- {section} -->\n).*?(<!-- end -->)", re.DOTALL)
    paths = [folder / page for folder in PAGE_FOLDERS if (folder / page).exists()]
    for path in paths:
        updated, count = marked.subn(lambda m: f"{m[1]}{text}\n{m[2]}", path.read_text("utf-8"))
        if count:
            path.write_text(updated, "utf-8")
            return
    raise SystemExit(f"No {page} in docs/ or benchmarks/results/ has a place marked '{section}'.")


def arguments(description: str | None, sections: Iterable[str]) -> argparse.Namespace:
    names = list(sections)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="sections to run")
    parser.add_argument("--write", action="store_true", help="update the tables in the pages")
    return parser.parse_args()
