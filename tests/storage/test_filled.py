import numpy as np

from hdmc.storage.filled import filled_writer, read_filled, write_filled
from hdmc.storage.store import Store
from hdmc_core.blockwise import Slab


def _stored(folder, marks):
    store = Store(folder)
    (folder / "tables").mkdir()
    with filled_writer(store) as add:
        for first in range(0, len(marks), 10):
            own = marks[first : first + 10]
            add(write_filled(Slab(own * 1.0, {}, np.arange(10), first, own), folder))
    return store


def test_the_marks_of_any_features_come_back(tmp_path):
    marks = np.random.default_rng(0).random((40, 11)) < 0.1
    marks[10:20] = False
    path = _stored(tmp_path, marks).source("filled")
    for rows in (np.arange(40), np.array([3, 12, 39]), np.array([15])):
        assert np.array_equal(read_filled(path, rows, 11), marks[rows].T)


def test_a_run_without_fills_has_no_table(tmp_path):
    assert not _stored(tmp_path, np.zeros((20, 4), bool)).has("filled")
