"""AnnData's h5ad files, dense or sparse, of bulk samples or of single cells."""

import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import pandas as pd

from hdmc.readers.formats import h5ad_storage as storage
from hdmc.readers.names import column_key, distinct
from hdmc.readers.single_cell.evidence import Glimpse, examine_rows, notes_of_unsummed
from hdmc.readers.single_cell.pseudobulk import plan_pseudobulk
from hdmc.readers.single_cell.sums import Entries, pseudobulk_source
from hdmc.readers.source import SAMPLES_AS_ROWS, Request, Slab, Source
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import check_limits

_RAW = "raw/X"
# Other layers of whole numbers, such as `spliced` or `ambient`, hold only a part of the counts.
_COUNTS_LAYER = re.compile(r"(raw)?(umi)?(counts?)?(raw|rna)?|umis")
# Other users of HDF5, by a group or a dataset that each has, and how to export them
_OTHER_HDF5 = {
    "row_attrs": "a loom file. Convert it with anndata.io.read_loom(path).write_h5ad(new_path)",
    "mod": "a MuData file. Write one modality with mdata['rna'].write_h5ad(new_path)",
    "cell.names": "an h5Seurat file. Convert it with SeuratDisk::Convert(path, dest = 'h5ad')",
    "est_counts": "kallisto's HDF5 for one sample. Give the folder of all samples' abundance.tsv",
}


def _refuse_other_hdf5(file: h5py.File, path: Path) -> None:
    if "obs" in file and "mod" not in file:
        return
    unknown = "HDF5, but not h5ad, BIOM or from Cell Ranger. Export the matrix as CSV or h5ad"
    what = next((what for mark, what in _OTHER_HDF5.items() if mark in file), unknown)
    raise InputError(f"{path}: this is {what}.")


def _choices(file: h5py.File) -> dict[str, str]:
    """Return the place of each matrix besides X, by the name that `--layer` takes."""
    choices = {name: f"layers/{name}" for name in file.get("layers", [])}
    if _RAW in file:
        if "raw" in choices:
            choices["layers/raw"] = choices["raw"]
        choices["raw"] = _RAW
    return choices


def _asked_place(file: h5py.File, path: Path, layer: str | None) -> str:
    choices = _choices(file)
    if layer and layer != "X" and layer not in choices:
        raise InputError(f"{path}: no layer '{layer}'. It has {listing(choices) or 'none'}.")
    place = choices.get(layer or "", "X")
    if place not in file:
        advice = f"Choose one with --layer: {listing(choices)}" if choices else "It has no layers"
        raise InputError(f"{path}: there is no matrix X. {advice}.")
    return place


def _least_processed(file: h5py.File) -> tuple[str, Glimpse] | None:
    """Find the matrix of raw counts or, without one, the matrix with the most zeros."""
    layers = [name for name in file.get("layers", []) if _COUNTS_LAYER.fullmatch(column_key(name))]
    places = ["X", *(f"layers/{name}" for name in layers), _RAW]
    seen = []
    for place in (place for place in places if place in file):
        seen.append((place, storage.glimpse(file[place])))
        if seen[-1][1].is_counts and len(seen[-1][1].values):
            return seen[-1]
    return max(seen, key=lambda found: found[1].zero_share, default=None)


def _features(file: h5py.File, place: str, n_rows: int) -> pd.DataFrame:
    check_limits(n_features=storage.shape_of(file[place])[1])
    ids, features = storage.read_frame(file["raw/var" if place == _RAW else "var"])
    if storage.shape_of(file[place]) != (n_rows, len(ids)):
        raise ValueError("the matrix and its names differ in size")
    # As scanpy names the symbols when it reads 10x files
    names = ["gene_symbol" if name == "gene_symbols" else name for name in features]
    features.columns = distinct(names, ["feature", "kept", "reason"])
    features.insert(0, "feature", ids)
    return features


def _matrix_notes(file: h5py.File, place: str) -> list[Note]:
    """Say which matrix was read, if there was a choice."""
    choices = _choices(file)
    if not choices:
        return []
    others = [name for name, other in choices.items() if other != place]
    if place != "X" and "X" in file:
        others.insert(0, "X")
    name = "raw/X (adata.raw)" if place == _RAW else place
    instead = f"; --layer chooses {listing(others)} instead" if others else ""
    return [Note("info", f"Read the matrix {name}{instead}.")]


def _read_rows(
    file: h5py.File, place: str, samples: list[str], labels: pd.DataFrame, request: Request
) -> Source:
    """Take each row as a sample."""
    check_limits(len(samples))
    features = _features(file, place, len(samples))

    def slabs() -> Iterator[Slab]:
        with storage.opened(request.path) as again:
            for rows, values in storage.read_slabs(again[place], request.scratch):
                yield Slab(features[rows], values)

    notes = _matrix_notes(file, place)
    return Source("h5ad", SAMPLES_AS_ROWS, samples, labels, slabs, len(features), "", notes)


def _read_cells(
    file: h5py.File, place: str, cells: list[str], labels: pd.DataFrame, request: Request
) -> Source:
    """Sum the cells to pseudobulk samples, or average them if they are not counts."""

    def entries(band: range) -> Iterator[Entries]:
        with storage.opened(request.path) as again:
            yield from storage.read_entries(again[place], band)

    plan, is_counts = (
        plan_pseudobulk(cells, labels, request),
        storage.glimpse(file[place]).is_counts,
    )
    source = pseudobulk_source("h5ad", plan, _features(file, place, len(cells)), entries, is_counts)
    source.notes += _matrix_notes(file, place)
    if is_counts:
        source.note(f"Summed the raw counts in {place} over each sample's cells.")
    return source


def read_h5ad(request: Request) -> Source:
    """Open an h5ad file. With `--subject`, single cells become pseudobulk samples."""
    path, layer, subject = request.path, request.settings.layer, request.settings.subject
    with storage.opened(path) as file:
        _refuse_other_hdf5(file, path)
        found = _least_processed(file)
        if found is None:
            place = _asked_place(file, path, layer)
            found = place, storage.glimpse(file[place])
        best_place, values = found
        ids, labels = storage.read_frame(file["obs"])
        evidence = examine_rows(ids, labels, values, subject)
        if evidence.is_single_cell and subject:
            use_best = values.is_counts and not layer
            place = best_place if use_best else _asked_place(file, path, layer)
            source = _read_cells(file, place, ids, labels, request)
            source.notes.insert(0, Note("info", f"The rows are single cells: {evidence.reason}."))
            return source
        notes = notes_of_unsummed("rows", labels, evidence, request)
        source = _read_rows(file, _asked_place(file, path, layer), ids, labels, request)
        source.notes += notes
        return source
