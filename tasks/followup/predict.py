"""Classifying a new batch with a finished run's preparation and group means."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.names import r_name
from hdmc.readers.source import MEAN_LENGTH
from hdmc.schemas.config import make_config
from hdmc.schemas.messages import about, listing, naming_flags
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc.storage.raw_values import RawColumns
from hdmc.storage.run_data import RunData
from hdmc.storage.store import Store, read_manifest
from hdmc.tasks.execution import progress
from hdmc.tasks.stages.ingest import ingest_batch
from hdmc_core import InputError
from hdmc_core.blockwise import (
    BATCH_LACKS_FEATURES,
    UNLIKE_TRAINING_SAMPLES,
    Bearing,
    Check,
    Learned,
    NewBatch,
    Signature,
    Topic,
    Variables,
    group_moments,
    rank_groups,
    score_samples,
)

# With less than this share of the run's features, a batch is not the same assay.
MIN_SHARE_OF_FEATURES = 0.5
# A sample is far from a group at this many times the spread of the widest group.
FAR = 3
# The run's settings that also say which parts of a new matrix are not its values
LABEL_SETTINGS = (
    *("group", "subject", "factor", "trend", "block", "covariate"),
    *("where", "average", "layer", "lengths"),
)
# The run's tables on which a prediction, and the error that is quoted for it, depend
TABLES_READ = (
    *("samples", "design", "features", "preparation", "feature_preparation"),
    *("matrix", "signature", "classifier"),
)

UNRELIABLE_CLASSIFIER = Check(
    "unreliable-classifier",
    Topic.RESULTS,
    Bearing.ASIDE,
    meaning="The classifier ignores the run's adjustments, or its groups did not differ.",
    harmless="It predicts new samples of known group correctly.",
    action="Test it on samples of known group before you rely on it.",
)


class _Units(NamedTuple):
    """What the rule is trained on: the mean of each subject's samples in each group.

    Without subjects, each sample is a unit, and `of_sample` is None.
    """

    of_sample: np.ndarray | None
    groups: np.ndarray

    @classmethod
    def of(cls, variables: Variables) -> "_Units":
        groups = np.array(variables.membership.tolist())
        if variables.subject is None:
            return cls(None, groups)
        codes, units = pd.factorize(pd.MultiIndex.from_arrays([groups, variables.subject]))
        return cls(codes, np.array(units.get_level_values(0).tolist()))

    def values(self, slab: np.ndarray) -> np.ndarray:
        """Turn a slab, features × samples, into units × features."""
        if self.of_sample is None:
            return slab.T
        return pd.DataFrame(slab.T).groupby(self.of_sample).mean().to_numpy()


# With less than this share of a signature's features, the distance rule is the safer one.
MIN_SHARE_OF_SIGNATURE = 0.8


def _numbered(ids: pd.Series) -> pd.MultiIndex:
    """Number the repeats of each id, so that the second of one matrix joins the other's second."""
    return pd.MultiIndex.from_arrays([ids, ids.groupby(ids).cumcount()])


def _join(known: pd.Series, new: pd.Series, batch: Store) -> np.ndarray:
    """For each new row, its row among the run's features, or -1."""
    rows = _numbered(known).get_indexer(_numbered(new))
    if (rows < 0).any():
        spare = known.drop(rows[rows >= 0]).map(r_name).drop_duplicates(keep=False)
        lost = new[rows < 0].map(r_name).drop_duplicates(keep=False)
        lost = lost[lost.isin(spare)]
        if len(lost):
            rows[lost.index] = spare.index[pd.Index(spare).get_indexer(lost)]
            batch.note("info", f"{len(lost):,} features were matched as R rewrites names.")
    return rows


def _to_runs_lengths(run: Store, batch: Store, positions: np.ndarray) -> np.ndarray | None:
    """What takes counts that were scaled to the batch's mean lengths to the run's."""
    theirs, own = run.read("features"), batch.read("source_features")
    if MEAN_LENGTH not in theirs or MEAN_LENGTH not in own:
        return None
    lengths = (pd.to_numeric(table[MEAN_LENGTH]).to_numpy(float) for table in (theirs, own))
    return np.asarray(np.nan_to_num(next(lengths)[positions] / next(lengths), nan=1))


