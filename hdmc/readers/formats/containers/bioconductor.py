"""A SummarizedExperiment, DESeqDataSet, DGEList, ExpressionSet or phyloseq, with its samples."""

import numpy as np
import pandas as pd

from hdmc.readers.formats.molecules.assembled import Assembled
from hdmc.readers.grids.grid import Grid
from hdmc.readers.grids.r_objects import Experiment, RObject
from hdmc.readers.grids.r_table import texts
from hdmc.readers.names import distinct
from hdmc.readers.source import FEATURES_AS_ROWS, Kind, Request, Source
from hdmc.schemas.messages import listing
from hdmc_core import InputError

_KINDS: dict[str, Kind] = {"counts": "counts", "otu_table": "microbiome", "E": "logged"}
# What DESeq2 and edgeR have worked out from the counts themselves
_DERIVED = ["sizeFactor", "replaceable", "lib.size", "norm.factors"]


def _frame(table: RObject | None, ids: list[str], *, only_text: bool) -> pd.DataFrame:
    """The table's rows for these ids: in its own order, unless it names the same in another."""
    if table is None or table.names is None:
        return pd.DataFrame(index=range(len(ids)))
    columns = zip(distinct(table.names, ["feature", "kept", "reason"]), table.columns, strict=True)
    frame = pd.DataFrame(
        {name: texts(own) for name, own in columns if own.dtype == object or not only_text},
        dtype=str,
    )
    own_ids = pd.Index([] if table.row_names is None else table.row_names)
    if len(frame) and own_ids.is_unique and pd.Index(ids).isin(own_ids).all():
        frame = frame.set_axis(own_ids).loc[ids]
    return frame.reset_index(drop=True).reindex(range(len(ids)), fill_value="")


def _assay(grid: Grid, experiment: Experiment, wanted: str | None) -> str:
    names = list(experiment.assays)
    if wanted and wanted not in names:
        raise InputError(f"{grid.path}: no assay '{wanted}'. It has {listing(names)}.")
    name = wanted or ("counts" if "counts" in names else names[0])
    if len(names) > 1 and not wanted:
        grid.note(
            f"The assay '{name}' was read, since counts come first, and else the first assay. "
            f"--layer chooses among {listing(names)}."
        )
    return name


def read_experiment(grid: Grid, experiment: Experiment, request: Request) -> Source:
    name = _assay(grid, experiment, request.settings.layer)
    matrix = experiment.assays[name]
    values = np.array(matrix.columns).T
    n_features, n_samples = values.shape
    samples = matrix.names or [f"V{i + 1}" for i in range(n_samples)]
    ids = texts(np.arange(1.0, n_features + 1) if matrix.row_names is None else matrix.row_names)
    labels = _frame(experiment.samples, samples, only_text=False)
    labels = labels.drop(columns=_DERIVED, errors="ignore")
    if experiment.kind == "DGEList" and set(labels.get("group", ())) == {"1"}:  # edgeR's default
        labels = labels.drop(columns="group")
    features = _frame(experiment.features, ids, only_text=True)
    features.insert(0, "feature", ids)
    table, kind = Assembled(features, samples, labels, values), _KINDS.get(name, "")
    return table.source(grid, request, f"R {experiment.kind}", FEATURES_AS_ROWS, kind)
