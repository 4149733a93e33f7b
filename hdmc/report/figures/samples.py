"""Plots with a mark, a bar or a column for each sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc.report.drawing.axes import WIDTH, Axes, Scale, as_percent, tick_label
from hdmc.report.drawing.canvas import SMALL_FONT, Canvas, stretch, widest
from hdmc.report.drawing.colours import SEQUENTIAL, group_style
from hdmc.report.drawing.heat_map import STRIP, TREE, HeatMap
from hdmc.report.wording import shortened

# Up to this many samples, a plot has room for all their names.
MAX_NAMED, MAX_NAMED_ON_MAP = 36, 12
# Beyond this many, marks are drawn small.
MAX_LARGE_MARKS = 200
PANEL_HEIGHT = 130


class Grouping(NamedTuple):
    """Each sample's name, its group as a position in `labels`, and whether it is flagged."""

    names: np.ndarray
    codes: np.ndarray
    flagged: np.ndarray
    labels: Sequence[str]

    def take(self, rows: np.ndarray) -> "Grouping":
        return Grouping(self.names[rows], self.codes[rows], self.flagged[rows], self.labels)

    def short_names(self) -> list[str]:
        return [shortened(name, 18) for name in self.names]

    def axis_names(self) -> list[str]:
        """The samples' names, or none if they would not fit along an axis."""
        return self.short_names() if len(self.names) <= MAX_NAMED else []

    def colours(self) -> list[str]:
        return [group_style(code)[0] for code in self.codes]

    def legend(self, shape: str | None = None) -> list[tuple[str, str, str]]:
        """The legend's entries. Without shapes, there are none once colours repeat."""
        styles = [group_style(i) for i in range(len(self.labels))]
        if len(styles) == 1 or (shape and len(dict(styles)) < len(styles)):
            return []
        entries = zip(self.labels, styles, strict=True)
        return [(label, colour, shape or own) for label, (colour, own) in entries]


def _scatter(axes: Axes, xs: np.ndarray, ys: np.ndarray, samples: Grouping) -> None:
    radius = 4.5 if len(xs) < MAX_LARGE_MARKS else 3
    for code in range(len(samples.labels)):
        own = samples.codes == code
        axes.marks(xs[own], ys[own], *group_style(code), radius)


def _name(axes: Axes, xs: np.ndarray, ys: np.ndarray, samples: Grouping, rows: np.ndarray) -> None:
    axes.name_points(xs[rows], ys[rows], samples.take(rows).short_names())


def sample_map(components: pd.DataFrame, samples: Grouping) -> str:
    """Plot the first two principal components, and name flagged samples, or all of a few."""
    xs, ys = components["pc1"].to_numpy(), components["pc2"].to_numpy()
    across = Scale.over(xs, f"Component 1 ({components['share1'][0]:.0%} of variance)")
    axes = Axes(across, Scale.over(ys, f"Component 2 ({components['share2'][0]:.0%})"), 290)
    _scatter(axes, xs, ys, samples)
    _name(axes, xs, ys, samples, np.flatnonzero(samples.flagged | (len(xs) <= MAX_NAMED_ON_MAP)))
    axes.canvas.legend(samples.legend(), 24)
    return axes.canvas.render()


def distance_map(distances: np.ndarray, samples: Grouping) -> str:
    """Shade the distances between samples, in the order of average-linkage clustering."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    between = distances[np.triu_indices(len(distances), 1)]
    merges = linkage(between, "average")
    order = leaves_list(merges)
    values = distances[np.ix_(order, order)]
    np.fill_diagonal(values, np.nan)
    samples = samples.take(order)
    names, scale = samples.axis_names(), Scale.over(between, "Distance between samples")
    grid = HeatMap(values, names, names, scale, SEQUENTIAL[::-1], headroom=STRIP + TREE)
    grid.strip(samples.colours())
    grid.tree(merges, order)
    grid.canvas.legend(samples.legend("s"))
    return grid.canvas.render()


def quality_panels(measures: dict[str, np.ndarray], shares: set[str], samples: Grouping) -> str:
    """Plot each measure for every sample, group by group. `shares` titles those shown in %."""
    order = np.argsort(samples.codes, kind="stable")
    samples, places = samples.take(order), np.arange(len(order))
    across = Scale(-0.5, len(order) - 0.5, "", {})
    scales = {}
    for title, values in measures.items():
        label, from_zero = as_percent if title in shares else tick_label, np.nanmin(values) >= 0
        scales[title] = Scale.over(values, title, from_zero=from_zero, most_steps=4, label=label)
    labels_width = widest(label for scale in scales.values() for label in scale.ticks.values())
    wider, taller = stretch.get()
    canvas, width = Canvas(0, 0), WIDTH * wider
    height = max(min(PANEL_HEIGHT, widest(scales)), PANEL_HEIGHT * taller)
    for i, (title, scale) in enumerate(scales.items()):
        indent = labels_width - widest(scale.ticks.values())
        corner, values = (indent, height * i), measures[title][order]
        axes = Axes(across, scale, height - 22, width=width - indent, canvas=canvas, corner=corner)
        _scatter(axes, places, values, samples)
        if not samples.axis_names():
            _name(axes, places, values, samples, np.flatnonzero(samples.flagged))
    for x, name in zip(axes.x(places), samples.axis_names(), strict=False):
        axes.canvas.text(x, axes.bottom + 7, name, "end", size=SMALL_FONT, upright=True)
    axes.canvas.height = axes.bottom + 14 + widest(samples.axis_names(), SMALL_FONT)
    axes.canvas.legend(samples.legend(), 24)
    return axes.canvas.render()


def qc_drift(table: pd.DataFrame) -> str:
    up = Scale.over(table[["before", "after"]], "A typical feature's deviation (log2)")
    axes, entries = Axes(Scale.over(table["order"], "Injection order"), up), []
    axes.horizontal(0)
    for i, (name, title) in enumerate({"before": "as measured", "after": "corrected"}.items()):
        axes.marks(table["order"], table[name], *group_style(i))
        entries.append((title, *group_style(i)))
    axes.canvas.legend(entries, axes.left)
    return axes.canvas.render()
