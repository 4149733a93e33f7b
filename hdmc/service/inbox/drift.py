"""A few measures of each run, and their plots over time for the index."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hdmc.schemas.looks import Look
from hdmc.service.inbox.entry import Entry
from hdmc.storage.measures import EARLIER, LIMITS, Measures, measure, usual_values
from hdmc.storage.store import write_with_folder

_CACHE = Path(".hdmc", "index", "measures.json")
# The frame of a plot, within the template's 360 × 170 view box
LEFT, RIGHT, TOP, BOTTOM = 48, 350, 10, 146
# The line joins the means of stretches of runs. The median share of outliers would stay at zero.
MAX_STRETCHES = 24
MIN_IN_STRETCH = 3
_DAY = 86_400


def measures_of(root: Path, entries: Sequence[Entry], *, keep: bool = False) -> dict[str, Measures]:
    """Give each finished run's measures by its link, the oldest first, and `keep` them if asked."""
    cached: dict[str, Measures] = {}
    with suppress(OSError, ValueError, TypeError, AttributeError):
        cached = {k: Measures._make(v) for k, v in json.loads((root / _CACHE).read_bytes()).items()}
    current, by_link = {}, {}
    for entry in sorted(entries, key=lambda entry: entry.time):
        if entry.state == "done":
            key, folder = f"{entry.link} {entry.time.timestamp()}", (root / entry.link).parent
            with suppress(OSError, ValueError, pa.ArrowException):  # `verify` names a bad file
                # A study's run pools batches that are measured already.
                measures = cached.get(key) or (
                    Measures() if Look.of_run(folder) else measure(folder)
                )
                current[key] = by_link[entry.link] = measures
    if keep and current != cached:
        with suppress(OSError):
            write_with_folder(root / _CACHE, json.dumps(current))
    return by_link


def leave_earlier(
    workspace: Path, series: str | None, root: Path, entries: Sequence[Entry]
) -> None:
    """Give a run the measures of the root's other batches, and not their names."""
    listed = list(measures_of(root, entries).values())
    write_with_folder(workspace / EARLIER, json.dumps([series or "", listed]))


def unlike_batches(root: Path, entries: Sequence[Entry]) -> list[str]:
    """The past week's batches that are unlike their series, and that no sound one followed."""
    week = datetime.now(UTC) - timedelta(days=7)
    names = {entry.link: entry.batch for entry in entries if entry.time > week}
    latest = defaultdict[str, list[str]](list)
    for link, measures in measures_of(root, entries).items():
        if measures.is_unlike and link in names:
            latest[measures.series].append(names[link])
        elif measures.sketch:
            latest.pop(measures.series, None)
    return [name for batches in latest.values() for name in batches]


def depth_label(depth: float) -> str:
    for suffix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if depth >= 0.9995 * size:
            return f"{depth / size:.3g}{suffix}"
    return f"{depth:.3g}"


def share_label(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 0.1 else f"{100 * share:.2g}%"


class Plot(NamedTuple):
    """A plot's parts in view-box units. `dots`, `alarms` and `trend` are SVG path data."""

    title: str
    caption: str
    summary: str = ""
    dots: str = ""
    trend: str = ""
    levels: Sequence[tuple[float, str]] = ()
    dates: Sequence[tuple[float, str]] = ()
    alarms: str = ""
    limits: Sequence[float] = ()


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


def _dots(xs: np.ndarray, ys: np.ndarray) -> str:
    return "".join(f"M{x:.0f} {y:.0f}h0" for x, y in sorted(set(zip(xs, ys, strict=True))))


def _plot(title: str, caption: str, name: str, runs: Sequence[tuple[datetime, Measures]]) -> Plot:
    points = [(time.timestamp(), getattr(one, name), one.is_unlike) for time, one in runs]
    if not (points := [point for point in points if point[1] is not None]):
        return Plot(title, caption)
    times, values, alarms = np.array(sorted(points)).T
    is_share = name not in ("depth", "detected")
    latest = sorted(runs, key=lambda run: run[0])
    usual = usual_values([one for _, one in latest if one.series == latest[-1][1].series])
    bounds = LIMITS[name][1](usual[name][0]) if name in usual else []
    limits = [bound for bound in bounds if 0 < bound < math.inf]
    label = share_label if is_share else depth_label
    ticks, height_of = (_share_axis if is_share else _depth_axis)(np.append(values, limits))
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
        dots=_dots(xs, ys),
        alarms=_dots(xs[alarms > 0], ys[alarms > 0]),
        limits=y(np.array(limits)).tolist(),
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
    flagged = "The share of samples flagged as outlying, mislabelled or copies."
    charts = [
        ("Depth", "The median sample's total count or intensity.", "depth"),
        ("Missingness", "The share of values that were missing.", "missing"),
        ("Outliers", flagged, "outliers"),
        ("Detected", "The features that the median sample has.", "detected"),
        ("QCs", "The median feature's RSD in the pooled QCs.", "qc_rsd"),
    ]
    return [_plot(*chart, runs) for chart in charts]
