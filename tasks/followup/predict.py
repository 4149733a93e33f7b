"""Classifying new samples with a finished run's preparation and classifier."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdmc.schemas.config import Config, make_config
from hdmc.schemas.messages import about, listing
from hdmc.storage.memory import sharing_reads
from hdmc.storage.run_data import RunData
from hdmc.storage.store import Store, read_manifest, temporary_store
from hdmc.tasks.execution import progress
from hdmc.tasks.followup.new_samples import Matched, prepared_values, sheet_columns
from hdmc.tasks.stages.classifier import PANEL_REFERENCES, panel_references, trained_rule
from hdmc.tasks.stages.ingest import ingest_batch
from hdmc_core import InputError, Note
from hdmc_core.blockwise import (
    BATCH_LACKS_FEATURES,
    SHIFTED,
    UNLIKE,
    UNLIKE_TRAINING_SAMPLES,
    Bearing,
    Check,
    Predictions,
    Predictor,
    Slabs,
    Topic,
    moments_of,
    performance,
    rank_groups,
)

# The run's settings that also say which parts of a new matrix are not its values
LABEL_SETTINGS = (
    *("group", "subject", "factor", "trend", "block", "covariate"),
    *("where", "average", "layer", "lengths"),
)
# The run's tables on which a prediction, and the error that is quoted for it, depend
TABLES_READ = (
    *("samples", "design", "features", "preparation", "feature_preparation", "matrix", "gram"),
    *("hidden_factors", "signature", "classifier", "classifier_performance"),
)
UNRELIABLE_CLASSIFIER = Check(
    "unreliable-classifier",
    Topic.RESULTS,
    Bearing.ASIDE,
    meaning="The stated error may not hold: a covariate is unknown, or the groups did not differ.",
    harmless="New samples of known group are predicted correctly.",
    action="Give the new samples' blocks and covariates, and any known groups, with --samples.",
)
TRAINED_ON = Check(
    "validated-on-training-samples",
    Topic.SAMPLES,
    Bearing.ASIDE,
    meaning="Some samples of a validation were in the training set, which flatters the figures.",
    harmless="Other samples merely have the same names.",
    action="Leave their groups empty in the sheet.",
)


class _Recentred(Slabs):
    """The run's log ratios, centred on the `present` features alone, as a batch's must be."""

    def __init__(self, run: RunData, present: np.ndarray) -> None:
        super().__init__(run.matrix.spans)
        self.data, self.scales = run.matrix, run.preparation.scales
        weights = self.scales * present / present.sum()
        self.centres = sum(self.data.read(i) @ weights[span] for i, span in enumerate(self.spans))

    def read(self, index: int) -> np.ndarray:
        scales = np.asarray(self.scales)[self.spans[index]]
        return self.data.read(index) - np.outer(self.centres, 1 / scales)


def _check_features(run: RunData, predictor: Predictor, present: np.ndarray) -> list[Note]:
    """Warn of features that the rule uses and the batch lacks, and refuse too few."""
    trained, ids = predictor.trained, run.store.read("features").query("kept")["feature"]
    rule, signature = predictor.rule_for(present), trained.signature
    used = signature.positions if signature else np.arange(len(ids))
    if predictor.is_panel(present):
        references = panel_references(run, trained)
        others = present.sum() - (present[used].sum() if signature else 0)
        if rule == len(trained.sizes) or (len(references) and others < PANEL_REFERENCES / 2):
            needed = np.append(used, references) if signature else used
            raise InputError(
                f"{(~present).sum():,} of the run's {len(ids):,} features are missing. Give a "
                "matrix with the run's feature ids, or a panel that also holds "
                f"{listing(ids.iloc[needed[~present[needed]]], 40)}."
            )
    if (absent := ids.iloc[used[~present[used]]]).empty:
        return []
    whose = "signature's" if signature else "run's"
    instead = "the rest" if rule == trained.choice.rule else "another rule"
    message = (
        f"{len(absent):,} of the {whose} {len(used):,} features are missing, such as "
        f"{listing(absent[:1])}. The batch is classified by {instead}, so expect more errors."
    )
    return [BATCH_LACKS_FEATURES.doubt(message, n_features=len(absent))]


def _notes(result: Predictions, names: pd.Series, unknown: pd.DataFrame) -> Iterator[Note]:
    rule = "the run's signature of" if result.is_sparse else "the distance over all"
    yield Note("info", f"Classified by {rule} {len(result.used):,} features.")
    if len(unlike := names[result.flags == UNLIKE]):
        yield UNLIKE_TRAINING_SAMPLES.doubt(
            f"Unlike every group: {len(unlike):,} of the {len(names):,} samples "
            f"({listing(unlike, 3)}). Distrust their predictions: they may be of another kind, "
            "scale or batch.",
            samples=unlike,
        )
    if len(shifted := names[result.flags == SHIFTED]):
        offsets, how = result.offsets[result.offsets != 0], "as by a batch effect"
        if len(offsets):
            how = f"by an offset of about {np.median(offsets):.2g}, which was removed"
        yield UNLIKE_TRAINING_SAMPLES.doubt(
            f"Shifted from the training samples, {how}: {len(shifted):,} of the {len(names):,} "
            "samples. Check the predictions on some whose group is known.",
            samples=shifted,
        )
    if lacking := unknown.columns[unknown.any()].tolist():
        yield UNRELIABLE_CLASSIFIER.doubt(
            f"{listing(lacking)} is missing, or at a level that the run lacks, for "
            f"{unknown.any(axis=1).sum():,} of the {len(names):,} samples, so the stated error "
            "does not cover its effect on them. Give it with --samples, if the run has that level.",
            samples=unknown.index[unknown.any(axis=1)],
        )


def _validate(
    table: pd.DataFrame, truth: pd.Series, is_copy: np.ndarray, run: RunData, config: Config
) -> list[Note]:
    """Add the true groups to the table, and the performance on the samples that have one."""
    labels = [str(label) for label in moments_of(run.summary).labels]
    spelled = {label.casefold(): label for label in labels} | dict(zip(labels, labels, strict=True))
    table["truth"] = [spelled.get(t, spelled.get(t.casefold(), t)) for t in truth.fillna("")]
    if (known := table[table["truth"] != ""]).empty:
        return []
    codes = pd.Index(labels).get_indexer(known["truth"])
    chances = known[[f"probability_{label}" for label in labels]].to_numpy()
    figures = performance(codes, chances, labels, config.alpha)
    table.attrs["performance"] = tuple(figures.to_dict("records"))
    is_seen = is_copy | table["sample"].isin(run.store.read("samples")["sample"])
    if (seen := table["sample"][is_seen & (table["truth"] != "")]).empty:
        return []
    message = (
        f"Also in the training set, by name or by their values: {listing(seen)}. They flatter the "
        "figures, so leave their groups empty in the sheet."
    )
    return [TRAINED_ON.doubt(message, samples=seen)]


def _classify(run: RunData, settings: Config, batch: Store, config: Config) -> pd.DataFrame:
    matched, moments = Matched.of(run, batch), moments_of(run.summary)
    data: Slabs = run.matrix
    if run.preparation.normaliser.is_over_all_features and 0 < matched.present.mean() < 1:
        data = _Recentred(run, matched.present)
    predictor = Predictor(trained_rule(run, settings), data, moments.order)
    with about(config.matrix):
        batch.note_all(_check_features(run, predictor, matched.present))
    values = prepared_values(run, batch, matched, config)
    covariates, group = predictor.trained.covariates, str(moments.layout.group_name)
    sheet = sheet_columns(batch, config, [group, *covariates.names])
    result, names = predictor.predict(values, sheet, matched.present), pd.Series(sheet.index)
    batch.note_all(_notes(result, names, covariates.unknown(sheet)))
    labels, ranking = np.array(list(map(str, moments.labels))), rank_groups(-result.logits)
    table = pd.DataFrame(
        {
            "sample": names,
            "predicted": labels[ranking.best],
            "margin": ranking.margin,
            "runner_up": labels[ranking.runner_up],
            "rule": "sparse" if result.is_sparse else "distance",
            "probability": result.probabilities.max(axis=1),
            **{f"probability_{g}": p for g, p in zip(labels, result.probabilities.T, strict=True)},
            "flag": result.flags,
        }
    )
    if group in sheet:
        is_copy = predictor.copies(data.features(result.used), values[:, result.used])
        batch.note_all(_validate(table, sheet[group], is_copy, run, settings))
    return table


@sharing_reads()
def predict(folder: Path, matrix: Path | tuple[Path, ...], options: dict[str, Any]) -> pd.DataFrame:
    """Classify the samples of `matrix` by the run in `folder`, as `hdmc.predict` describes.

    `options` say how to read the matrix, and may name a sheet of `samples`.
    """
    manifest, run = read_manifest(folder), RunData(Store(folder))
    if "relative_to" in manifest.inputs:
        raise InputError(
            f"{folder} was made with --relative-to, and predict takes one matrix. Predict from a "
            "run that was made without it."
        )
    if run.variables.groups is None:
        raise InputError(
            f"{folder} has no groups, so there is nothing to assign new samples "
            "to. Predict from a run that was made with --group."
        )
    labels = {key: manifest.settings[key] for key in LABEL_SETTINGS}
    config = make_config(labels | options | {"matrix": matrix})
    settings = Config.model_construct(**manifest.settings)
    progress.tell("Classifying")
    with temporary_store("hdmc-predict-") as batch:
        ingest_batch(config, batch, run.store)
        table = _classify(run, settings, batch, config)
    if settings.where:
        message = (
            f"The run was limited to {listing(settings.where)}, but every sample of the batch "
            "is classified. Distrust the predictions for samples of other kinds."
        )
        batch.note_all([UNLIKE_TRAINING_SAMPLES.doubt(message)])
    table.attrs["notes"] = tuple(batch.notes)
    return table
