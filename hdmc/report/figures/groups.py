"""Plots with a row or a curve for each group, comparison or gene set."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdmc.report.drawing.axes import Axes, Scale, as_percent
from hdmc.report.drawing.colours import ACCENT, DOWN, FAINT, INK, MUTED, SEQUENTIAL, UP, group_style
from hdmc.report.drawing.heat_map import HeatMap
from hdmc.report.wording import number, shortened

HALF_BAR = 0.33
BINS = 40
# An observed value further than this many widths of the null is drawn off the scale.
FARTHEST = 12
MAX_TICKS = 30


def group_bars(values: pd.Series, title: str) -> str:
    axes = Axes.of_rows(values.index.tolist(), Scale.over(values, title, from_zero=True))
    for row, value in enumerate(values):
        axes.box((0, value), (row - HALF_BAR, row + HALF_BAR), group_style(row)[0])
    return axes.canvas.render()


def share_bars(shares: pd.Series) -> str:
    """Plot the share of the variance that each column explains."""
    scale = Scale.over(shares, "Share of variance", from_zero=True, label=as_percent)
    axes = Axes.of_rows(shares.index.tolist(), scale, 30)
    for row, share in enumerate(shares):
        axes.box((0, share), (row - HALF_BAR, row + HALF_BAR), ACCENT)
    return axes.canvas.render()


def null_histogram(null: np.ndarray, observed: float) -> str:
    # Tiny groups give a null with a very long tail.
    reach = max(np.quantile(null, 0.995), min(observed, np.max(null)))
    counts, edges = np.histogram(null[null <= reach], BINS)
    is_far = bool(observed > reach + FARTHEST * np.ptp(edges))
    place = reach + np.ptp(edges) if is_far else observed
    up = Scale.over(1.1 * counts, "Resamples", from_zero=True)
    axes = Axes(Scale.over([*edges, place], "Ratio of signal to noise"), up, 150)
    heights = np.concatenate([[0], counts.repeat(2), [0]])
    corners = zip(axes.x(edges.repeat(2)), axes.y(heights), strict=True)
    axes.canvas.add("polygon", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in corners), fill=MUTED)
    axes.line([place, place], [0, up.end], ACCENT, 2, dashed=is_far)
    text = f"observed: {number(observed)}" + (", off the scale" if is_far else "")
    axes.name_points([place], [0.96 * up.end], [text])
    return axes.canvas.render()


def forest(labels: Sequence[str], values: np.ndarray, significant: np.ndarray, title: str) -> str:
    """Plot intervals. `values` has a row of estimate, lower and upper for each label."""
    axes = Axes.of_rows(labels, Scale.over(np.append(values, 0), title))
    axes.vertical(0)
    for row, ((estimate, lower, upper), filled) in enumerate(zip(values, significant, strict=True)):
        colour = ACCENT if filled else MUTED
        axes.line([lower, upper], [row, row], colour, 2)
        axes.marks([estimate], [row], colour, hollow=not filled)
    return axes.canvas.render()


def directions(labels: Sequence[str], values: np.ndarray, significant: np.ndarray) -> str:
    """Plot each gene set's statistic on a line from zero, coloured by its direction."""
    axes = Axes.of_rows(labels, Scale.over(np.append(values, 0), "t against the other features"))
    axes.vertical(0)
    for row, (value, filled) in enumerate(zip(values, significant, strict=True)):
        colour, shape = (UP, "^") if value > 0 else (DOWN, "v")
        axes.line([0, value], [row, row], colour if filled else FAINT, 2)
        axes.marks([value], [row], colour, shape, hollow=not filled)
    axes.canvas.legend([("down", DOWN, "v"), ("up", UP, "^")], axes.left)
    return axes.canvas.render()


def effect_matrix(labels: Sequence[str], effects: np.ndarray, significant: np.ndarray) -> str:
    scale = Scale.over(effects, "Effect size", from_zero=True)
    grid = HeatMap(effects, labels, labels, scale, SEQUENTIAL)
    rows, columns = np.argwhere(significant).T.tolist()
    grid.canvas.marks(map(grid.x, columns), map(grid.y, rows), INK, radius=2.2)
    return grid.canvas.render()


def profile_curves(curves: pd.DataFrame, short: dict[str, str]) -> str:
    title = "Feature, in the order of the input"
    across = Scale.over(curves["position"], title)
    if len(features := curves.drop_duplicates("position")) <= MAX_TICKS:
        ticks = {row.position: shortened(row.feature, 10) for row in features.itertuples()}
        across = Scale(across.start, across.end, title, ticks)
    axes, entries = Axes(across, Scale.over(curves["mean"], "Group mean"), 220), []
    for i, (label, rows) in enumerate(curves.groupby("group")):
        colour, shape = group_style(i)
        axes.line(rows["position"], rows["mean"], colour, 1.2)
        marked = rows[:: 1 + len(rows) // MAX_TICKS]
        axes.marks(marked["position"], marked["mean"], colour, shape, 3)
        entries.append((short[str(label)], colour, shape))
    axes.canvas.legend(entries, axes.left)
    return axes.canvas.render()
