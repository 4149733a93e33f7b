"""Classifying a new batch with a finished run's preparation and group means."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdmc.schemas.config import make_config
from hdmc.tasks.execution import progress
from hdmc.tasks.readers.names import r_name
from hdmc.tasks.readers.source import Request
from hdmc.tasks.stages.ingest import open_source, store_source
from hdmc.tasks.stages.prepare import normalise
from hdmc.tasks.stages.prepare.normalise import Raw
from hdmc.tasks.stages.prepare.transform_choice import LARGEST_LOG
from hdmc.tasks.storage.matrix_blocks import block_spans, read_block
from hdmc.tasks.storage.store import SCRATCH, Store, read_manifest
from hdmc_core import InputError
from hdmc_core.blockwise import indicators, listing

# With less than this share of the run's features, a batch is not the same assay.
LEAST_SHARED = 0.5


def _numbered(ids: pd.Series) -> pd.MultiIndex:
    """The second feature with some id is joined to the second with that id."""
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


def _group_means(run: Store, groups: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each kept feature's means, and the groups' variances divided by their sizes."""
    codes = pd.factorize(groups, sort=True)[0]
    sizes, path, means, noise = np.bincount(codes), run.source("matrix"), [], []
    for i in range(len(block_spans(path))):
        block = read_block(path, i)
        means.append(block @ indicators(codes) / sizes)
        noise.append((block - means[-1][:, codes]) ** 2 @ indicators(codes) / (sizes * (sizes - 1)))
    return np.vstack(means), np.vstack(noise)


def _size_factors(raw: Raw, recipe: pd.Series, features: pd.DataFrame) -> np.ndarray:
    if recipe["transform"] == "counts":
        ratios = normalise.median_ratios(raw, features["reference_count"].to_numpy())
        return ratios / recipe["size_factor_scale"]
    if recipe["transform"] == "clr":
        return normalise.geometric_means(raw, features["kept"].to_numpy(), recipe["offset"])
    return np.ones(len(raw.columns))


def _note_gaps(batch: Store, samples: pd.Series, gaps: np.ndarray, n_features: int) -> None:
    if gaps.any():
        batch.note(
            "warning",
            f"{gaps.sum():,} missing values, or zeros that have no log, were filled in from the "
            "run.",
        )
    if len(sparse := samples[gaps > (1 - LEAST_SHARED) * n_features]):
        batch.note(
            "warning",
            f"Most values of {listing(sparse)} had to be filled in. Distrust their predictions.",
        )


def _note_logs(batch: Store, found: pd.DataFrame, usual: float) -> None:
    """`usual` is the level of the run's most abundant feature, before the log."""
    if len(small := found["sample"][found["highest"] < min(LARGEST_LOG, usual / 10)]):
        batch.note(
            "warning",
            f"The values of {listing(small)} are far smaller than the run's input. If they are "
            "logs, the predictions are wrong: give the values before the log.",
        )


def _classify(run: Store, batch: Store, matrix: Path) -> pd.DataFrame:
    known = run.read("features", ["feature", "kept"]).join(run.read("feature_preparation"))
    found, recipe = batch.read("source_samples"), run.read("preparation").iloc[0]
    rows = _join(known["feature"], batch.read("source_features", ["feature"])["feature"], batch)
    known["slot"] = known["kept"].cumsum() - 1
    features = known.iloc[rows].reset_index(drop=True)
    features["kept"] &= rows >= 0
    features["reference_count"] *= rows >= 0
    absent = known["feature"][known["kept"] & ~known.index.isin(rows)]
    share = f"{len(absent):,} of the run's {known['kept'].sum():,} features are missing"
    if features["kept"].sum() < LEAST_SHARED * known["kept"].sum():
        raise InputError(
            f"{matrix}: {share}: {listing(absent)}. Give a matrix with the run's feature ids."
        )
    if len(absent):
        batch.note(
            "warning",
            f"{share} from the batch, which is classified on the rest: {listing(absent)}.",
        )
    if recipe["transform"] in ("counts", "clr") and found["lowest"].min() < 0:
        raise InputError(
            f"{matrix}: the run was made from counts, but this has negative values. Give counts."
        )

    groups = run.read("samples", ["group"])["group"]
    means, noise = _group_means(run, groups)
    raw = Raw(batch.source("raw"), np.arange(len(found)))
    factors = _size_factors(raw, recipe, features)
    if len(empty := found["sample"][np.isnan(factors) | (found["lowest"] > found["highest"])]):
        raise InputError(f"{matrix}: the samples {listing(empty)} have no values. Remove them.")
    scores, imputed = np.zeros((len(found), means.shape[1])), np.zeros(len(found), int)
    for span, block in raw.blocks():
        used = features[span][features["kept"][span]]
        with np.errstate(divide="ignore"):
            values = normalise.transformed(
                block[features["kept"][span]], recipe["transform"], recipe["offset"], factors
            )
        gaps = ~np.isfinite(values)
        values = np.where(gaps, used[["fill"]], values) / used[["scale"]].to_numpy()
        imputed += gaps.sum(axis=0)
        for g, mean in enumerate(means[used["slot"]].T):
            scores[:, g] += ((values - mean[:, None]) ** 2).sum(axis=0) - noise[
                used["slot"], g
            ].sum()
    _note_gaps(batch, found["sample"], imputed, features["kept"].sum())
    if recipe["transform"] in ("counts", "log2"):
        _note_logs(batch, found, 2 ** known["fill"].max())
    typical = (
        noise[features["slot"][features["kept"]]].sum(axis=0) * groups.value_counts().sort_index()
    ).max()
    if len(far := found["sample"][scores.min(axis=1) > 3 * typical]):
        batch.note(
            "warning",
            f"Far from every group: {listing(far)}. They may be on another scale than the run's "
            "input, carry a batch effect, or belong to no group.",
        )
    labels, order = np.array(sorted(groups.unique())), np.argsort(scores, axis=1)
    ranked = np.take_along_axis(scores, order, axis=1)
    return pd.DataFrame(
        {
            "sample": found["sample"],
            "predicted": labels[order[:, 0]],
            "margin": ranked[:, 1] - ranked[:, 0],
            "runner_up": labels[order[:, 1]],
        }
    )


def predict(folder: Path, matrix: Path, options: dict[str, Any]) -> pd.DataFrame:
    """`options` say how to read the matrix. The notes are in the result's `attrs`."""
    settings, run = read_manifest(folder).settings, Store(folder)
    labels = {key: settings[key] for key in ("group", "block", "covariate", "average", "layer")}
    config = make_config(labels | options | {"matrix": matrix})
    progress.tell("Classifying")
    with tempfile.TemporaryDirectory(prefix="hdmc-predict-") as temporary:
        batch = Store(Path(temporary))
        (batch.folder / SCRATCH).mkdir()
        ids = frozenset(run.read("features", ["feature"])["feature"])
        store_source(open_source(Request(config, batch.folder, known_features=ids)), config, batch)
        table = _classify(run, batch, matrix)
    if settings["block"] or settings["covariate"]:
        batch.note(
            "warning", "The classifier is unadjusted: it ignores the run's blocks and covariates."
        )
    table.attrs["notes"] = tuple(batch.notes)
    return table
