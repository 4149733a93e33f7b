"""A few measures of each run, and their plots over time for the index."""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.schemas.looks import Look
from hdmc.service.inbox.entry import Entry
from hdmc.storage.store import Store, write_with_folder

_CACHE = Path(".hdmc", "index", "measures.json")
# The frame of a plot, within the template's 360 × 170 view box
LEFT, RIGHT, TOP, BOTTOM = 48, 350, 10, 146
# The line joins the means of stretches of runs. The median share of outliers would stay at zero.
MAX_STRETCHES = 24
MIN_IN_STRETCH = 3
_DAY = 86_400


class Measures(NamedTuple):
    """A run's median depth, its share of missing values and its share of flagged samples.

    Each is None if the run did not measure it.
    """

    depth: float | None = None
    missing: float | None = None
    outliers: float | None = None


def _columns(folder: Path, table: str, *names: str) -> dict[str, list]:
    """Read those of the columns that the run has."""
    path = folder / Store.relative(table)
    if not path.exists():
        return {}
    with pq.ParquetFile(path) as file:
        present = [name for name in names if name in file.schema_arrow.names]
        return file.read(present, use_threads=False).to_pydict()


def _measure(folder: Path) -> Measures:
    if Look.of_run(folder):  # it pools batches that are plotted already
        return Measures()
    samples = _columns(folder, "sample_preparation", "total", "missing")
    flags = _columns(folder, "sample_quality", "flag").get("flag")
    # Values that needed no transform are logs or scores, whose sum is no depth.
    has_depth = _columns(folder, "preparation", "transform").get("transform") != ["none"]
    depth = float(np.median(samples["total"])) if has_depth and samples.get("total") else 0
    return Measures(
        depth if 0 < depth < math.inf else None,
        float(np.mean(samples["missing"])) if samples.get("missing") else None,
        sum(map(bool, flags)) / len(flags) if flags else None,
    )


def measures_of(root: Path, entries: Sequence[Entry]) -> dict[str, Measures]:
    """Give each finished run's measures by its link. A run's tables are read only once."""
    cached: dict[str, Measures] = {}
    with suppress(OSError, ValueError, TypeError, AttributeError):
        cached = {k: Measures(*v) for k, v in json.loads((root / _CACHE).read_bytes()).items()}
    current, by_link = {}, {}
    for entry in entries:
        if entry.state == "done":
            key = f"{entry.link} {entry.time.timestamp()}"
            with suppress(OSError, ValueError, pa.ArrowException):  # `verify` names a bad file
                measures = cached.get(key) or _measure((root / entry.link).parent)
                current[key] = by_link[entry.link] = measures
    if current != cached:
        with suppress(OSError):
            write_with_folder(root / _CACHE, json.dumps(current))
    return by_link


def depth_label(depth: float) -> str:
    for suffix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if depth >= 0.9995 * size:
            return f"{depth / size:.3g}{suffix}"
    return f"{depth:.3g}"


def share_label(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 0.1 else f"{100 * share:.2g}%"


class Plot(NamedTuple):
    """A plot's parts in view-box units. `dots` and `trend` are SVG path data."""

    title: str
    caption: str
    summary: str = ""
    dots: str = ""
    trend: str = ""
    levels: Sequence[tuple[float, str]] = ()
    dates: Sequence[tuple[float, str]] = ()


def _round_values(low: float, high: float) -> list[float]:
    """List the numbers 1, 2 and 5 times a power of ten that span two positive values."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    values = [digit * 10.0**power for power in powers for digit in (1, 2, 5)]
    first, last = max(v for v in values if v < low), min(v for v in values if v >= high)
    return [value for value in values if first <= value <= last]


def _depth_axis(values: np.ndarray) -> tuple[list[float], Callable[[np.ndarray], np.ndarray]]:
    """A log axis, on which a halving looks the same for every assay."""
    ticks = _round_values(values.min(), values.max())
    low, high = np.log([ticks[0], ticks[-1]])
    return ticks[:: math.ceil(len(ticks) / 6)], lambda v: (np.log(v) - low) / (high - low)


def _share_axis(values: np.ndarray) -> tuple[list[float], Callable[[np.ndarray], np.ndarray]]:
    top = _round_values(0.01, max(values.max(), 0.01))[-1]
    return [0, top / 2, top], lambda v: v / top


def _plot(title: str, caption: str, points: list[tuple[float, float]], is_share: bool) -> Plot:
    if not points:
        return Plot(title, caption)
    times, values = np.array(sorted(points)).T
    label = share_label if is_share else depth_label
    ticks, height_of = (_share_axis if is_share else _depth_axis)(values)
    span = times[-1] - times[0]

    def y(value: np.ndarray) -> np.ndarray:
        return np.rint(BOTTOM - (BOTTOM - TOP) * height_of(value))

    across = (times - times[0]) / span if span else np.full(len(times), 0.5)
    xs, ys = np.rint(LEFT + (RIGHT - LEFT) * across), y(values)
    stretches = min(MAX_STRETCHES, len(points) // MIN_IN_STRETCH)
    parts = np.array_split(np.column_stack([xs, ys]), stretches) if stretches > 1 else []
    form = "%Y-%m-%d" if span > 2 * _DAY else "%m-%d %H:%M"
    return Plot(
        title,
        caption,
        summary=f"Latest {label(values[-1])}; median {label(float(np.median(values)))}.",
        dots="".join(f"M{a:.0f} {b:.0f}h0" for a, b in sorted(set(zip(xs, ys, strict=True)))),
        trend=" ".join("{:.0f},{:.0f}".format(*part.mean(axis=0)) for part in parts),
        levels=[(float(y(np.array(tick))), label(tick)) for tick in ticks],
        dates=[
            (x, datetime.fromtimestamp(times[0] + span * share, UTC).strftime(form))
            for share in ((0, 0.5, 1) if span else (0.5,))
            for x in [LEFT + (RIGHT - LEFT) * share]
        ],
    )


def plots(runs: Sequence[tuple[datetime, Measures]]) -> list[Plot]:
    """Plot each measure against the time at which its run finished."""

    def points(name: str) -> list[tuple[float, float]]:
        pairs = ((time.timestamp(), getattr(measures, name)) for time, measures in runs)
        return [(time, value) for time, value in pairs if value is not None]

    flagged = "The share of samples flagged as outlying, mislabelled or duplicated."
    return [
        _plot("Depth", "The median sample's total count or intensity.", points("depth"), False),
        _plot("Missingness", "The share of values that were missing.", points("missing"), True),
        _plot("Outliers", flagged, points("outliers"), True),
    ]
