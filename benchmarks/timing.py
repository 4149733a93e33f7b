"""Timing functions and whole commands."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

# A child's peak memory starts from its parent's size, so a small process stands between.
_METER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE)
child.stdout.read(1)
first = time.perf_counter() - start
child.stdout.read()
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss * 1024, usage.ru_utime + usage.ru_stime, first)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    """`peak_bytes` are those of the command's largest process."""

    seconds: float
    peak_bytes: int
    cpu_seconds: float
    seconds_to_output: float

    @property
    def memory(self) -> str:
        return f"{self.peak_bytes / 1e9:.2f} GB"


def best_times(work: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Each function's best time. They take turns, so a slow spell of the machine hits them all."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(rounds):
        for name, function in work.items():
            start = time.perf_counter()
            function()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def python_cost(*arguments: object, threads: int | None = None, rounds: int = 1) -> Cost:
    return command_cost(sys.executable, "-P", *arguments, threads=threads, rounds=rounds)


def command_cost(
    program: str, *arguments: object, threads: int | None = None, rounds: int = 1
) -> Cost:
    limits = (
        dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads)) if threads else {}
    )
    limits["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    command = [sys.executable, "-c", _METER, program, *map(str, arguments)]
    lines = [
        subprocess.check_output(command, env=os.environ | limits).split() for _ in range(rounds)
    ]
    return min(Cost(float(wall), int(peak), *map(float, rest)) for wall, peak, *rest in lines)


def joint_peak_bytes(*arguments: object) -> int:
    """The most memory that Python and its children held together. A shared page counts once."""
    process, peak = (
        psutil.Popen([sys.executable, "-P", *map(str, arguments)], stdout=subprocess.DEVNULL),
        0,
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = process, *process.children(recursive=True)
            peak = max(peak, sum(each.memory_full_info().pss for each in family))
        time.sleep(0.02)
    return peak


def stage_seconds(run: Path) -> dict[str, float]:
    stages = json.loads((run / "manifest.json").read_text())["stages"]
    return {stage["name"]: stage["seconds"] for stage in stages}


def write_study(folder: Path, n: int, p: int, k: int, suffix: str = "parquet") -> list[object]:
    """Normal data in which the first group differs. Returns the arguments of `hdmc run`."""
    rng, ids, codes = np.random.default_rng(0), [f"s{i}" for i in range(n)], np.arange(n) % k
    matrix, sheet = folder / f"matrix.{suffix}", folder / "samples.csv"
    sheet.write_text("sample,group\n" + "".join(f"s{i},g{code}\n" for i, code in enumerate(codes)))
    schema = pa.schema([("feature", pa.string()), *((name, pa.float64()) for name in ids)])
    opened = (
        pq.ParquetWriter(matrix, schema, use_dictionary=False)
        if suffix == "parquet"
        else pyarrow.csv.CSVWriter(matrix, schema)
    )
    with opened as writer:
        for start in range(0, p, 10_000):
            values = rng.standard_normal((n, min(10_000, p - start))) + 0.1 * (codes == 0)[:, None]
            names = [f"f{start + j}" for j in range(values.shape[1])]
            writer.write_table(
                pa.table(
                    [names, *(values if suffix == "parquet" else values.round(3))], schema=schema
                )
            )
    os.sync()  # or the first run would wait for this file to reach the disk
    return [
        "run",
        matrix,
        "--samples",
        sheet,
        "--group",
        "group",
        "--out",
        folder / "run",
        "--overwrite",
        "--direct",
    ]
