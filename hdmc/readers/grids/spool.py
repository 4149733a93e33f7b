"""Turning samples × features into slabs of features, through a file rather than memory."""

import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hdmc_core.blockwise import spans_of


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
        for rows in spans_of(self.n_features, self.n_samples):
            slab = np.empty((self.n_samples, rows.stop - rows.start))
            for sample, out in enumerate(slab):
                self._file.seek(8 * (sample * self.n_features + rows.start))
                self._file.readinto(out.data)
            yield rows, slab.T
