"""The plots, as SVG. Labels are drawn as text, and never read as mathematics."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hdmc.tasks.report.wording import abbreviations, shortened

# Okabe and Ito's colours, less the yellow. Colour and shape together tell 50 groups apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
SHAPES = {"o": "●", "^": "▲", "s": "■", "D": "◆", "v": "▼", "P": "✚", "X": "✖", "*": "★"}
INK, MUTED, ACCENT = "#1c2733", "#8793a0", "#14507a"
WIDTH = 5.6
ROUND = (1, 2, 5, 10)
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hdmc",
    "text.parse_math": False,
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
}
Arguments = ParamSpec("Arguments")


def group_style(position: int) -> tuple[str, str]:
    return COLOURS[position % len(COLOURS)], list(SHAPES)[position % len(SHAPES)]


def drawn(plot: Callable[Arguments, Axes]) -> Callable[Arguments, str]:
    """Make a plotting function return SVG text."""

    @wraps(plot)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> str:
        # The browser draws the text, so glyphs that matplotlib's font lacks do not matter.
        with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
            figure, text = plot(*args, **kwargs).get_figure(root=True), io.StringIO()
            assert figure is not None
            figure.savefig(
                text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
            )
        return text.getvalue()

    return wrapper


def data_uri(svg: str) -> str:
    return (
        "data:image/svg+xml;base64," + base64.b64encode(svg[svg.index("<svg") :].encode()).decode()
    )


def new_axes(
    height: float, left: float = 0.75, bottom: float = 0.55, top: float = 0.12, width: float = WIDTH
) -> Axes:
    """Margins are in inches, and fixed, because automatic layout draws everything twice."""
    axes = Figure((width, height)).add_axes(
        (left / width, bottom / height, 1 - (left + 0.2) / width, 1 - (bottom + top) / height)
    )
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=ROUND))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=ROUND))
    return axes


def row_axes(labels: Sequence[str], title: str, top: float = 0.12, most: int = 76) -> Axes:
    """One labelled row for each item, the first at the top."""
    names = [shortened(label, most) for label in labels]
    longest = max(
        sum(1.7 if ord(c) > 0x2E80 else 1.15 if c.isupper() else 0.95 for c in name)
        for name in names
    )
    left = 0.25 + 0.075 * longest
    axes = new_axes(0.6 + top + 0.25 * len(names), left, top=top, width=max(WIDTH, left + 3.6))
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=title)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return axes


def _legend_above(axes: Axes) -> None:
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        borderaxespad=0,
        handletextpad=0.3,
        columnspacing=1,
    )


@drawn
def components(table: pd.DataFrame, groups: pd.Series) -> Axes:
    axes = new_axes(3.7, width=4.8)
    for i, (_, rows) in enumerate(table.groupby(groups)):
        colour, shape = group_style(i)
        size = 6.5 if len(table) < 200 else 3
        axes.plot(
            rows["pc1"],
            rows["pc2"],
            shape,
            color=colour,
            ms=size,
            mew=0,
            alpha=0.85,
            rasterized=len(table) > 2000,
        )
    axes.set_xlabel(f"Component 1 ({table['share1'][0]:.0%} of variance)")
    axes.set_ylabel(f"Component 2 ({table['share2'][0]:.0%})")
    return axes


@drawn
def group_bars(values: pd.Series, title: str) -> Axes:
    axes = row_axes(values.index.tolist(), title)
    axes.barh(
        range(len(values)), values, 0.65, color=[group_style(i)[0] for i in range(len(values))]
    )
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=ROUND, integer=values.dtype.kind == "i"))
    return axes


@drawn
def null_histogram(null: np.ndarray, observed: float) -> Axes:
    axes = new_axes(2.4, top=0.3)
    # Tiny groups give a null with a very long tail.
    reach = max(np.quantile(null, 0.995), min(observed, np.max(null)))
    counts, edges = np.histogram(null[null <= reach], 40)
    axes.stairs(counts, edges, fill=True, color=MUTED)
    far = observed > reach + 12 * np.ptp(edges)
    place = reach + np.ptp(edges) if far else observed
    axes.axvline(place, color=ACCENT, lw=2, ls=":" if far else "-")
    text = f"observed: {observed:.3g}" + (", off the scale" if far else "")
    side = "right" if place > edges.mean() else "left"
    axes.text(place, 1.03, text, ha=side, color=ACCENT, transform=axes.get_xaxis_transform())
    axes.set(xlabel="Ratio of signal to noise", ylabel="Resamples")
    return axes


@drawn
def forest(labels: Sequence[str], values: np.ndarray, significant: np.ndarray, title: str) -> Axes:
    """`values` has a row of estimate, lower and upper for each label."""
    axes, rows = row_axes(labels, title), np.arange(len(labels))
    axes.axvline(0, color=MUTED, lw=0.8)
    axes.hlines(
        rows, values[:, 1], values[:, 2], [ACCENT if flag else MUTED for flag in significant], lw=2
    )
    axes.plot(values[significant, 0], rows[significant], "o", color=ACCENT)
    axes.plot(values[~significant, 0], rows[~significant], "o", color=MUTED, mfc="white", mew=1.5)
    return axes


def from_zero(labels: pd.Series, values: pd.Series, significant: pd.Series, title: str) -> str:
    """Each value on a line from zero."""
    lines = np.column_stack([values, 0 * values, values])
    return forest(labels.tolist(), lines, significant.to_numpy(), title)


@drawn
def effect_matrix(labels: Sequence[str], effects: np.ndarray, significant: np.ndarray) -> Axes:
    k = len(labels)
    axes = row_axes([f"{label} ({i + 1})" for i, label in enumerate(labels)], "Group number")
    mesh = axes.pcolormesh(
        np.arange(k),
        np.arange(k),
        np.ma.masked_invalid(effects),
        cmap="Blues",
        vmin=0,
        rasterized=k > 25,
    )
    rows, columns = np.nonzero(significant)
    axes.plot(columns, rows, "o", color="white", mec=INK, mew=0.6, ms=min(5, 80 / k))
    ticks = range(0, k, 1 + k // 13)
    axes.set_xticks(ticks, [str(i + 1) for i in ticks])
    axes.figure.colorbar(mesh, ax=axes, label="Effect size", aspect=35, fraction=0.13, pad=0.03)
    return axes


@drawn
def error_rates(errors: pd.DataFrame, guess: float) -> Axes:
    axes = row_axes(errors.index.tolist(), "Chance that a new sample is misclassified", top=0.35)
    for method, name, shape in (
        ("leave_one_out", "leave one out", "o"),
        ("plug_in", "formula", "x"),
        ("nested", "with selection", "+"),
    ):
        if method in errors:
            axes.plot(
                errors[method],
                range(len(errors)),
                shape,
                color=ACCENT if shape == "o" else INK,
                label=name,
                clip_on=False,
            )
    axes.axvline(guess, color=MUTED, ls="--", lw=1, label="guessing")
    axes.set_xlim(-0.02, 1.02)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _legend_above(axes)
    return axes


@drawn
def profile_curves(curves: pd.DataFrame) -> Axes:
    axes = new_axes(3)
    for i, (_, rows) in enumerate(curves.groupby("group")):
        colour, shape = group_style(i)
        axes.plot(
            rows["position"],
            rows["mean"],
            color=colour,
            marker=shape,
            ms=4,
            lw=1.2,
            markevery=1 + len(rows) // 30,
        )
    if len(rows) <= 30:
        shown = rows[:: 1 + len(rows) // 9]
        axes.set_xticks(shown["position"], [shortened(name, 8) for name in shown["feature"]])
    axes.set(xlabel="Feature, in the order of the input", ylabel="Group mean")
    return axes


@drawn
def calibration(table: pd.DataFrame, alpha: float) -> Axes:
    keys = table["test"] + ": " + table["method"]
    codes, labels = pd.factorize(keys)
    axes = row_axes(labels.tolist(), "False-positive rate, ± 2 Monte Carlo errors", top=0.35)
    for (source, shift), colour, shape in zip(
        (("simulation", -0.17), ("split", 0.17)), COLOURS, "o^", strict=False
    ):
        if (rows := table["source"] == source).any():
            part = table[rows]
            axes.errorbar(
                part["rate"],
                codes[rows] + shift,
                xerr=2 * part["std_error"],
                fmt=shape,
                ms=4,
                lw=0.6,
                color=colour,
                label=source,
            )
    axes.axvline(alpha, color=INK, ls="--", lw=1, label="nominal")
    axes.set_xlim(left=0)
    _legend_above(axes)
    return axes


@drawn
def power_curves(table: pd.DataFrame) -> Axes:
    """The seven closest comparisons, since they decide the size of a study."""
    closest = (
        table.query("assumption == 'estimate'")
        .groupby(["reference", "target"])["power"]
        .mean()
        .nsmallest(7)
    )
    axes, lines = new_axes(3.6 + 0.2 * len(closest), top=0.2 + 0.2 * len(closest)), []
    for colour, (reference, target) in zip(COLOURS, closest.index, strict=False):
        rows = table[(table["reference"] == reference) & (table["target"] == target)]
        for (_, part), dashes in zip(rows.groupby("assumption"), ("-", "--"), strict=True):
            lines += axes.plot(part["size"], part["power"], dashes, color=colour)
    axes.axhline(0.8, color=MUTED, lw=0.8)
    axes.set(xscale="log", ylim=(0, 1.02), ylabel="Power")
    axes.set_xlabel("Samples per group (solid: estimated distance; dashed: its lower bound)")
    ticks = sorted(set(table["size"]))[::2]
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.minorticks_off()
    short = abbreviations(sorted({*table["reference"], *table["target"]}))
    names = [f" {short[target]} vs {short[reference]}" for reference, target in closest.index]
    axes.legend(
        lines[::2],
        names,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        labelspacing=0.3,
    )
    return axes
