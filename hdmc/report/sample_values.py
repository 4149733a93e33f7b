"""The values of samples as they are exported: of each feature, and of each gene set."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.readers.gmt import read_gmt
from hdmc.report.figures.features import standardised
from hdmc.report.results import Results
from hdmc.report.wording import FORMULA_START
from hdmc.storage.run_data import RunData
from hdmc_core.blockwise import feature_levels, match_sets


def _slabs(run: Results) -> Iterator[np.ndarray]:
    return (np.arange(span.start, span.stop) for span in RunData(run.store).matrix.spans)


def matrix_parts(run: Results) -> Iterator[pd.DataFrame]:
    """The matrix, a slab of features at a time. What was not measured is missing."""
    samples = run.table("samples")["sample"].to_numpy()
    for rows in _slabs(run):
        values = run.measured(rows).to_numpy().T
        yield pd.DataFrame(values, pd.Index(run.feature_names["feature"][rows]), samples)


def set_scores(run: Results) -> pd.DataFrame:
    """Sets × samples: the mean standard score of the members that the sample has measured."""
    names, samples = run.feature_names, run.table("samples")["sample"].to_numpy()
    members = read_gmt(run.store.folder / "gene_sets.gmt", run.settings["encoding"], [])
    levels = feature_levels(RunData(run.store).matrix, run.settings["schemes"])
    sets = match_sets(members, names["feature"].tolist(), names["symbol"].tolist(), levels)
    sums, counts = np.zeros((2, len(sets.names), len(samples)))
    for slab in _slabs(run):
        if len(inside := np.flatnonzero(np.isin(sets.columns, slab))):
            rows = sets.columns[inside]
            is_measured = ~run.is_imputed(rows)
            sums += sets.membership[:, inside] @ (standardised(run.values(rows)) * is_measured)
            counts += sets.membership[:, inside] @ is_measured
    scores = sums / np.where(counts > 0, counts, np.nan)
    return pd.DataFrame(scores, pd.Index(sets.names, name="gene_set"), samples)


def write_values(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write the parts as one table, in which no name can be run by a spreadsheet."""

    def as_text(names: pd.Index) -> pd.Index:
        return names.str.replace(FORMULA_START, r"'\1", regex=True)

    with path.open("w", encoding="utf-8", newline="") as file:
        for i, part in enumerate(parts):
            part.index, part.columns = as_text(part.index), as_text(part.columns)
            separator = "," if path.suffix.lower() == ".csv" else "\t"
            part.to_csv(file, sep=separator, header=not i, na_rep="NA", float_format="%.7g")
