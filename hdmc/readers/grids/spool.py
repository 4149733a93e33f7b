"""Turning samples × features into slabs of features, through a file rather than memory."""

import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hdmc_core.blockwise import slab_rows


class Spool:
    def __init__(self, folder: Path, n_features: int) -> None:
        self.n_features, self.n_samples = n_features, 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, samples: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(samples, dtype=np.float64).data)
        self.n_samples += len(samples)

    def slabs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Each run of features, and its values as features × samples."""
        step = slab_rows(self.n_samples)
        for start in range(0, self.n_features, step):
            slab = np.empty((self.n_samples, min(step, self.n_features - start)))
            for sample, out in enumerate(slab):
                self._file.seek(8 * (sample * self.n_features + start))
                self._file.readinto(out.data)
            yield slice(start, start + step), slab.T
