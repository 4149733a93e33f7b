"""One writer at a time."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from filelock import FileLock

from hdmc.storage.locks import claimed


def test_holds_never_overlap_and_leave_no_file(tmp_path):
    holders = []

    def hold(_):
        with claimed(tmp_path / "run", patience=120):
            holders.append(None)
            time.sleep(0.001)
            count = len(holders)
            holders.pop()
        return count

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(hold, range(200))) == {1}
    assert not list(tmp_path.iterdir())


def test_a_locks_file_goes_only_after_its_release(tmp_path, monkeypatch):
    unlink, removed = Path.unlink, []

    def checking(path, **options):
        monkeypatch.undo()
        with FileLock(path, timeout=0):  # raises if it is held
            removed.append(path.name)
        unlink(path, **options)

    with claimed(tmp_path / "run"):
        monkeypatch.setattr(Path, "unlink", checking)
    assert removed == [".run.lock"]
