"""Summing a stream of cells' values to pseudobulk samples, in bounded memory."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.checks import NOT_RAW_COUNTS
from hdmc.readers.single_cell.evidence import are_counts
from hdmc.readers.single_cell.pseudobulk import Pseudobulk
from hdmc.readers.source import POOLED_CELLS, Kind, Slab, Source
from hdmc_core.blockwise import spans_of

# At most this many sums (256 MB) are held. More take a further pass over the cells.
SUMS_IN_MEMORY = 32_000_000


class Entries(NamedTuple):
    """Some of a matrix's values, each with the position of its cell and of its feature."""

    cells: np.ndarray
    features: np.ndarray
    values: np.ndarray


# Yields the entries of a range of features, in any order. It may yield other features' too.
ReadEntries = Callable[[range], Iterator[Entries]]


def _sums(read: ReadEntries, band: range, plan: Pseudobulk) -> tuple[np.ndarray, bool]:
    """Return a band's sums as features × samples, and whether every term was a count."""
    n_samples = len(plan.samples)
    sums, all_counts = np.zeros(len(band) * n_samples), True
    for cells, features, values in read(band):
        samples = plan.sample_of_cell[cells]
        used = (samples >= 0) & (features >= band.start) & (features < band.stop)
        terms = values[used].astype(float)
        places = (features[used].astype(np.int64) - band.start) * n_samples + samples[used]
        np.add.at(sums, places, terms)
        all_counts = all_counts and are_counts(terms)
    return sums.reshape(len(band), n_samples), all_counts


def pseudobulk_source(
    format: str, plan: Pseudobulk, features: pd.DataFrame, read: ReadEntries, is_counts: bool
) -> Source:
    """Return the samples of `plan` as a source: sums of counts, or means of any other values."""
    n_samples, notes = len(plan.samples), list(plan.notes)
    if not is_counts and plan.sizes.max() > 1:
        message = (
            "The values are not raw counts, so each sample's cells were averaged, and their depth "
            "can pass for a difference. Give the raw counts, in an h5ad file with --layer."
        )
        notes.append(NOT_RAW_COUNTS.doubt(message))

    def slabs() -> Iterator[Slab]:
        width = max(1, SUMS_IN_MEMORY // n_samples)
        for start in range(0, len(features), width):
            band = range(start, min(start + width, len(features)))
            sums, all_counts = _sums(read, band, plan)
            if not is_counts:
                sums /= plan.sizes
            elif not all_counts:
                message = "Some of the values that were summed are not counts. Check the matrix."
                notes.append(NOT_RAW_COUNTS.doubt(message))
            described = features[band.start : band.stop]
            for rows in spans_of(*sums.shape):
                yield Slab(described[rows], sums[rows].copy())

    kind: Kind = "counts" if is_counts else ""
    n_features = len(features)
    return Source(format, POOLED_CELLS, plan.samples, plan.labels, slabs, n_features, kind, notes)
