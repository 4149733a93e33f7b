"""Validating a run's tables: as they are written, or later from their files.

A table whose validation is put off has a mark in the workspace, and `publish` leaves no mark.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from hdmc.schemas.tables import SCHEMAS, typed
from hdmc.storage.matrix_slabs import read_slab
from hdmc.storage.scoped import holding

_MARK = ".unvalidated"
_is_put_off: ContextVar[bool] = ContextVar("is_put_off", default=False)


def validated(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table its types, and check it against its schema unless that is put off."""
    table = typed(name, table)
    if not _is_put_off.get():
        from hdmc.schemas.validation import validate

        validate(name, table)
    return table


def validate_slab(values: np.ndarray) -> None:
    """Check prepared values, features × samples, unless that is put off."""
    if not _is_put_off.get():
        magnitudes = np.maximum(values.max(axis=1), -values.min(axis=1))
        validated("magnitudes", pd.DataFrame({"magnitude": magnitudes}))


def putting_off_validation() -> AbstractContextManager[None]:
    """What is written within must be given to `mark_unvalidated`."""
    return holding(_is_put_off, True)


def mark_unvalidated(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.suffix == ".parquet":
            path.with_suffix(_MARK).touch()


def unvalidated(folder: Path) -> list[Path]:
    return [mark.with_suffix(".parquet") for mark in sorted(folder.glob(f"*/*{_MARK}"))]


def validate_file(path: Path) -> None:
    """Validate a marked table by its row groups, which are the parts that were written."""
    if path.exists():  # the stage of an interrupted attempt may not have written it again
        with pq.ParquetFile(path) as file:
            for group in range(file.num_row_groups):
                if path.stem == "matrix":
                    validate_slab(read_slab(path, group))
                else:
                    columns = list(SCHEMAS[path.stem].columns)
                    part = file.read_row_group(group, columns, use_threads=False)
                    validated(path.stem, part.to_pandas(use_threads=False))
    path.with_suffix(_MARK).unlink()
