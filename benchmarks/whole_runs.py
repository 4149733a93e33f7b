"""The sections of `benchmarks.speed` that time default runs, from the file to the report."""

import gzip
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import markdown
from benchmarks.populations import SHARED
from benchmarks.timing import (
    best_times,
    command_cost,
    joint_peak_bytes,
    python_cost,
    stage_seconds,
    write_study,
)
from hdmc.storage.store import read_manifest

LIMMA_SCRIPT = Path(__file__).with_name("limma_script.R")
DESEQ_SCRIPT = Path(__file__).with_name("deseq_script.R")
ROUNDS = 5
# Samples, features and groups of a methylation study
WIDEST = (1000, 850_000, 5)
# The bare product is timed on this many features. Its time is proportional to their number.
TIMED_FEATURES = 50_000


def _slowest_stages(run: Path, total: float, digits: int = 0) -> str:
    seconds = stage_seconds(run)
    return ", ".join(f"{name} {t:.{digits}f}" for name, t in seconds.items() if t > 0.03 * total)


def _race(name: str, matrix: Path, sheet: Path, group: str, kind: str) -> tuple[str, ...]:
    """The two take turns, so that a slow spell of the machine hits both. DESeq2 runs once."""
    run = matrix.with_name("run")
    options = ["--samples", sheet, "--group", group, "--out", run, "--overwrite"]
    arguments = matrix, sheet, group, kind, run.parent
    default = min(python_cost("-m", "hdmc", "run", matrix, *options).seconds for _ in range(2))
    direct, times = ("-m", "hdmc", "run", matrix, *options, "--direct"), []
    for _ in range(ROUNDS):
        peer, cost = command_cost("Rscript", LIMMA_SCRIPT, *arguments), python_cost(*direct)
        times.append((peer.seconds, cost.seconds_to_output, cost.seconds))
    theirs, *ours = np.min(times, axis=0)
    deseq = (
        f"{command_cost('Rscript', DESEQ_SCRIPT, *arguments).seconds:.0f}"
        if kind == "counts"
        else ""
    )
    ratios = (f"{seconds:.1f} ({seconds / theirs:.2f}×)" for seconds in ours)
    stages = _slowest_stages(run, ours[-1], 1)
    memory = f"{cost.memory}; {joint_peak_bytes(*direct) / 1e9:.2f} GB"
    return name, f"{theirs:.1f}", deseq, f"{default:.1f}", *ratios, memory, stages


def limma(folder: Path) -> str:
    study, counts = SHARED / "cerebellum_counts", folder / "counts.csv"
    counts.write_bytes(gzip.decompress((study / "matrix.csv.gz").read_bytes()))
    rows = [
        _race("Cerebellum counts, 22 × 41,786", counts, study / "samples.csv", "time", "counts")
    ]
    write_study(folder, 200, 100_000, 4, "csv")
    files = folder / "matrix.csv", folder / "samples.csv"
    rows.append(_race("200 × 100,000, 4 groups", *files, "group", "logs"))
    header = ["CSV file", "limma (s)", "DESeq2 (s)", "hdmc (s)", "`--direct`: the finding (s)"]
    header += ["The whole job (s)", "Peak memory: one process; both", "Stages over 3% (s)"]
    return markdown(header, rows)


def _bare_seconds(n: int, p: int) -> float:
    x = np.random.default_rng(0).standard_normal((n, min(p, TIMED_FEATURES)))
    return best_times({"bare": lambda: x @ x.T})["bare"] * p / x.shape[1]


def _sized_runs(folder: Path, shapes: list[tuple[int, int, int]]) -> str:
    rows = []
    for n, p, k in shapes:
        with tempfile.TemporaryDirectory(dir=folder) as name:
            cost = python_cost("-m", "hdmc", *write_study(Path(name), n, p, k))
            stages = _slowest_stages(Path(name, "run"), cost.seconds)
        ratio = cost.seconds / _bare_seconds(n, p)
        rows.append(
            (f"{n:,} × {p:,}", k, f"{cost.seconds:.0f}", f"{ratio:.1f}", cost.memory, stages)
        )
    header = ["Samples × features", "Groups", "Seconds", "× bare", "Peak memory"]
    return markdown([*header, "Stages over 3% (s)"], rows)


def wide(folder: Path) -> str:
    return _sized_runs(folder, [(1000, 85_000, 5), WIDEST])


def tall(folder: Path) -> str:
    return _sized_runs(folder, [(10_000, 2000, 50)])


def _table_hashes(run: Path) -> dict[str, str]:
    outputs = read_manifest(run).outputs
    return {path: file.sha256 for path, file in outputs.items() if path.startswith("tables/")}


def workers(folder: Path) -> str:
    from distributed import LocalCluster

    run, rows = write_study(folder, *WIDEST), []
    for count in (1, 2):
        with (
            LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            ) as cluster,
            cluster.get_client() as client,
        ):
            cost = python_cost("-m", "hdmc", *run, "--scheduler", cluster.scheduler_address)
            theirs = sum(client.run(time.process_time).values())
        share = cost.cpu_seconds / (cost.cpu_seconds + theirs)
        kept = Path(shutil.move(folder / "run", folder / f"run{count}"))
        same = "yes" if _table_hashes(folder / "run1") == _table_hashes(kept) else "no"
        (kept / "tables" / "matrix.parquet").unlink()
        rows.append((count, f"{cost.seconds:.0f}", f"{share:.0%}", same if rows else ""))
    return markdown(["Workers", "Seconds", "CPU time spent in `hdmc`", "Same tables"], rows)
