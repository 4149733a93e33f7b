"""The one place that ranks a run's doubts, and decides where each is shown."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from hdmc.report.answer import Concern
from hdmc_core import Note
from hdmc_core.blockwise import Bearing, Doubt, Topic

_COLUMNS = ["stage", *Note._fields, "headline", "code", "bears_on", "topic", "remedy", "samples"]
_RANK = {bearing.value: rank for rank, bearing in enumerate(Bearing)}


class Shown(NamedTuple):
    """Where a run's notes go.

    The gravest `caveat` joins the finding. The `warnings` go, the gravest first, to the checklist,
    the terminal and any notification. The `hints` are records that name an option.
    """

    notes: pd.DataFrame
    caveat: str
    warnings: list[Concern]
    hints: list[str]


def _row(stage: str, note: Note) -> dict[str, Any]:
    row = {"stage": stage, "bears_on": Bearing.RECORD, **note._asdict()}
    if isinstance(note, Doubt):
        row |= vars(note) | {"samples": ", ".join(note.samples)}
    return {name: str(row.get(name, "")) for name in _COLUMNS}


def notes_table(notes: Mapping[str, Iterable[Note]]) -> pd.DataFrame:
    """Each stage's notes, in their order, as the table `notes` holds them."""
    rows = [_row(stage, note) for stage in notes for note in notes[stage]]
    return triage(pd.DataFrame(rows, columns=_COLUMNS)).notes


def _needless(notes: pd.DataFrame) -> pd.Series:
    """A hidden factor is blamed once, and not at all if a fault of the design accounts for it."""
    is_grave = notes["bears_on"] == Bearing.VERDICT
    is_hidden = is_grave & (notes["topic"] == Topic.HIDDEN)
    gives_account = (notes["headline"] != "") | (notes["code"] == "unstated-column")
    if (is_grave & ~is_hidden & gives_account).any():
        return is_hidden
    return is_hidden & (is_hidden.cumsum() > 1)


def _said_already(notes: pd.DataFrame) -> pd.Series:
    """A sample gets one warning, unless another has more to offer: a caveat, or a remedy."""
    is_named = (notes["level"] == "warning") & (notes["topic"] == Topic.SAMPLES)
    samples = notes["samples"].where(is_named, "")
    return samples.duplicated() & (samples != "") & (notes["headline"] + notes["remedy"] == "")


def triage(notes: pd.DataFrame) -> Shown:
    """Rank the rows of `notes`, and keep for the record those that others make needless."""
    notes = notes.copy()
    demoted = {"level": "info", "bears_on": "record", "headline": "", "remedy": ""}
    notes.loc[_needless(notes) | _said_already(notes), list(demoted)] = list(demoted.values())
    ranked = notes.sort_values("bears_on", key=lambda column: column.map(_RANK), kind="stable")
    is_warning = ranked["level"] == "warning"
    return Shown(
        notes,
        caveat=next(filter(None, ranked["headline"]), ""),
        warnings=[Concern(*row) for row in ranked.loc[is_warning, list(Concern._fields)].values],
        hints=ranked.loc[~is_warning & (ranked["remedy"] != ""), "message"].tolist(),
    )
