"""Plots of single features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdmc.report.drawing.axes import Axes, Scale
from hdmc.report.drawing.canvas import SMALL_FONT, Canvas, stretch, text_width
from hdmc.report.drawing.colours import DIVERGING, DOWN, FAINT, INK, UP, WITHIN, group_style
from hdmc.report.drawing.heat_map import STRIP, HeatMap
from hdmc.report.figures.samples import Grouping
from hdmc.report.wording import shortened
from hdmc.storage.levels import shown_order

NAMED_FEATURES = 10
MAX_LARGE_DOTS = 100
# Colours end at this many standard deviations, so that one extreme value does not pale the rest.
DARKEST = 2.5
PANEL_WIDTH, PANEL_HEIGHT, MIN_PANEL_WIDTH = 240, 200, 130
# A heat map's cell for a value that was not measured has this level of grey.
UNMEASURED = 0xB0


def _cloud(effects: pd.DataFrame, axes: Axes, xs: np.ndarray, ys: np.ndarray) -> str:
    """Draw every feature, colour the significant by direction, and name the `chosen` or leading."""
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
    if has_chosen := "chosen" in effects:
        leading = effects[effects["chosen"]]
        axes.marks(xs[leading.index], ys[leading.index], INK, radius=2.5)
    names = [shortened(name, 16) for name in leading["name"]]
    axes.name_points(xs[leading.index], ys[leading.index], names, insist=has_chosen)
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

    order = leaves_list(linkage(np.nan_to_num(scores), "average")) if len(scores) > 1 else [0]
    ticks = {-2.0: "−2", 0.0: "0", 2.0: "2"}
    scale = Scale(-DARKEST, DARKEST, "Standard deviations from the mean", ticks)
    values, rows = scores[order], [shortened(features[i], 22) for i in order]
    grid = HeatMap(
        values, rows, names, scale, DIVERGING, headroom=STRIP, row_height=12, blank=UNMEASURED
    )
    grid.strip(columns.colours())
    gaps = [("not measured", "#" + f"{UNMEASURED:x}" * 3, "s")] if np.isnan(scores).any() else []
    grid.canvas.legend(columns.legend("s") + gaps)
    return grid.canvas.render()


def _panel(canvas: Canvas, place: int, across: Scale, up: Scale, title: str) -> Axes:
    """Draw the axes of one of several panels, which go two to a row."""
    wider, taller = stretch.get()
    width = max(MIN_PANEL_WIDTH, PANEL_WIDTH * wider)
    height = max(min(PANEL_HEIGHT, text_width(up.title) + 20), 125, PANEL_HEIGHT * taller)
    corner = (place % 2 * width, place // 2 * height)
    return Axes(across, up, height - 78, width=width, title=title, canvas=canvas, corner=corner)


def feature_values(
    values: pd.DataFrame, samples: Grouping, levels: pd.Series, title: str, *, has_dots: bool
) -> str:
    """Give each column of samples × features a panel of each group's mean ± SE at each level.

    Levels that are numbers get no means. Missing values are only counted.
    """
    if is_trend := levels.dtype.kind == "f":
        places, across = levels.to_numpy(), Scale.over(levels, shortened(levels.name))
    else:
        names = shown_order(levels)
        places = pd.Index(names).get_indexer(pd.Index(levels))
        short = [shortened(name, 12) for name in names]
        across = Scale.of_names(short, shortened(levels.name or ""))
    is_crossed = not is_trend and (places != samples.codes).any()
    shifts = np.linspace(-1, 1, len(samples.labels)) * (0.15 if is_crossed else 0)
    jitter = np.random.default_rng(0).uniform(-1, 1, len(places)) * (0 if is_trend else 0.12)
    canvas, places = Canvas(0, 0), places + shifts[samples.codes]
    for i, (feature, column) in enumerate(values.items()):
        cells = column.groupby([samples.codes, places]).agg(["mean", "sem"]).fillna({"sem": 0})
        cells["low"], cells["high"] = cells["mean"] - cells["sem"], cells["mean"] + cells["sem"]
        up = Scale.over(column if has_dots else cells[["low", "high"]], title, most_steps=5)
        axes = _panel(canvas, i, across, up, shortened(feature, 22))
        for code in np.unique(samples.codes):
            means, (colour, shape) = cells.loc[code].dropna(), group_style(code)
            if has_dots:
                dots = (samples.codes == code) & column.notna()
                axes.marks((places + jitter)[dots], column[dots], colour, shape, 2.2, hollow=True)
            if not is_trend:
                axes.line(means.index, means["mean"], colour)
                for x, low, high in zip(means.index, means["low"], means["high"], strict=True):
                    axes.line([x, x], [low, high], colour, 1)
                axes.marks(means.index, means["mean"], colour, shape)
        if n_missing := column.isna().sum():
            text = f"{n_missing} not measured"
            canvas.text(axes.right, axes.top - 4, text, "end", size=SMALL_FONT)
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
