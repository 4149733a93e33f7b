"""AnnData's h5ad files, dense or sparse."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from hdmc.tasks.readers.grids.cells import clean
from hdmc.tasks.readers.grids.spool import Spool
from hdmc.tasks.readers.names import distinct
from hdmc.tasks.readers.source import SAMPLES_AS_ROWS, Request, Slab, Source
from hdmc.tasks.storage.matrix_slabs import slab_rows
from hdmc_core import InputError, Note
from hdmc_core.blockwise import check_limits, listing


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (
        OSError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        RuntimeError,
        AttributeError,
    ) as error:
        if isinstance(error, OSError) and error.errno == 28:
            raise
        raise InputError(
            f"{path}: not a readable h5ad file ({error}). Write it again with a current anndata."
        ) from None


def _texts(node: Any) -> list[str]:
    if isinstance(node, h5py.Dataset):
        if "categories" in node.attrs:  # as anndata before 0.8 wrote it
            return [[*_texts(node.file[node.attrs["categories"]]), ""][code] for code in node[:]]
        return [clean(v.decode() if isinstance(v, bytes) else str(v)) for v in node[:]]
    if "codes" in node:
        categories = [*_texts(node["categories"]), ""]
        return [categories[code] for code in node["codes"][:]]
    return [
        "" if gap else text
        for text, gap in zip(_texts(node["values"]), node["mask"][:], strict=True)
    ]


def _frame(group: Any) -> tuple[list[str], pd.DataFrame]:
    ids = _texts(group[group.attrs["_index"]])
    columns = {name: _texts(group[name]) for name in group.attrs["column-order"]}
    return ids, pd.DataFrame(columns, range(len(ids)))


def _compressed(node: Any, start: int, stop: int, width: int) -> np.ndarray:
    """Some rows of a CSR matrix, which are also columns of a CSC matrix."""
    pointers = node["indptr"][start : stop + 1]
    span = slice(pointers[0], pointers[-1])
    parts = node["data"][span].astype(float), node["indices"][span], pointers - pointers[0]
    matrix = sparse.csr_array(parts, shape=(len(pointers) - 1, width))
    matrix.check_format()
    return matrix.toarray()


def _values(
    node: Any, n_samples: int, n_features: int, scratch: Path
) -> Iterator[tuple[slice, np.ndarray]]:
    is_dense = isinstance(node, h5py.Dataset)
    if tuple(node.shape if is_dense else node.attrs["shape"]) != (n_samples, n_features):
        raise ValueError("the matrix and its names differ in size")
    if not is_dense and node.attrs["encoding-type"] == "csc_matrix":
        step = slab_rows(n_samples)
        for start in range(0, n_features, step):
            yield slice(start, start + step), _compressed(node, start, start + step, n_samples)
        return
    spool, step = Spool(scratch, n_features), max(1, 4_000_000 // n_features)
    for start in range(0, n_samples, step):
        spool.add(
            node[start : start + step]
            if is_dense
            else _compressed(node, start, start + step, n_features)
        )
    yield from spool.slabs()


def read_h5ad(request: Request) -> Source:
    path, layer = request.path, request.config.layer
    with _opened(path) as file:
        choices = {name: f"layers/{name}" for name in file.get("layers", [])}
        choices |= {"raw": "raw/X"} if "raw/X" in file else {}
        if layer and layer not in choices:
            raise InputError(f"{path}: no layer '{layer}'. It has {listing(choices) or 'none'}.")
        place = choices[layer] if layer else "X"
        check_limits(*map(int, file[place].attrs.get("shape", getattr(file[place], "shape", ()))))
        samples, labels = _frame(file["obs"])
        ids, features = _frame(file["raw/var" if place == "raw/X" else "var"])
    features.columns = distinct(features.columns, ["feature", "kept", "reason"])
    features.insert(0, "feature", ids)

    def slabs() -> Iterator[Slab]:
        with _opened(path) as file:
            for rows, values in _values(file[place], len(samples), len(ids), request.scratch):
                yield Slab(features[rows], values)

    other = Note("info", f"Read the matrix X; --layer chooses {listing(choices)} instead.")
    notes = [other] if choices and not layer else []
    return Source("h5ad", SAMPLES_AS_ROWS, samples, labels, slabs, len(ids), "", notes)
