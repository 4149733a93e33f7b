"""Time and memory, beside the bare Gram product and the peers of the `benchmarks` extra."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
from threadpoolctl import threadpool_limits

import hdmc_core as hd
from benchmarks.harness import ROOT, arguments, markdown, publish
from benchmarks.timing import best_times, python_cost, stage_seconds, write_study
from benchmarks.whole_runs import limma, tall, wide, workers
from hdmc.readers.detect import open_matrix
from hdmc.readers.source import Request
from hdmc.schemas.config import Config
from hdmc.tasks.stages.ingest import read_settings

N, P, K = 1000, 50_000, 5


def _hdmc(x: np.ndarray, groups: np.ndarray, draws: int) -> None:
    summary = hd.summarize(x, groups)
    hd.covariance_test(summary, resamples=0)
    hd.manova(summary, resamples=draws)
    hd.pairwise(summary, resamples=draws)
    for table in (hd.distances, hd.intervals, hd.classifier_error):
        table(summary)


def _permanova(x: np.ndarray, groups: np.ndarray, from_gram: bool) -> None:
    from scipy.spatial.distance import pdist
    from skbio.stats.distance import DistanceMatrix, permanova

    if not from_gram:
        permanova(DistanceMatrix(pdist(x)), groups, permutations=999)
        return
    gram = x @ x.T
    distances = np.sqrt(np.maximum(gram.diagonal() + gram.diagonal()[:, None] - 2 * gram, 0))
    for chosen in (range(K), *combinations(range(K), 2)):
        rows = np.flatnonzero(np.isin(groups, chosen))
        permanova(
            DistanceMatrix(distances[np.ix_(rows, rows)], validate=False),
            groups[rows],
            permutations=999,
        )


def _hyppo(x: np.ndarray, groups: np.ndarray) -> None:
    from hyppo.ksample import KSample

    KSample("Dcorr").test(*(x[groups == g] for g in range(K)), auto=True)


def peers(_: Path) -> str:
    groups = np.arange(N) % K
    x = np.random.default_rng(0).standard_normal((N, P)) + 0.1 * (groups == 0)[:, None]
    work: dict[str, Callable[[], object]] = {
        "Bare `x @ x.T`": lambda: x @ x.T,
        "hdmc: every closed-form table": lambda: _hdmc(x, groups, 0),
        "hdmc: the same, with global and all-pairs resampling, 999 draws": lambda: _hdmc(
            x, groups, 999
        ),
        "hdmc: the same, 9,999 draws": lambda: _hdmc(x, groups, 9999),
        "scikit-bio: global and all pairs from Gram-made distances, 999 draws": lambda: _permanova(
            x, groups, True
        ),
        "hyppo: global test only, χ² approximation": lambda: _hyppo(x, groups),
    }
    slow = {
        "scikit-bio: global test only, its usual way, 999 draws": lambda: _permanova(
            x, groups, False
        )
    }
    with threadpool_limits(1):
        times, peaks = best_times(work, 5) | best_times(slow, 1), {}
        for name, function in (work | slow).items():
            tracemalloc.start()
            function()
            peaks[name] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    bare = times["Bare `x @ x.T`"]
    rows = [
        (name, f"{t:.2f}", f"{t / bare:.2f}", f"{peaks[name] / 1e6:.0f} MB")
        for name, t in times.items()
    ]
    return markdown(["Work", "Seconds", "× bare", "Peak memory beyond the data"], rows)


def pipeline(folder: Path) -> str:
    x = np.random.default_rng(0).standard_normal((N, P))
    options = ["--threads", 1, "--no-features"]
    start_up = python_cost(
        "-m", "hdmc", *write_study(folder, 30, 50, K), *options, threads=1, rounds=3
    )
    run = write_study(folder, N, P, K)
    whole = python_cost("-m", "hdmc", *run, *options, threads=1, rounds=3)
    with threadpool_limits(1):
        bare = best_times({"bare": lambda: x @ x.T})["bare"]
    stages = ", ".join(f"{name} {t:.1f}" for name, t in stage_seconds(folder / "run").items())
    with_features = python_cost("-m", "hdmc", *run, "--threads", 1, threads=1)
    features = stage_seconds(folder / "run")["features"]
    rows = [
        (
            "Start-up: the same command on 30 × 50 values",
            f"{start_up.seconds:.1f}",
            "",
            start_up.memory,
        ),
        (
            "`hdmc run --direct --no-features`, less start-up",
            f"{whole.seconds - start_up.seconds:.1f}",
            f"{(whole.seconds - start_up.seconds) / bare:.1f}",
            whole.memory,
        ),
        ("The feature stage", f"{features:.1f}", f"{features / bare:.1f}", with_features.memory),
    ]
    return (
        markdown(["Work", "Seconds", "× bare", "Peak memory"], rows)
        + f"\n\nSeconds by stage: {stages}."
    )


def reading(folder: Path) -> str:
    values = np.random.default_rng(0).normal(8, 2, (100_000, 60)).round(4)
    table, rows = pd.DataFrame(values).add_prefix("s").add_prefix("g", axis=0), []
    for name, frame in (("features", table), ("samples", table.T)):
        path = folder / f"{name}.csv"
        frame.to_csv(path)
        request = Request(read_settings(Config(matrix=path)), folder, [table.columns.tolist()])
        options = pyarrow.csv.ReadOptions(block_size=1 << 24 if name == "samples" else None)
        times = best_times(
            {
                "hdmc": lambda r=request: list(open_matrix(r).slabs()),
                "pandas": lambda p=path: pd.read_csv(p, index_col=0),
                "pyarrow": lambda p=path, o=options: pyarrow.csv.read_csv(p, o),
            }
        )
        ratio = times["hdmc"] / min(times["pandas"], times["pyarrow"])
        rows.append(
            (f"{name.capitalize()} as rows", *(f"{t:.2f}" for t in times.values()), f"{ratio:.2f}")
        )
    return markdown(
        [
            "100,000 features × 60 samples",
            "hdmc (s)",
            "pandas (s)",
            "pyarrow (s)",
            "hdmc ÷ the faster",
        ],
        rows,
    )


def gene_sets(_: Path) -> str:
    rng, groups, rows = np.random.default_rng(0), np.arange(200) % 4, []
    sets = {
        f"set{i}": rng.choice(20_000, rng.integers(15, 200), replace=False).tolist()
        for i in range(5000)
    }
    for name, differing in (
        ("No gene differs", 0),
        ("10 genes differ", 10),
        ("2,000 genes differ", 2000),
    ):
        x = rng.standard_normal((200, 20_000))
        x[groups == 0, :differing] += 2
        start = time.perf_counter()
        table = hd.gene_set_test(hd.summarize(x, groups), x, sets)
        rows.append(
            (
                name,
                f"{time.perf_counter() - start:.0f}",
                (table["q_value"] <= 0.05).sum(),
                f"{table['resamples'].max():,}",
            )
        )
    return markdown(
        ["5,000 sets, 200 samples, 4 groups", "Seconds", "Discoveries", "Most draws"], rows
    )


_EMPTY_FLOW = """
import hdmc.flows.server.lifecycle as server
server.quieten_prefect()
import prefect
with server.prefect_server():
    prefect.flow(lambda: None, name="empty")()
