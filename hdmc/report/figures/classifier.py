"""The plots of a classifier: its ROC curves, its calibration, and its error against its size."""

import numpy as np
import pandas as pd

from hdmc.report.drawing.axes import Axes, Scale, as_percent
from hdmc.report.drawing.colours import ACCENT, COLOURS, MUTED, group_style

# The calibration plot has about this many predictions to a mark, and at most this many marks.
PER_BIN, MAX_BINS = 10, 10


def _unit_square(across: str, up: str) -> Axes:
    x, y = (Scale.over([0, 1], title, label=as_percent) for title in (across, up))
    axes = Axes(x, y, width=340)
    axes.line([0, 1], [0, 1], MUTED, 0.8, dashed=True)
    return axes


def roc_curves(is_in: pd.DataFrame, chances: np.ndarray) -> str:
    """Each group against the rest. `is_in` marks each sample's group, with a column for each."""
    axes, entries = _unit_square("1 − specificity", "Sensitivity"), []
    for g in [1] if is_in.shape[1] == 2 else range(min(is_in.shape[1], len(COLOURS))):
        counts = pd.crosstab(-chances[:, g], is_in.iloc[:, g].to_numpy())
        if counts.shape[1] == 2:
            rates = np.vstack([[0, 0], counts.cumsum() / counts.sum()])
            axes.line(rates[:, 0], rates[:, 1], group_style(g)[0])
            entries.append((str(is_in.columns[g]), *group_style(g)))
    axes.canvas.legend(entries, axes.left)
    return axes.canvas.render()


def calibration_plot(stated: np.ndarray, is_right: np.ndarray) -> str:
    axes = _unit_square("Stated probability of the predicted group", "Share that was right")
    bins = np.array_split(np.argsort(stated), np.clip(len(stated) // PER_BIN, 1, MAX_BINS))
    axes.marks([stated[b].mean() for b in bins], [is_right[b].mean() for b in bins], ACCENT)
    return axes.canvas.render()


def error_by_size(table: pd.DataFrame) -> str:
    names = np.where(table["rule"] == "distance", "all", table["size"].astype(str)).tolist()
    errors = Scale.over([0.1, *table["error"]], "Error", from_zero=True, label=as_percent)
    axes = Axes(Scale.of_names(names, "Features"), errors, width=340)
    places, is_chosen = np.arange(len(table)), table["chosen"].to_numpy()
    axes.line(places, table["error"], MUTED)
    axes.marks(places, table["error"], ACCENT, hollow=True)
    axes.marks(places[is_chosen], table["error"][is_chosen], ACCENT)
    return axes.canvas.render()
