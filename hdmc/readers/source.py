"""The one interface that every reader provides."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.names import column_key, loose_key
from hdmc.schemas.choices import DecimalMark, Lengths, Orientation
from hdmc_core import InputError, Note
from hdmc_core.blockwise import spans_of

# What a format says of its values. "proteomics" and "intensities" are amounts on a linear scale,
# unless they are plainly logs; "logged" ones are on a log scale, and normalised by their producer.
Kind = Literal["", "counts", "proteomics", "intensities", "microbiome", "logged", "ct"]
FEATURES_AS_ROWS, SAMPLES_AS_ROWS, LONG = "features as rows", "samples as rows", "long"
# The orientation of pseudobulk samples, to which the sheet and `--where` are already applied
POOLED_CELLS = "cells as rows, pooled by subject"
# The annotation that holds the effective length to which a feature's counts were scaled
MEAN_LENGTH = "mean_effective_length"
READ_AS = "It was read as follows. If a part is wrong, the option beside it corrects it."


class Slab(NamedTuple):
    """Some features: `values` is features × samples, with NaN for missing.

    `features` has the column `feature`, any annotations, and perhaps `reason`, which is not
    empty for a row that is no real feature.
    """

    features: pd.DataFrame
    values: np.ndarray


SlabReader = Callable[[], Iterator[Slab]]


def slabs_of(features: pd.DataFrame, values: np.ndarray) -> SlabReader:
    """Cut a matrix that is held in memory into slabs."""
    return lambda: (Slab(features.iloc[rows], values[rows]) for rows in spans_of(*values.shape))


@dataclass
class Source:
    """An opened matrix. `labels` holds what the file itself says of each sample.

    `kind` is what the format implies about the values, and `n_features` an estimate. Reading
    `slabs` may add to `notes`. If `pieces` returns any, they yield the same rows between them, and
    each can be read in another process. So whoever replaces `slabs` must replace `pieces` too.
    A reader's source that `has_lengths` gives each sample two columns, of lengths and of counts.
    `reading` shows the top of the file and what each part was taken for, for a refusal.
    """

    format: str
    orientation: str
    samples: list[str]
    labels: pd.DataFrame
    slabs: SlabReader
    n_features: int
    kind: Kind = ""
    notes: list[Note] = field(default_factory=list)
    pieces: Callable[[], list[SlabReader]] = list
    has_lengths: bool = False
    reading: str = ""

    def note(self, message: str) -> None:
        self.notes.append(Note("info", message))


@dataclass(frozen=True)
class ReadSettings:
    """The settings that bear on reading a matrix. Each means what its option of `hdmc run` does."""

    matrices: tuple[Path, ...]
    samples: Path | None = None
    gene_set_files: tuple[Path, ...] = ()
    annotation: Path | None = None
    tx2gene: Path | None = None

    orientation: Orientation = "auto"
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    worksheet: str | None = None
    layer: str | None = None
    id_column: str | None = None
    feature_column: str | None = None
    rank: str | None = None
    keep_all: bool = False
    keep_na: bool = False
    exclude: tuple[str, ...] = ()
    lengths: Lengths = "auto"

    # The design tells labels from features, and says which single cells are summed.
    group: str | None = None
    has_groups: bool = True
    subject: str | None = None
    factor: str | None = None
    trend: str | None = None
    qc: str | None = None
    blank: str | None = None
    average: str | None = None
    by: str | None = None
    blocks: tuple[str, ...] = ()
    covariate: tuple[str, ...] = ()
    conditions: Sequence[tuple[str, list[str]]] = ()
    label_columns: Sequence[str] = ()


@dataclass(frozen=True)
class Request:
    """What a reader may use: the settings, a scratch folder, and ids that samples may have.

    `known_ids` holds the sheet's columns. `known_features` and `known_annotations` are set when
    a new batch is read for an existing run. `sheet` is for a reader of single cells, which needs
    their labels to sum them. `genes` is the table of `--tx2gene`.
    """

    settings: ReadSettings
    scratch: Path
    known_ids: list[list[str]] = field(default_factory=list)
    known_features: frozenset[str] = frozenset()
    sheet: pd.DataFrame | None = None
    genes: pd.DataFrame | None = None
    known_annotations: frozenset[str] = frozenset()

    @property
    def path(self) -> Path:
        return self.settings.matrices[0]

    @cached_property
    def label_names(self) -> set[str]:
        """Names that the settings use for labels, which are therefore not features."""
        return set(map(column_key, self.settings.label_columns))

    @cached_property
    def _known_keys(self) -> list[set[str]]:
        return [set(map(loose_key, column)) - {""} for column in self.known_ids]

    def matches(self, names: Iterable[str]) -> tuple[int, int]:
        """How many names the best column of the sheet holds, and how long the sheet is."""
        if not self.known_ids:
            return 0, 0
        keys = set(map(loose_key, names))
        return max(len(keys & column) for column in self._known_keys), len(self.known_ids[0])

    def knows(self, name: str) -> bool:
        """Whether any column of the sheet holds this name."""
        return self.matches([name])[0] > 0

    def listed(self, names: Sequence[str]) -> set[str]:
        """The names that the sheet's best column holds; none unless they settle the samples."""
        found, length = self.matches(names)
        if found < 2 or 2 * found < min(length, len(names)):
            return set()
        keys = {name: loose_key(name) for name in names}
        best = max(self._known_keys, key=lambda column: len(column.intersection(keys.values())))
        return {name for name, key in keys.items() if key in best}


def no_labels(n_samples: int) -> pd.DataFrame:
    return pd.DataFrame(index=pd.RangeIndex(n_samples))


@contextmanager
def explained(reading: str) -> Iterator[None]:
    """Add to any refusal how the table was read, since a wrong reading may be its real cause."""
    try:
        yield
    except InputError as error:
        if not reading or reading.partition("\n")[0] in str(error):
            raise
        raise InputError(f"{error}\n{reading}") from None