"""


def start_up(folder: Path) -> str:
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    demo = ["-m", "hdmc", "demo", "--out", folder / "demo", "--overwrite"]
    costs = {
        "`hdmc --help`": python_cost("-m", "hdmc", "--help", rounds=5),
        "`hdmc demo --direct`": python_cost(*demo, "--direct", rounds=5),
        "`hdmc demo`, first time on a Prefect home": python_cost(*demo),
        "`hdmc demo`, temporary server": python_cost(*demo, rounds=3),
        "An empty flow, temporary server": python_cost("-c", _EMPTY_FLOW, rounds=3),
    }
    rows = [(name, f"{cost.seconds:.2f}") for name, cost in costs.items()]
    return markdown(
        ["Command", "Seconds"],
        [*rows, ("SRBCT in `hdmc serve`'s inbox, from READY to report", f"{_arrival(folder):.1f}")],
    )


def _arrival(folder: Path) -> float:
    (folder / "inbox").mkdir()
    command = [
        sys.executable,
        "-m",
        "hdmc",
        "serve",
        folder / "inbox",
        "--out",
        folder / "root",
        "--port",
        "0",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
        try:
            assert service.stdout and service.stdout.readline().startswith("Watching")
            time.sleep(3)
            batch = shutil.copytree(ROOT / "hdmc/data/srbct", folder / "inbox/srbct")
            (batch / "hdmc.yaml").write_text("group: tumour\n")
            (batch / "READY").touch()
            start = time.perf_counter()
            while (
                not list(folder.glob("root/srbct-*/report.html"))
                and time.perf_counter() < start + 120
            ):
                time.sleep(0.05)
            return time.perf_counter() - start
        finally:
            service.terminate()


SECTIONS = {
    f.__name__.replace("_", "-"): f
    for f in (limma, peers, pipeline, wide, workers, tall, reading, gene_sets, start_up)
}


def main() -> None:
    options = arguments(__doc__, SECTIONS)
    for name in options.only:
        with tempfile.TemporaryDirectory(prefix="hdmc-speed-") as folder:
            publish("performance.md", name, SECTIONS[name](Path(folder)), options.write)


if __name__ == "__main__":
    main()
