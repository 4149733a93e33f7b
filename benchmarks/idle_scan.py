"""The time that a scan takes when every batch is finished: python -m benchmarks.idle_scan [N].

One batch is analysed. The others get a link to its manifest and the records that a finished batch
has, which is all that a scan can see. Python's start and the imports are not timed.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.service.history.log import history_of
from hdmc.service.inbox.intake import Executor, Intake
from hdmc.tasks.pipeline import run_directly

BATCHES = 5000
REPEATS = 5


def _write_batch(folder: Path) -> None:
    folder.mkdir(parents=True)
    ids = [f"s{i}" for i in range(12)]
    values = np.random.default_rng(0).normal(size=(40, len(ids)))
    pd.DataFrame(values, [f"g{j}" for j in range(40)], ids).to_csv(folder / "matrix.csv")
    sheet = pd.DataFrame({"sample": ids, "group": ["a", "b"] * 6})
    sheet.to_csv(folder / "samples.csv", index=False)
    (folder / "READY").touch()


def _fill(inbox: Path, root: Path, count: int) -> None:
    _write_batch(inbox / "first")
    (inbox / "hdmc.yaml").write_text("group: group\n")
    intake = Intake.between(inbox, root, settle=0)
    outcome = intake.take("first", Executor(run_directly))
    assert outcome.path is not None
    for number in range(1, count):
        batch, key = f"batch-{number}", f"{number:016x}"
        (inbox / batch).mkdir()
        for file in (inbox / "first").iterdir():
            (inbox / batch / file.name).write_bytes(file.read_bytes())
        run = intake.ledger.run_folder(batch, key)
        run.mkdir()
        (run / "manifest.json").symlink_to(outcome.path / "manifest.json")
        reading = intake.inbox.read(batch)
        intake.ledger.note_run(run, batch, reading.extras)
        intake.ledger.record(
            batch,
            signature=intake.inbox.signature(batch, reading.inputs),
            meaning=reading.meaning,
            key=key,
            inputs=reading.inputs,
        )
    intake.ledger.rewrite_index()


def main(count: int = BATCHES) -> None:
    with tempfile.TemporaryDirectory() as folder:
        inbox, root = Path(folder, "inbox"), Path(folder, "runs")
        _fill(inbox, root, count)
        for _ in range(REPEATS):
            history_of.cache_clear()  # as in a new process
            clock, processor = time.perf_counter(), time.process_time()
            intake = Intake.between(inbox, root)
            assert not intake.pending()
            intake.ledger.write_index()
            print(
                f"{count:,} finished batches: {time.perf_counter() - clock:.2f} s, "
                f"{time.process_time() - processor:.2f} s of CPU"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
