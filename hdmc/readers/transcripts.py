"""Counts of transcripts: summed to genes, and corrected for their effective lengths.

A longer isoform gives more reads for each molecule. So a count is divided by its sample's effective
length and multiplied by the feature's mean one, as in the length-scaled TPM of Soneson, Love and
Robinson, "Differential analyses for RNA-seq: transcript-level estimates improve gene-level
inferences" (2015).
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hdmc.readers.source import MEAN_LENGTH, Request, Slab, Source
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import Bearing, Check, Topic, spans_of

# A table that has less than this share of the transcripts was made for another annotation.
MIN_SHARE_MAPPED = 0.5
_UNMAPPED = "a transcript that --tx2gene lacks"
NO_TRANSCRIPT_LENGTHS = Check(
    "no-transcript-lengths",
    Topic.NORMALISATION,
    Bearing.LIST,
    meaning="Without transcript lengths, an isoform switch can pass for a change of its gene.",
    harmless="The counts do not depend on length, as in 3' tag sequencing.",
    action="Give the quantifier's own files, which have the lengths.",
)


def _bare(ids: pd.Series) -> pd.Series:
    """Ids without a version, and without what GENCODE adds after a bar."""
    return ids.str.replace(r"\|.*", "", regex=True).str.replace(r"\.\d+$", "", regex=True)


def _genes_of(transcripts: pd.Series, table: pd.DataFrame) -> pd.DataFrame:
    """Each transcript's `feature` and `symbol`, or NaN. The first two columns may be swapped."""
    first, second = table.columns[:2]
    bare = _bare(transcripts)
    if _bare(table[second]).isin(bare).sum() > _bare(table[first]).isin(bare).sum():
        first, second = second, first
    symbols = table.iloc[:, 2] if table.shape[1] > 2 else ""
    genes = pd.DataFrame({"feature": table[second], "symbol": symbols})[table[second] != ""]
    keys = table[first][genes.index]
    exact = genes.set_axis(keys)[~keys.duplicated().to_numpy()]
    # An id without its version must still mean one gene.
    loose = genes.assign(key=_bare(keys)).drop_duplicates(["key", "feature"])
    loose = loose.drop_duplicates("key", keep=False).set_index("key")
    by_id = exact.reindex(transcripts).reset_index(drop=True)
    return by_id.fillna(loose.reindex(bare).reset_index(drop=True))


def _counts_and_rates(values: np.ndarray, has_lengths: bool) -> np.ndarray:
    """Return features × samples of counts, and of counts for each unit of length, stacked."""
    if not has_lengths:
        return np.stack([values, values])
    lengths, counts = pd.DataFrame(values[:, 0::2]), values[:, 1::2]
    # RSEM gives a length of zero to what is shorter than a fragment.
    lengths = lengths.where(lengths > 0)
    usual = lengths.mean(axis=1).fillna(1).to_numpy()[:, None]
    return np.stack([counts, counts / np.where(lengths.isna(), usual, lengths)])


def _scaled(features: pd.DataFrame, counts: np.ndarray, rates: np.ndarray) -> Slab:
    lengths = np.divide(counts, rates, out=np.full(counts.shape, np.nan), where=rates > 0)
    usual = pd.DataFrame(lengths).mean(axis=1).to_numpy()
    scaled = np.where(rates > 0, counts * (usual[:, None] / lengths), counts)
    # Lengths that are all the same must leave whole counts whole.
    scaled = np.where(np.isclose(scaled, counts, rtol=1e-12, atol=0), counts, scaled)
    return Slab(features.assign(**{MEAN_LENGTH: usual}), scaled)


def _each_scaled(source: Source) -> Iterator[Slab]:
    for features, values in source.slabs():
        yield _scaled(features, *_counts_and_rates(values, True))


def _gene_slabs(features: pd.DataFrame, sums: np.ndarray, has_lengths: bool) -> Iterator[Slab]:
    for rows in spans_of(*sums.shape[1:]):
        own, (counts, rates) = features[rows].reset_index(drop=True), np.array(sums[:, rows])
        yield _scaled(own, counts, rates) if has_lengths else Slab(own, counts)


def _by_gene(source: Source, request: Request, table: pd.DataFrame) -> Source:
    """Sum through files, so that memory does not grow with the samples."""
    n_samples, parts = len(source.samples), []
    with (
        tempfile.TemporaryFile(dir=request.scratch) as spool,
        tempfile.TemporaryFile(dir=request.scratch) as file,
    ):
        for slab in source.slabs():
            parts.append(slab.features["feature"])
            np.save(spool, _counts_and_rates(slab.values, source.has_lengths))
        ids = pd.concat(parts, ignore_index=True)
        genes = _genes_of(ids, table)
        is_lost = genes["feature"].isna()
        if is_lost.mean() > 1 - MIN_SHARE_MAPPED:
            if not ids.isin(request.known_features).any():  # a new batch may hold genes already
                raise InputError(
                    f"{request.path}: --tx2gene has {(~is_lost).sum():,} of its {len(ids):,} ids, "
                    f"and lacks {listing(ids[is_lost], 3)}. Give a table of transcripts and their "
                    "genes, from the annotation that the reads were counted with."
                )
            genes, is_lost = pd.DataFrame({"feature": ids, "symbol": ""}), ids.isna()
        genes = genes.fillna({"feature": ids, "symbol": ""})
        genes["reason"] = np.where(is_lost, _UNMAPPED, "")
        codes, _ = pd.factorize(genes["feature"])
        sums = np.memmap(file, np.float64, "w+", shape=(2, codes.max() + 1, n_samples))
        spool.seek(0)
        for rows in np.split(codes, np.cumsum(list(map(len, parts)))[:-1]):
            for total, own in zip(sums, np.load(spool), strict=True):
                np.add.at(total, rows, np.nan_to_num(own))
    features = genes.drop_duplicates("feature")
    n_summed, n_genes = (~is_lost).sum(), features["reason"].eq("").sum()
    notes = [*source.notes, Note("info", f"Summed {n_summed:,} transcripts to {n_genes:,} genes.")]
    if not source.has_lengths and request.settings.lengths == "auto":
        message = (
            "The transcripts' lengths are not in this table, so a switch to a longer isoform will "
            "pass for a rise of its gene. Give the quantifier's own files, which have them."
        )
        notes.append(NO_TRANSCRIPT_LENGTHS.doubt(message))
    slabs = partial(_gene_slabs, features, sums, source.has_lengths)
    return replace(source, slabs=slabs, pieces=list, n_features=len(features), notes=notes)


def corrected(source: Source, request: Request) -> Source:
    """Sum a source to genes if that was asked for, and use its lengths if it has any."""
    if request.genes is not None:
        source = _by_gene(source, request, request.genes)
    elif source.has_lengths:
        source = replace(source, slabs=partial(_each_scaled, source), pieces=list)
    if source.has_lengths:
        source.note(
            "Counts were scaled to each feature's mean effective length, so that a switch of "
            "isoforms is no change. --lengths none leaves them as they are."
        )
    return replace(source, has_lengths=False)
