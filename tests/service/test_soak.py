"""100 batches, through scans that are killed, run by wrong clocks, and lose their records."""

import os
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from hdmc.schemas.looks import Look
from hdmc.schemas.options import AlertLevels
from hdmc.service.inbox.ledger import Ledger
from hdmc.service.oversight.status import status_of
from hdmc.service.studies.members import restored
from tests.service_fixtures import finished
from tests.support import write_study

BATCHES, PER_ROUND = 100, 4
RECORDS = (".ledger/history.jsonl", "studies/*/looks.json", "failed/*.txt")


def deliver(site, number):
    """Every tenth batch is unusable, and three in ten belong to one of three studies."""
    folder = site.inbox / f"b{number:03}"
    write_study(folder, (4, 4), p=30, seed=number, shift=0)
    if number % 10 == 9:
        (folder / "matrix.csv").write_text("no table")
    elif number % 10 < 3:
        (folder / "hdmc.yaml").write_text(f"study: s{number % 10}\n")
    (folder / "READY").touch()


def scan(site, hours, seconds):
    command = [sys.executable, "-P", "-m", "hdmc", *map(str, site.scan), "--direct"]
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketime.so.1")
    skew = {"LD_PRELOAD": str(library), "FAKETIME": f"{hours:+}h", "NO_FAKE_STAT": "1"}
    with suppress(subprocess.TimeoutExpired):  # which kills it
        subprocess.run(
            command, env=os.environ | skew, timeout=seconds, capture_output=True, check=True
        )


def damage(site, rng, backups):
    """Empty a record or put back an old copy, and return it if that changed it."""
    paths = sorted(site.root.glob(rng.choice(RECORDS)))
    if not paths:
        return None
    path = paths[rng.integers(len(paths))]
    now = path.read_bytes()
    path.write_bytes(backups.get(path, b"") if rng.random() < 0.6 else b"")
    backups[path] = now
    return path if path.read_bytes() != now else None


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("faketime"), reason="needs libfaketime")
def test_nothing_is_lost_done_twice_or_hidden(site):
    rng, backups = np.random.default_rng(0), {}
    (site.inbox / "hdmc.yaml").write_text("group: group\nresamples: 0\n")
    for first in range(0, BATCHES, PER_ROUND):
        for number in range(first, first + PER_ROUND):
            deliver(site, number)
        scan(site, int(rng.choice([-1, 0, 1, 24])), rng.uniform(1.5, 7))
        unrepaired = status_of(site.root, AlertLevels()).damage
        if not unrepaired and (path := damage(site, rng, backups)):
            assert str(path) in " ".join(status_of(site.root, AlertLevels()).damage)
    scan(site, 0, 3000)

    ledger = Ledger(site.root)
    ends = Counter((e.batch, e.state) for e in ledger.entries() if not e.batch.startswith("study-"))
    assert ends == {(f"b{i:03}", "failed" if i % 10 == 9 else "done"): 1 for i in range(BATCHES)}
    assert not status_of(site.root, AlertLevels()).damage
    for folder in site.root.glob("studies/*"):
        runs = finished(site.root, f"study-{folder.name[:2]}")
        looks = sorted(map(Look.of_run, runs), key=lambda look: look.number)
        assert [(look.number, len(look.members)) for look in looks] == [
            (n, n) for n in range(1, 11)
        ]
        for member in looks[-1].members:
            assert restored(folder, member, None) == member
