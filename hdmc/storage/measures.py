"""A few measures of a batch's quality, and the limits that its series sets for them."""

import math
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from hdmc.storage.store import SCRATCH, Store

# Where the service leaves the earlier batches' `Measures` for the stage `series`
EARLIER = f"{SCRATCH}/earlier.json"
# A batch is held against the median of at least and at most this many earlier ones.
MIN_EARLIER, MAX_EARLIER = 3, 20
# This many of a batch's features stand for them all.
SKETCH = 32
# For each measure: its name in a sentence, and its limits from the usual value
LIMITS = {
    "depth": ("the signal", lambda usual: (usual / 3, usual * 3)),
    "detected": ("the number of features detected", lambda usual: (usual * 0.8, math.inf)),
    "missing": ("the share of missing values", lambda usual: (0, usual + 0.15)),
    "qc_rsd": ("the QCs' RSD", lambda usual: (0, usual * 2)),
}


class Measures(NamedTuple):
    """The median sample's depth and features detected, the shares of missing values and flagged
    samples, and the median feature's RSD in the QCs. Each is None if the run did not measure it.

    `sketch` has the least hashes of its features' ids, and `is_unlike` its verdict in its `series`.
    """

    depth: float | None = None
    missing: float | None = None
    outliers: float | None = None
    detected: float | None = None
    qc_rsd: float | None = None
    series: str = ""
    is_unlike: bool = False
    sketch: Sequence[int] = ()


def _columns(folder: Path, table: str, *names: str) -> pd.DataFrame:
    """Read these columns. Any that the run lacks is empty."""
    path = folder / Store.relative(table)
    if not path.exists():
        return pd.DataFrame(columns=list(names))
    with pq.ParquetFile(path) as file:
        present = [name for name in names if name in file.schema_arrow.names]
        return file.read(present, use_threads=False).to_pandas().reindex(columns=list(names))


def hashes(ids: pd.Series) -> np.ndarray:
    return np.unique([zlib.crc32(str(name).encode()) for name in ids])


def measure(folder: Path, *, is_finished: bool = True) -> Measures:
    """Measure a run of any format. Unless it is finished, later tables may be half written."""
    verdict = flags = pd.DataFrame(columns=["series", "is_outside", "flag"])
    if is_finished:
        verdict = _columns(folder, "series", "series", "is_outside")
        flags = _columns(folder, "sample_quality", "flag")
    samples = _columns(folder, "sample_preparation", "total", "missing", "detected")
    features = _columns(folder, "features", "feature", "qc_rsd")
    # Values that needed no transform are logs or scores, whose sum is no depth.
    has_depth = _columns(folder, "preparation", "transform")["transform"].tolist() != ["none"]
    values = (
        samples["total"].median() if has_depth and samples["total"].median() > 0 else math.nan,
        samples["missing"].mean(),
        flags["flag"].ne("").mean(),
        samples["detected"].median(),
        features["qc_rsd"].median() / 100,
    )
    return Measures._make(
        [
            *(float(value) if math.isfinite(value) else None for value in values),
            next(iter(verdict["series"]), ""),
            bool(verdict["is_outside"].any()),
            hashes(features["feature"])[:SKETCH].tolist(),
        ]
    )


def usual_values(earlier: Sequence[Measures]) -> dict[str, tuple[float, int]]:
    """Each measure's median over the latest sound batches of a series, and their number."""
    usual = {}
    for name in LIMITS:
        values = [getattr(one, name) for one in earlier if not one.is_unlike]
        if len(values := [v for v in values if v is not None][-MAX_EARLIER:]) >= MIN_EARLIER:
            usual[name] = float(np.median(values)), len(values)
    return usual
