"""Stage `prepare`: thin, filter, transform, normalise, average, impute and scale."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from hdmc.storage.matrix_slabs import write_slab
from hdmc.storage.summary import load_variables
from hdmc.tasks.context import Context
from hdmc_core import InputError
from hdmc_core._preparation.completing import FeatureRules, fit_features
from hdmc_core._preparation.detection import on_off_counts, on_off_notes
from hdmc_core._preparation.driver import Fit, Inputs, fit_normalisation
from hdmc_core._preparation.notes import (
    dominance_notes,
    dropped_notes,
    imputation_notes,
    missingness_notes,
)
from hdmc_core._preparation.steps import Preparation
from hdmc_core._preparation.survey import Raw, rows_in

Packed = TypeVar("Packed")
# Turns a slab's ids and prepared values into something small enough for a job to return
Pack = Callable[[pd.Series, np.ndarray], Packed]


@dataclass
class Tally:
    """What the last pass saw: features' variances, columns' gaps, fills, and on/off features."""

    variances: np.ndarray
    missing: np.ndarray
    imputed: int = 0
    at_limit: int = 0
    on_off: list[pd.DataFrame] = field(default_factory=list)

    def add(self, rows: slice, slab: "Tally") -> None:
        self.variances[rows] = slab.variances
        self.missing += slab.missing
        self.imputed += slab.imputed
        self.at_limit += slab.at_limit
        self.on_off += slab.on_off


def _averaged(values: np.ndarray, sample_codes: np.ndarray) -> np.ndarray:
    """Average the columns that are replicates of one sample."""
    if sample_codes.max() + 1 == len(sample_codes):
        return values
    return pd.DataFrame(values.T).groupby(sample_codes).mean().to_numpy().T


def _finish_slab(
    inputs: Inputs, fit: Fit, rules: FeatureRules, pack: Pack[Packed], rows: slice, slab: np.ndarray
) -> tuple[Preparation, np.ndarray, Tally, Packed | None]:
    """Return one slab's fitted preparation, its reasons, its tally, and its values if any."""
    own, reasons = fit.preparation.of_slab(rows), inputs.reasons[rows].copy()
    before, ids, codes = own.kept.copy(), inputs.ids.iloc[rows], inputs.sample_codes
    tally = Tally(np.zeros(len(ids)), np.zeros(len(codes)))
    limits = np.bincount(codes, fit.samples.limits) / np.bincount(codes)
    values = _averaged(own.normalise(slab, fit.samples), codes)
    gaps = np.count_nonzero(np.isnan(values), axis=1)
    if (absent := rows_in(np.isnan(slab), before)).any():
        tally.missing += absent.sum(axis=0)
        found = _averaged(~absent, codes) > 0
        tally.on_off.append(on_off_counts(found, ids[before], inputs.variables.membership))
    values = own.fill_undetected(values, limits)
    values, variances = fit_features(own, values, gaps / len(limits), reasons, rules)
    tally.variances[own.kept] = variances
    tally.imputed = int(gaps[own.kept[before]].sum())
    tally.at_limit = int(gaps[(own.kept & own.from_limit)[before]].sum())
    packed = pack(ids[own.kept], own.complete(values)) if len(values) else None
    return own, reasons, tally, packed


def finish(
    inputs: Inputs, fit: Fit, pack: Pack[Packed], receive: Callable[[Packed], None]
) -> Tally:
    """Finish fitting the preparation and apply it.

    Each slab goes through `pack` in its job, and then to `receive`, here and in order.
    """
    tally = Tally(np.zeros(len(inputs.ids)), np.zeros(len(inputs.sample_codes)))
    rules = FeatureRules.of(fit.preparation, inputs)
    finished = fit.view.map(partial(_finish_slab, inputs, fit, rules, pack))
    for rows, (own, reasons, seen, packed) in zip(fit.view.spans, finished, strict=True):
        fit.preparation.take_slab(rows, own)
        inputs.reasons[rows] = reasons
        tally.add(rows, seen)
        if packed is not None:
            receive(packed)
    return tally


def _write_part(folder: Path, ids: pd.Series, values: np.ndarray) -> Path:
    return write_slab(pa.table({"feature": pa.array(ids, pa.string())}), values, folder)


def _write_detection(context: Context, fit: Fit, tally: Tally) -> None:
    """List the features that are found in one group and absent from another, if there are any."""
    if parts := [part for part in tally.on_off if len(part)]:
        table = pd.concat(parts)
        table["kept"] = fit.preparation.kept[table.index]
        table["from_limit"] = fit.preparation.from_limit[table.index]
        context.store.note_all(on_off_notes(table))
        context.store.write("detection", table)


def prepare(context: Context) -> None:
    """Write the prepared matrix, the fate of each feature, and the fitted preparation."""
    config, store = context.config, context.store
    columns, features = store.read("columns"), store.read("source_features")
    positions = columns["position"].to_numpy()
    ids = features["feature"]
    reasons = features["reason"].to_numpy(dtype=object, copy=True)
    sample_codes, sample_ids = pd.factorize(columns["sample"])
    inputs = Inputs(
        raw=Raw.stored(store, positions),
        kind=store.read("source")["kind"][0],
        ids=ids,
        reasons=reasons,
        names=columns["column"],
        lowest=store.read("source_samples")["lowest"].to_numpy()[positions],
        sample_codes=sample_codes,
        variables=load_variables(store),
        config=config,
    )
    fit = fit_normalisation(inputs)
    store.note_all(inputs.notes)
    preparation = fit.preparation
    n_normalised = max(1, preparation.kept.sum())
    with store.writer("matrix") as writer:
        tally = finish(inputs, fit, partial(_write_part, store.scratch), writer.append)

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
    columns = columns.assign(size_factor=fit.samples.factors, missing=tally.missing / n_normalised)
    columns = columns.join(fit.quality)

    store.note_all(dropped_notes(features))
    _write_detection(context, fit, tally)
    n_values = n_kept * len(sample_ids)
    store.note_all(imputation_notes(tally.imputed, tally.at_limit, n_values, preparation.impute))
    if preparation.scaled:
        store.note("info", "Each feature was scaled to unit variance.")
    store.note_all(missingness_notes(columns, store.read("samples", ["sample", "group"])))
    store.note_all(dominance_notes(ids, tally.variances))

    first = ["feature", "kept", "reason", "symbol"]
    store.write("features", features[first + [name for name in features if name not in first]])
    store.write("sample_preparation", columns.drop(columns="position"))
    preparation.save(store)
