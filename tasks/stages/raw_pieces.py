"""Storing a source's values, in pieces that workers read for themselves where the format allows."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.grids.pieces import PieceError
from hdmc.readers.screening.strays import Scales
from hdmc.readers.source import Slab, SlabReader, Source
from hdmc.storage.overlap import ahead
from hdmc.storage.raw_values import RawPart, write_raw_part
from hdmc.tasks.execution import progress
from hdmc_core import InputError
from hdmc_core.blockwise import check_limits, run_jobs


def within_limits(path: Path, n_samples: int = 0, n_features: int = 0) -> None:
    try:
        check_limits(n_samples, n_features)
    except InputError as error:
        raise InputError(
            f"{path}: {error} If rows and columns were confused, give --orientation."
        ) from None


@dataclass
class Stored:
    """Some rows of the input: their files, their slabs' features, and what was seen in them."""

    parts: list[RawPart]
    features: list[pd.DataFrame]
    scales: Scales

    def merge(self, later: "Stored") -> None:
        self.parts += later.parts
        self.features += later.features
        self.scales.merge(later.scales)


class _Target(NamedTuple):
    """The input's path and samples, and the folder of the run."""

    path: Path
    samples: list[str]
    run: Path


def _refuse_infinite(slab: Slab, target: _Target) -> None:
    features, values = slab
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{target.path}: feature '{features['feature'].iloc[row]}', sample "
            f"'{target.samples[column]}' is {values[row, column]}. Replace infinite values, or "
            "leave their cells empty; if they are logs of zero, give the values before the log."
        )


def _store(target: _Target, name: str, slabs: Iterable[Slab]) -> Stored:
    n_samples = len(target.samples)
    stored = Stored([], [], Scales(n_samples))

    def checked() -> Iterator[np.ndarray]:
        count = 0
        for slab in (slab for slab in slabs if len(slab.values)):
            _refuse_infinite(slab, target)
            within_limits(target.path, n_features=(count := count + len(slab.values)))
            values = np.ascontiguousarray(slab.values, np.float64)
            stored.features.append(slab.features)
            stored.scales.add(values)
            yield values

    stored.parts.append(write_raw_part(target.run, name, checked()))
    return stored


def _store_piece(target: _Target, job: tuple[int, SlabReader]) -> Stored:
    number, read = job
    return _store(target, str(number), read())


def _in_one_go(source: Source) -> Iterator[Slab]:
    count = 0
    for slab in ahead(source.slabs()):
        count += len(slab.values)
        progress.tell(min(1.0, count / max(1, source.n_features)))
        yield slab


def store_values(source: Source, path: Path, run: Path) -> Stored:
    """Write the values of `source`, which is the file `path`, to the run's scratch folder.

    A piece does not know its line numbers or what came before it. So if one fails, the whole is
    read in one go, which either copes or says exactly what is wrong.
    """
    target = _Target(path, source.samples, run)
    with suppress(InputError, PieceError):
        if len(pieces := source.pieces()) > 1:
            stored, *others = run_jobs(_store_piece, target, list(enumerate(pieces)))
            for other in others:
                stored.merge(other)
            within_limits(path, n_features=sum(map(len, stored.features)))
            return stored
    return _store(target, "whole", _in_one_go(source))
