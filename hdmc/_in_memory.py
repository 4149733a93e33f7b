"""DataFrames and AnnData as input: written to files, so that they are read and hashed as any is."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

TABLE_KEYS = ("matrix", "samples", "relative_to", "tx2gene", "annotation", "gene_sets")


def _is_anndata(value: Any) -> bool:
    return any(kind.__name__ == "AnnData" for kind in type(value).__mro__)


def _has_own_ids(table: pd.DataFrame) -> bool:
    """Whether the ids are in a column, since the index only counts the rows."""
    is_counter = table.index.name is None and pd.api.types.is_integer_dtype(table.index)
    return is_counter and not all(map(pd.api.types.is_numeric_dtype, table.dtypes))


def _column(cells: pd.Series | pd.Index) -> pa.Array:
    if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
        return pa.array(cells.to_numpy(float, na_value=float("nan")), from_pandas=True)
    return pa.array(["" if pd.isna(cell) else str(cell) for cell in cells], pa.string())


def with_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    """Hold text as Python's strings, which every version of anndata can write."""
    text = [name for name, cells in table.items() if not pd.api.types.is_numeric_dtype(cells)]
    plain = table.astype(dict.fromkeys(text, object))
    plain[text] = plain[text].map(lambda cell: "" if pd.isna(cell) else str(cell)).astype(object)
    return plain.set_axis(table.index.astype(object))


def _write(value: Any, key: str, folder: Path) -> Path:
    if _is_anndata(value):
        import anndata

        obs, var = with_plain_text(value.obs), with_plain_text(value.var)
        raw = value.raw and {"X": value.raw.X, "var": with_plain_text(value.raw.var)}
        data = anndata.AnnData(value.X, obs, var, layers=dict(value.layers), raw=raw)
        path = folder / f"{key}.h5ad"
        anndata.io.write_h5ad(path, data, convert_strings_to_categoricals=False)
        return path
    table = pd.DataFrame(value)
    if key not in ("matrix", "relative_to"):
        table.to_csv(path := folder / f"{key}.csv", index=not _has_own_ids(table))
        return path
    names, columns = [*map(str, table.columns)], [_column(cells) for _, cells in table.items()]
    if not _has_own_ids(table):
        ids = table.index.to_flat_index().map(str)
        names, columns = [str(table.index.name or ""), *names], [_column(ids), *columns]
    pq.write_table(pa.Table.from_arrays(columns, names), path := folder / f"{key}.parquet")
    return path


@contextmanager
def as_files(settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Replace each table among the settings by a file, beside `out` where a cluster can see it."""
    tables = {
        key: value
        for key in TABLE_KEYS
        if isinstance(value := settings.get(key), pd.DataFrame | pd.Series) or _is_anndata(value)
    }
    if not tables:
        yield settings
        return
    beside = Path(settings.get("out") or "run").absolute().parent
    with TemporaryDirectory(prefix=".hdmc-input-", dir=beside if beside.is_dir() else None) as name:
        yield settings | {key: _write(value, key, Path(name)) for key, value in tables.items()}
