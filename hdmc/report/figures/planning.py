"""The plots of `hdmc calibrate` and `hdmc power`."""

import numpy as np
import pandas as pd

from hdmc.report.drawing.axes import Axes, Scale, as_percent
from hdmc.report.drawing.colours import COLOURS, group_style
from hdmc.report.wording import abbreviations

USUAL_POWER = 0.8


def calibration(table: pd.DataFrame, alpha: float) -> str:
    """Plot each method's false-positive rate beside the nominal one."""
    codes, labels = pd.factorize(table["test"] + ": " + table["method"])
    table = table.assign(row=codes, reach=2 * table["std_error"]).dropna(subset=["rate", "reach"])
    title = "False-positive rate ± 2 Monte Carlo errors (dashed: nominal)"
    ends = [alpha, *(table["rate"] + table["reach"])]
    axes = Axes.of_rows(labels.tolist(), Scale.over(ends, title, from_zero=True, label=as_percent))
    axes.vertical(alpha, dashed=True)
    entries = []
    for i, (source, part) in enumerate(table.groupby("source")):
        colour, shape = group_style(i)
        rows = part["row"] + 0.34 * (i - 0.5)
        for row, rate, reach in zip(rows, part["rate"], part["reach"], strict=True):
            axes.line([rate - reach, rate + reach], [row, row], colour, 1)
        axes.marks(part["rate"], rows, colour, shape, 3)
        entries.append((str(source), colour, shape))
    axes.canvas.legend(entries, axes.left)
    return axes.canvas.render()


def power_curves(table: pd.DataFrame) -> str:
    """Plot the power of the closest comparisons, since they decide the size of a study."""
    estimates = table[table["assumption"] == "estimate"]
    closest = estimates.groupby(["reference", "target"])["power"].mean().nsmallest(len(COLOURS))
    sizes = np.unique(table["size"])
    title = "Samples per group (solid: estimated distance; dashed: its lower bound)"
    span = Scale.over(np.log(sizes), title)
    across = Scale(span.start, span.end, title, {np.log(size): str(size) for size in sizes})
    axes = Axes(across, Scale.over([1], "Power", from_zero=True, label=as_percent), width=520)
    axes.horizontal(USUAL_POWER)
    short, entries = abbreviations(sorted({*table["reference"], *table["target"]})), []
    for i, (reference, target) in enumerate(closest.index):
        colour, shape = group_style(i)
        rows = table[(table["reference"] == reference) & (table["target"] == target)]
        for assumption, part in rows.dropna(subset="power").groupby("assumption"):
            is_bound = assumption != "estimate"
            axes.line(np.log(part["size"]), part["power"], colour, dashed=is_bound)
            axes.marks(np.log(part["size"]), part["power"], colour, shape, 2.5, hollow=is_bound)
        entries.append((f"{short[target]} vs {short[reference]}", colour, shape))
    axes.canvas.legend(entries, axes.left)
    return axes.canvas.render()
