"""Stage `prepare`: filter, transform, average, impute and scale. No step looks at the groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from hdmc.tasks.context import Context
from hdmc.tasks.stages.prepare.fitting import fit_features, fit_normalisation
from hdmc.tasks.stages.prepare.normalise import Raw
from hdmc.tasks.stages.prepare.notes import (
    dominance_notes,
    dropped_notes,
    imputation_notes,
    missingness_notes,
)
from hdmc.tasks.stages.prepare.preparation import Preparation, SampleMeasures
from hdmc.tasks.storage.matrix_slabs import SlabWriter, vector_column
from hdmc_core import InputError


@dataclass
class _Tally:
    """What the last pass saw: features' variances, columns' missing values, and values imputed."""

    variances: np.ndarray
    missing: np.ndarray
    imputed: int = 0


def _averaged(values: np.ndarray, sample_codes: np.ndarray) -> np.ndarray:
    """Average the columns that are replicates of one sample."""
    if sample_codes.max() + 1 == len(sample_codes):
        return values
    return pd.DataFrame(values.T).groupby(sample_codes).mean().to_numpy().T


def _write_matrix(
    context: Context,
    raw: Raw,
    preparation: Preparation,
    samples: SampleMeasures,
    sample_codes: np.ndarray,
    ids: pd.Series,
    reasons: np.ndarray,
) -> _Tally:
    """Finish fitting the preparation, apply it and write the result, a slab at a time."""
    store = context.store
    tally = _Tally(np.zeros(len(ids)), np.zeros(len(raw.columns)))
    with SlabWriter(store.target(store.relative("matrix"))) as writer:
        for rows, slab in raw.slabs():
            values = preparation.normalise(slab, rows, samples)
            if np.isnan(values.sum()):
                tally.missing += np.isnan(values).sum(axis=0)
            values = _averaged(values, sample_codes)
            values, variances = fit_features(preparation, values, rows, reasons, context.config)
            values, imputed = preparation.complete(values, rows)
            kept = preparation.kept[rows]
            tally.variances[rows][kept] = variances
            tally.imputed += int(imputed.sum())
            if len(values):
                names = pa.array(ids[rows][kept], pa.string())
                writer.write(pa.table({"feature": names, "values": vector_column(values)}))
    return tally


def prepare(context: Context) -> None:
    """Write the prepared matrix, the fate of each feature, and the fitted preparation."""
    config, store = context.config, context.store
    columns, features = store.read("columns"), store.read("source_features")
    raw = Raw(store.source("raw"), columns["position"].to_numpy())
    ids = features["feature"]
    reasons = features["reason"].to_numpy(dtype=object, copy=True)
    sample_codes, sample_ids = pd.factorize(columns["sample"])

    preparation, samples = fit_normalisation(raw, ids, reasons, columns["column"], context)
    n_normalised = max(1, preparation.kept.sum())
    tally = _write_matrix(context, raw, preparation, samples, sample_codes, ids, reasons)

    features = features.assign(reason=reasons, kept=preparation.kept)
    n_kept = int(preparation.kept.sum())
    if not n_kept:
        raise InputError(
            f"{config.matrix}: no feature is left to analyse. "
            f"{' '.join(note.message for note in dropped_notes(features))} "
            "Check the data, or relax --min-count, --max-missing or --transform."
        )
    if config.profile and n_kept < 2:
        raise InputError(f"{config.matrix}: --profile needs at least 2 features.")
    columns = columns.assign(size_factor=samples.factors, missing=tally.missing / n_normalised)

    store.note_all(dropped_notes(features))
    store.note_all(imputation_notes(tally.imputed, n_kept * len(sample_ids), preparation.impute))
    if preparation.scaled:
        store.note("info", "Each feature was scaled to unit variance.")
    store.note_all(missingness_notes(columns, store.read("samples", ["sample", "group"])))
    store.note_all(dominance_notes(ids, tally.variances))

    first = ["feature", "kept", "reason", "symbol"]
    store.write("features", features[first + [name for name in features if name not in first]])
    store.write("sample_preparation", columns.drop(columns="position"))
    preparation.save(store)
