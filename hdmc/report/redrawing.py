"""A finished run's figures, drawn again for the features that a user chooses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdmc.report.figures.features import feature_values
from hdmc.report.findings import Findings
from hdmc.report.sections import features, sections_of
from hdmc.report.sections.parts import Section, figure_stem, named_figures
from hdmc.report.sections.samples import grouping_of
from hdmc.schemas.messages import listing
from hdmc_core import InputError

# These figures can be drawn for chosen features. The last three show the samples' values.
CLOUDS, OF_VALUES = ("volcano", "mean_difference"), ("leading_features", "interaction", "features")
MAX_CHOSEN = 100


def chosen_rows(run: Findings, wanted: Sequence[str]) -> np.ndarray:
    """The rows of `matrix` that have these ids or symbols, in any letter case."""
    table, rows = run.store.read("features"), []
    names = table[["feature", "symbol"]].apply(lambda column: column.str.casefold())
    for name in wanted:
        matches = (names == name.casefold()).any(axis=1)
        if not matches[run.kept].any():
            why = next(iter(table["reason"][matches]), "no feature has that id or symbol")
            raise InputError(f"'{name}' was not analysed: {why}. Leave it out of the features.")
        rows += np.flatnonzero(matches[run.kept]).tolist()
    if len(rows) > MAX_CHOSEN:
        raise InputError(f"{len(rows):,} features were chosen. A figure takes {MAX_CHOSEN}.")
    return pd.unique(np.array(rows, int))


def _values(run: Findings) -> str:
    if not len(run.chosen):
        raise InputError("The figure 'features' needs the features to plot, such as A,B,C.")
    trend = run.variables.trend if run.shows_samples else None
    across = trend, run.variables.factor, run.variables.membership
    return feature_values(
        run.measured(run.chosen),
        grouping_of(run),
        next(levels for levels in across if levels is not None),
        "Standard score" if run.table("preparation")["scaled"].item() else run.prepared.kind.value,
        has_dots=run.shows_samples,
    )


def redraw(run: Findings, name: str, *, is_current: bool) -> str:
    """Draw the figure of this name: one of the report's, "features", or any list's volcano.

    A run that is not of the current format lacks what the report's other figures now show.
    """
    kind, _, comparison = name.partition("-")
    cannot_choose = len(run.chosen) and kind not in CLOUDS + OF_VALUES
    if cannot_choose or (run.adjusted and kind not in OF_VALUES):
        raise InputError(
            "Features can be chosen for volcano, mean_difference, heatmap, interaction and "
            f"features, and the last three adjusted. '{name}' does not take that."
        )
    if name == "features":
        return _values(run)
    section = Section("features", "", "", ())
    if kind in CLOUDS:
        for row in run.lists.itertuples():
            if figure_stem(features.list_title(row)) == comparison:
                features.draw_clouds(section, run, features.effects_of(run, row))
    elif name == "leading_features" and len(run.chosen):
        features.draw_heat_map(section, run, [])
    if name not in (drawn := named_figures([section])):
        drawn = named_figures(sections_of(run)) if is_current else drawn
    if name not in drawn:
        known = listing([*(drawn or ["volcano", "heatmap"]), "features"], 50)
        raise InputError(f"{run.store.folder} cannot give the figure '{name}'. It has {known}.")
    return drawn[name]
