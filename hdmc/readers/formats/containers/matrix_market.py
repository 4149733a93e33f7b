"""The stored values of a sparse Matrix Market file, as a stream."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.grids.decoding import text_chunks
from hdmc_core import InputError

_BANNERS = [f"%%matrixmarket matrix coordinate {field} general" for field in ("integer", "real")]


class MarketHeader(NamedTuple):
    """The sizes that a file declares, and the line on which it does."""

    n_rows: int
    n_columns: int
    n_values: int
    line: int


def read_header(path: Path) -> MarketHeader:
    lines = (line for chunk in text_chunks(path, None, []) for line in chunk.decode().splitlines())
    banner = " ".join(next(lines, "").split())
    if banner.lower() not in _BANNERS:
        raise InputError(
            f"{path}, line 1: '{banner[:80]}' is not how a 10x matrix starts. Only 'coordinate' "
            "matrices that are 'integer' or 'real', and 'general', are read. Write it as CSV."
        )
    for number, line in enumerate(lines, 2):
        if (sizes := line.split()) and not line.startswith("%"):
            if len(sizes) != 3 or not all(map(str.isdecimal, sizes)):
                break
            return MarketHeader(int(sizes[0]), int(sizes[1]), int(sizes[2]), number)
    raise InputError(
        f"{path}: no numbers of rows, columns and values follow the comments. Copy it again."
    )


def _parse(text: bytes, header: MarketHeader) -> np.ndarray:
    """Return a row, a column and a value for each line. Raises ValueError for anything else."""
    triples = pd.read_csv(io.BytesIO(text), sep=r"\s+", header=None, dtype=float).to_numpy()
    if triples.shape[1] != 3:
        raise ValueError("a line does not have three numbers")
    places = triples[:, :2]
    is_inside = (places >= 1) & (places <= [header.n_rows, header.n_columns])
    if not (is_inside & (places == np.rint(places))).all():
        raise ValueError("a row or column lies outside the matrix")
    if np.isnan(triples[:, 2]).any():
        raise ValueError("a value is missing")
    return triples


def read_values(
    path: Path, header: MarketHeader
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield rows, columns and values. Rows and columns count from zero."""
    last, found = 0, 0
    for chunk in text_chunks(path, None, [], first=1 << 20):
        skipped = max(0, header.line - last)
        first, last = last + skipped + 1, last + chunk.count(b"\n")
        text = chunk.split(b"\n", skipped)[-1]
        if not text.strip():
            continue
        try:
            triples = _parse(text, header)
        except ValueError as error:
            raise InputError(
                f"{path}, lines {first:,} to {last:,}: {str(error).strip()}. Copy the file again."
            ) from None
        if (found := found + len(triples)) > header.n_values:
            break
        rows, columns = triples[:, :2].T.astype(np.int64) - 1
        yield rows, columns, triples[:, 2]
    if found != header.n_values:
        there = "more" if found > header.n_values else f"{found:,}"
        raise InputError(
            f"{path}: line {header.line} promises {header.n_values:,} values, but there are "
            f"{there}. Copy the file again."
        )
