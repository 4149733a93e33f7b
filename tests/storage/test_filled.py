import numpy as np

from hdmc.storage.filled import read_filled, write_filled
from hdmc.storage.joined import JoinedWriter
from hdmc_core.blockwise import Slab


def test_the_codes_of_any_features_come_back(tmp_path):
    codes = np.random.default_rng(0).choice(3, (40, 11), p=[0.9, 0.05, 0.05]).astype(np.int8)
    codes[10:20] = 0
    slabs = (
        Slab(codes[i : i + 10] * 1.0, {}, np.arange(10), i, codes[i : i + 10])
        for i in range(0, 40, 10)
    )
    parts = [write_filled(slab, tmp_path) for slab in slabs]
    assert parts[1] is None
    with JoinedWriter(tmp_path / "filled.parquet") as writer:
        for part in filter(None, parts):
            writer.append(part)
    for rows in (np.arange(40), np.array([3, 12, 39]), np.array([15])):
        assert np.array_equal(read_filled(tmp_path / "filled.parquet", rows, 11), codes[rows].T)