def _prepared_slabs(run: Store) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield each slab of the run's prepared matrix, with its rows."""
    path = run.source("matrix")
    for i, rows in enumerate(slab_spans(path)):
        yield rows, read_slab(path, i)


def _recentred_slabs(run: Store, shared: np.ndarray, scale: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the run's log ratios, with each sample centred on the `shared` features alone."""
    total = sum((scale * shared)[rows] @ slab for rows, slab in _prepared_slabs(run))
    centres = total / shared.sum()
    for rows, slab in _prepared_slabs(run):
        yield slab - centres / scale[rows, None]


def _run_moments(
    run: Store, preparation: Learned, units: _Units, codes: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the units' means and variances, groups × kept features.

    `shared` marks the kept features that the batch has. Its log ratios can only be centred on
    those, so the run's must be too.
    """
    if preparation.normaliser.is_over_all_features and not shared.all():
        slabs = _recentred_slabs(run, shared, preparation.scales)
    else:
        slabs = (slab for _, slab in _prepared_slabs(run))
    means, variances = zip(
        *(group_moments(units.values(slab), codes) for slab in slabs), strict=True
    )
    return np.hstack(means), np.hstack(variances)


def _check_shared(
    batch: Store, matrix: Path | tuple[Path, ...], kept_ids: pd.Series, shared: np.ndarray
) -> None:
    """Warn of the run's features that the batch lacks, and refuse it if it lacks too many."""
    absent = kept_ids[~shared]
    share = f"{len(absent):,} of the run's {len(kept_ids):,} features are missing"
    if shared.mean() < MIN_SHARE_OF_FEATURES:
        raise InputError(
            f"{matrix}: {share}: {listing(absent)}. Give a matrix with the run's feature ids."
        )
    if len(absent):
        message = f"{share} from the batch, which is classified on the rest: {listing(absent)}."
        batch.note_all([BATCH_LACKS_FEATURES.doubt(message, n_features=len(absent))])


def _signature(
    run: Store, batch: Store, shared: np.ndarray, means: np.ndarray, sizes: np.ndarray
) -> Signature | None:
    """The run's signature as far as the batch has its features, and a note on the rule in use."""
    if not run.has("signature"):
        batch.note("info", "Classified by the distance over all features.")
        return None
    table = run.read("signature").drop_duplicates("position").sort_values("position")
    present = shared[table["position"]]
    lacking = f"The batch lacks {listing(table['feature'][~present])} of the run's signature"
    if present.mean() < MIN_SHARE_OF_SIGNATURE:
        message = f"{lacking}, so it is classified by the distance over all features."
        batch.note_all([BATCH_LACKS_FEATURES.doubt(message, n_features=(~present).sum())])
        return None
    if not present.all():
        message = f"{lacking}. Expect more errors than the run's report says."
        batch.note_all([BATCH_LACKS_FEATURES.doubt(message, n_features=(~present).sum())])
    batch.note(
        "info",
        f"Classified by the run's signature of {present.sum()} features, which did at least as "
        "well as the distance over all features.",
    )
    positions, deviations = (table[name][present].to_numpy() for name in ("position", "deviation"))
    return Signature(positions, means[:, positions], deviations**2, sizes)


def _classify(run: Store, batch: Store, matrix: Path | tuple[Path, ...]) -> pd.DataFrame:
    """Prepare the batch as the run was prepared, and score it a slab at a time."""
    fitted = RunData(run).preparation
    ids = run.read("features", ["feature"])["feature"]
    found = batch.read("source_samples")
    positions = _join(ids, batch.read("source_features", ["feature"])["feature"], batch)
    shared = np.isin(np.flatnonzero(fitted.kept), positions)
    _check_shared(batch, matrix, ids[fitted.kept], shared)
    with about(matrix), naming_flags():
        data = RawColumns(
            batch, np.arange(len(found)), factors=_to_runs_lengths(run, batch, positions)
        )
        prepared = NewBatch(fitted, data, positions, found["sample"])

    units = _Units.of(RunData(run).variables)
    labels, codes, sizes = np.unique(units.groups, return_inverse=True, return_counts=True)
    means, variances = _run_moments(run, fitted, units, codes, shared)
    # Where each row of the batch stands among the run's kept features
    slots = (np.cumsum(fitted.kept) - 1)[positions]
    scores = np.zeros((len(found), len(labels)))
    signature = _signature(run, batch, shared, means, sizes)
    selected = signature.positions if signature else np.empty(0, int)
    of_signature = np.empty((len(found), len(selected)))
    for slab in prepared.slabs():
        values, used = slab.values, slots[slab.positions]
        scores += score_samples(values.T, means[:, used], variances[:, used].sum(axis=1), sizes)
        is_selected = np.isin(used, selected)
        of_signature[:, np.searchsorted(selected, used[is_selected])] = values[is_selected].T

    batch.note_all(prepared.notes)
    if units.of_sample is not None:  # a new sample scatters as samples do, not as their means
        samples_as_units = _Units(None, units.groups[units.of_sample])
        _, variances = _run_moments(run, fitted, samples_as_units, codes[units.of_sample], shared)
    widest_spread = variances[:, shared].sum(axis=1).max()
    if len(far := found["sample"][scores.min(axis=1) > FAR * widest_spread]):
        message = (
            f"Far from every group: {listing(far)}. They may be on another scale than the run's "
            "input, carry a batch effect, or belong to no group."
        )
        batch.note_all([UNLIKE_TRAINING_SAMPLES.doubt(message, samples=far)])
    ranking = rank_groups(signature.scores(of_signature) if signature else scores)
    return pd.DataFrame(
        {
            "sample": found["sample"],
            "predicted": labels[ranking.best],
            "margin": ranking.margin,
            "runner_up": labels[ranking.runner_up],
            "rule": "sparse" if signature else "distance",
        }
    )


def predict(folder: Path, matrix: Path | tuple[Path, ...], options: dict[str, Any]) -> pd.DataFrame:
    """Classify the samples of `matrix` by the run in `folder`.

    `options` say how to read the matrix. The result has the columns `sample`, `predicted`,
    `margin`, `runner_up` and `rule`, and its notes in `attrs`.
    """
    manifest, run = read_manifest(folder), Store(folder)
    settings = manifest.settings
    if "relative_to" in manifest.inputs:
        raise InputError(
            f"{folder} was made with --relative-to, and predict takes one matrix. Predict from a "
            "run that was made without it."
        )
    variables = RunData(run).variables
    if variables.groups is None:
        raise InputError(
            f"{folder} has no groups, so there is nothing to assign new samples "
            "to. Predict from a run that was made with --group."
        )
    labels = {key: settings[key] for key in LABEL_SETTINGS}
    config = make_config(labels | options | {"matrix": matrix})
    progress.tell("Classifying")
    with tempfile.TemporaryDirectory(prefix="hdmc-predict-") as temporary:
        batch = Store(Path(temporary))
        batch.scratch.mkdir()
        ingest_batch(config, batch, run)
        table = _classify(run, batch, matrix)
    others = [v.name for v in (variables.factor, variables.trend) if v is not None]
    if ignored := [*others, *variables.nuisance]:
        message = f"The classifier is unadjusted: it ignores {listing(ignored)}."
        batch.note_all([UNRELIABLE_CLASSIFIER.doubt(message)])
    if settings["where"]:
        message = (
            f"The run was limited to {listing(settings['where'])}, but every sample of the batch "
            "is classified. Distrust the predictions for samples of other kinds."
        )
        batch.note_all([UNLIKE_TRAINING_SAMPLES.doubt(message)])
    table.attrs["notes"] = tuple(batch.notes)
    return table
