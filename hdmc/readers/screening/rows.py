"""The order in which the features of any matrix are screened."""

import pandas as pd

from hdmc.readers.screening.controls import control_reasons, organelle_reasons
from hdmc.readers.screening.ranks import ALL_RANKS, rank_reasons
from hdmc.readers.screening.strays import stray_reasons
from hdmc.readers.source import Kind, ReadSettings
from hdmc_core import InputError, Note

# Other kinds come from readers that know their producer's rows.
_OF_ANY_ORIGIN: tuple[Kind, ...] = ("", "microbiome", "ct")


def screen_features(
    features: pd.DataFrame,
    scales: pd.DataFrame,
    kind: Kind,
    sheet_columns: list[str],
    settings: ReadSettings,
) -> tuple[pd.Series, list[Note]]:
    """Complete the features' `reason`. Each rule sees only the rows that are still in."""
    reasons, ids = features["reason"].copy(), features["feature"]
    notes: list[Note] = []

    def set_aside(found: pd.Series) -> pd.Index:
        if not found.ne("").all():  # a table of nothing but spike-ins is a study of them
            reasons[found.index] = found
        return reasons.index[reasons == ""]

    left = reasons.index[reasons == ""]
    if left.empty:
        return reasons, notes
    if not settings.keep_all:
        left = set_aside(control_reasons(ids[left]))
        left = set_aside(organelle_reasons(features.loc[left]))
    rank = settings.rank or (ALL_RANKS if settings.keep_all else None)
    try:
        left = set_aside(rank_reasons(ids[left], scales["mean"][left], rank, notes))
    except InputError as error:
        where = settings.matrices if len(settings.matrices) > 1 else settings.matrices[0]
        raise InputError(f"{where}: {error}") from None
    if not settings.keep_all and rank != ALL_RANKS and kind in _OF_ANY_ORIGIN:
        set_aside(stray_reasons(ids[left], scales.loc[left], sheet_columns, notes))
    return reasons, notes
