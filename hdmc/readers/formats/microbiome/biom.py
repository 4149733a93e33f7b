"""BIOM tables: version 1.0, which is JSON, and versions 2.0 and 2.1, which are HDF5."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hdmc.readers.grids.decoding import MAX_WHOLE_BYTES, read_text
from hdmc.readers.names import distinct, find_column
from hdmc.readers.source import FEATURES_AS_ROWS, Kind, Request, Slab, Source
from hdmc.schemas.messages import listing
from hdmc.storage.failures import raise_if_machine_failed
from hdmc_core import InputError
from hdmc_core.blockwise import check_limits, spans_of

# BIOM's types of table that are not made of sequencing reads
_NOT_READS = ("metabolite table",)


class BiomTable(NamedTuple):
    """`values` is observations × samples. The two frames hold metadata, indexed by id."""

    values: sparse.csr_array
    observations: pd.DataFrame
    samples: pd.DataFrame
    type: str


def _text(value: Any) -> str:
    """A metadata value as text. A list, such as a lineage, is joined."""
    if isinstance(value, list | np.ndarray):
        return "; ".join(filter(None, map(_text, value)))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path}: this BIOM table is damaged or cut short ({error}). Copy it again, or check it "
        "with `biom validate-table`."
    )


def _json_axis(entries: list[dict[str, Any]]) -> pd.DataFrame:
    metadata = (entry.get("metadata") or {} for entry in entries)
    described = [{key: _text(value) for key, value in one.items()} for one in metadata]
    return pd.DataFrame(described, [_text(entry["id"]) for entry in entries]).fillna("")


def read_json(request: Request) -> Source | None:
    text = read_text(request.path, request.settings.encoding, [])
    if "Biological Observation Matrix" not in text and '"matrix_type"' not in text:
        return None
    try:
        content = json.loads(text)
        rows, columns = _json_axis(content["rows"]), _json_axis(content["columns"])
        shape, data = (len(rows), len(columns)), np.array(content["data"], dtype=float)
        if content.get("matrix_type") == "dense":
            values = sparse.csr_array(data, shape=shape)
        else:
            row, column, value = data.reshape(len(data), 3).T
            values = sparse.csr_array((value, (row.astype(int), column.astype(int))), shape=shape)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise _damaged(request.path, error) from None
    table = BiomTable(values, rows, columns, _text(content.get("type")))
    return biom_source(table, request, "BIOM, as JSON")


def _hdf5_axis(group: Any) -> pd.DataFrame:
    ids, metadata = list(map(_text, group["ids"][:])), group.get("metadata", {})
    if not hasattr(metadata, "items"):  # version 2.0 has one JSON string
        entries = zip(ids, json.loads(metadata[0]), strict=True)
        return _json_axis([{"id": name, "metadata": entry} for name, entry in entries])
    return pd.DataFrame({key: list(map(_text, cells[:])) for key, cells in metadata.items()}, ids)


def load_hdf5(file: Path | IO[bytes], path: Path) -> BiomTable | None:
    """Load the table, or return None if `file` is other HDF5. Errors name `path`."""
    import h5py  # slow to import

    try:
        with h5py.File(file, "r") as content:
            if "observation/matrix" not in content:
                return None
            shape = len(content["observation/ids"]), len(content["sample/ids"])
            check_limits(n_samples=shape[1], n_features=shape[0])
            parts = [content["observation/matrix"][k] for k in ("data", "indices", "indptr")]
            if sum(part.nbytes for part in parts) > MAX_WHOLE_BYTES:
                raise InputError(
                    f"its values take more than {MAX_WHOLE_BYTES >> 30} GB. Filter out rare "
                    "observations first."
                )
            values = sparse.csr_array(tuple(part[:] for part in parts), shape=shape, dtype=float)
            values.check_format()
            axes = _hdf5_axis(content["observation"]), _hdf5_axis(content["sample"])
            return BiomTable(values, *axes, _text(content.attrs.get("type")))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path, error) from None
    except OSError as error:
        raise_if_machine_failed(error)
        return None


def read_hdf5(request: Request) -> Source | None:
    table = load_hdf5(request.path, request.path)
    return table and biom_source(table, request, "BIOM, as HDF5")


def biom_source(table: BiomTable, request: Request, format: str) -> Source:
    if 0 in table.values.shape:
        raise InputError(f"{request.path}: this BIOM table is empty.")
    features = table.observations.reset_index(names="")
    features.columns = ["feature", *distinct(features.columns[1:], ["feature", "kept", "reason"])]
    if wanted := request.settings.feature_column:
        if not (column := find_column(wanted, list(features))):
            raise InputError(
                f"{request.path}: --feature-column is '{wanted}', but the observations have only "
                f"{listing(features)}."
            )
        features["feature"] = features[column]

    def slabs() -> Iterator[Slab]:
        for rows in spans_of(*table.values.shape):
            yield Slab(features[rows], table.values[rows].toarray())

    samples, labels = table.samples.index.tolist(), table.samples.reset_index(drop=True)
    kind: Kind = "intensities" if table.type.casefold() in _NOT_READS else "microbiome"
    return Source(format, FEATURES_AS_ROWS, samples, labels, slabs, len(features), kind)
