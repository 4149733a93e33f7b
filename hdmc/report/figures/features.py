"""Plots of single features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdmc.report.drawing.axes import Axes, Scale
from hdmc.report.drawing.canvas import Canvas
from hdmc.report.drawing.colours import DIVERGING, DOWN, FAINT, UP, WITHIN, group_style
from hdmc.report.drawing.heat_map import STRIP, HeatMap
from hdmc.report.figures.samples import Grouping
from hdmc.report.wording import shortened
from hdmc.storage.levels import shown_order

NAMED_FEATURES = 10
MAX_LARGE_DOTS = 100
# Colours end at this many standard deviations, so that one extreme value does not pale the rest.
DARKEST = 2.5
PANEL_WIDTH, PANEL_HEIGHT = 240, 200


def _cloud(effects: pd.DataFrame, axes: Axes, xs: np.ndarray, ys: np.ndarray) -> str:
    """Draw every feature, colour the significant by direction, and name the leading ones."""
    significant, is_up = effects["significant"].to_numpy(), effects["difference"].to_numpy() > 0
    kinds = [
        ("not significant", FAINT, ~significant),
        ("down", DOWN, significant & ~is_up),
        ("up", UP, significant & is_up),
    ]
    if "equivalent" in effects:
        within = effects["equivalent"].to_numpy()
        kinds[:1] = [("undecided", FAINT, ~significant & ~within), ("within", WITHIN, within)]
    for _, colour, own in kinds:
        drawn = significant.sum() if colour in (UP, DOWN) else len(xs)
        diameter = 3 if drawn > MAX_LARGE_DOTS else 5.5
        axes.canvas.cloud(axes.x(xs[own]), axes.y(ys[own]), colour, diameter)
    leading = effects[significant].nsmallest(NAMED_FEATURES, "p_value")
    names = [shortened(name, 16) for name in leading["name"]]
    axes.name_points(xs[leading.index], ys[leading.index], names)
    entries = [(f"{own.sum():,} {kind}", colour, "o") for kind, colour, own in kinds]
    axes.canvas.legend(entries, 20)
    return axes.canvas.render()


def volcano(effects: pd.DataFrame, title: str, measure: str, margin: float = 0) -> str:
    """Plot evidence against size. `effects` has name, difference, p_value and significant.

    It may also say which features are `equivalent`, within the `margin`.
    """
    xs, p_values = effects["difference"].to_numpy(), effects["p_value"].to_numpy()
    # A p-value that underflowed is drawn with the smallest that did not.
    ys = -np.log10(np.maximum(p_values, p_values[p_values > 0].min(initial=1)))
    reach = max(np.abs(xs).max(), margin)
    up = Scale.over(ys, "−log10 p", from_zero=True)
    axes = Axes(Scale.over([-reach, reach], measure), up, title=title)
    axes.vertical(0)
    for edge in (-margin, margin) if margin else ():
        axes.vertical(edge, dashed=True)
    return _cloud(effects, axes, xs, ys)


def mean_difference(effects: pd.DataFrame, title: str, measure: str) -> str:
    """Plot size against abundance. `effects` is as for `volcano`, with the mean too."""
    xs, ys = effects["mean"].to_numpy(), effects["difference"].to_numpy()
    axes = Axes(Scale.over(xs, "Mean"), Scale.over(np.append(ys, 0), measure), title=title)
    axes.horizontal(0)
    return _cloud(effects, axes, xs, ys)


def standardised(values: np.ndarray) -> np.ndarray:
    """Give each row a mean of 0 and, if it varies, a standard deviation of 1."""
    spread = values.std(axis=1, ddof=1, keepdims=True)
    return (values - values.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)


def feature_map(
    scores: np.ndarray, features: Sequence[str], columns: Grouping, names: Sequence[str]
) -> str:
    """Shade features × columns of standard scores, with similar features together."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    order = leaves_list(linkage(scores, "average")) if len(scores) > 1 else [0]
    ticks = {-2.0: "−2", 0.0: "0", 2.0: "2"}
    scale = Scale(-DARKEST, DARKEST, "Standard deviations from the mean", ticks)
    rows = [shortened(features[i], 22) for i in order]
    grid = HeatMap(scores[order], rows, names, scale, DIVERGING, headroom=STRIP, row_height=12)
    grid.strip(columns.colours())
    grid.canvas.legend(columns.legend("s"))
    return grid.canvas.render()


def _panel(canvas: Canvas, place: int, across: Scale, up: Scale, title: str) -> Axes:
    """Draw the axes of one of several panels, which go two to a row."""
    corner, height = (place % 2 * PANEL_WIDTH, place // 2 * PANEL_HEIGHT), PANEL_HEIGHT - 78
    return Axes(across, up, height, width=PANEL_WIDTH, title=title, canvas=canvas, corner=corner)


def interaction(values: pd.DataFrame, samples: Grouping, levels: pd.Series) -> str:
    """Give each column of samples × features a panel of each group's mean ± SE at each level."""
    names = shown_order(levels)
    codes = pd.Index(names).get_indexer(pd.Index(levels))
    across = Scale.of_names([shortened(name, 12) for name in names], shortened(levels.name))
    shifts = np.linspace(-0.06, 0.06, len(samples.labels))
    canvas = Canvas(0, 0)
    for i, (feature, column) in enumerate(values.items()):
        cells = column.groupby([samples.codes, codes]).agg(["mean", "sem"]).fillna(0)
        cells["low"], cells["high"] = cells["mean"] - cells["sem"], cells["mean"] + cells["sem"]
        up = Scale.over(cells[["low", "high"]], "Mean ± SE")
        axes = _panel(canvas, i, across, up, shortened(feature, 22))
        for code in np.unique(samples.codes):
            own, (colour, shape) = cells.loc[code], group_style(code)
            xs = own.index.to_numpy() + shifts[code]
            axes.line(xs, own["mean"], colour)
            for x, low, high in zip(xs, own["low"], own["high"], strict=True):
                axes.line([x, x], [low, high], colour, 1)
            axes.marks(xs, own["mean"], colour, shape)
    canvas.legend(samples.legend(), 40)
    return canvas.render()


def patterns(panels: dict[str, pd.DataFrame], term: str) -> str:
    """Give each table of levels × features a panel, under its title, with a line for each."""
    up = Scale.over(np.hstack(list(panels.values())), "Standard score", most_steps=4)
    canvas = Canvas(0, 0)
    for i, (title, means) in enumerate(panels.items()):
        across = Scale.of_names([shortened(level, 10) for level in means.index], shortened(term))
        axes = _panel(canvas, i, across, up, title)
        places = np.arange(len(means))
        for _, feature in means.items():
            axes.line(places, feature, FAINT, 0.8)
        axes.line(places, means.mean(axis=1), DOWN, 2.5)
    return canvas.render()
