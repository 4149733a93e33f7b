"""Files for the next tool: a table and a ranked list for each comparison."""

import shutil
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from hdmc.readers.names import distinct_files
from hdmc.report.exported_columns import NAMES, exported
from hdmc.report.feature_scan import shown_names
from hdmc.report.results import Results
from hdmc.report.wording import FORMULA_START, safe_stem
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc_core.blockwise import symbols_in

FOLDER = "results"
# The comparisons with the most significant features are written, within both of these.
MAX_FILES, MAX_ROWS = 30, 1_000_000
_SINGLE_PRECISION = ("baseMean", "stat", "log2FoldChange", "lfc")


def file_stems(run: Results) -> pd.Series:
    """The path, less its suffix, of each of `run.lists` that gets files."""
    lists = run.lists
    stems = [
        f"{safe_stem(str(row.target))}_vs_{safe_stem(str(row.reference))}"
        if row.table == "feature_effects"
        else "_".join(dict.fromkeys(safe_stem(str(text)) for text in (row.term, row.contrast)))
        for row in lists.itertuples()
    ]
    paths = pd.Series([f"{FOLDER}/{stem}" for stem in distinct_files(stems)], lists.index, object)
    most = np.clip(MAX_ROWS // run.kept.sum(), 1, MAX_FILES)
    ranked = lists.assign(n=-lists["up"] - lists["down"]).sort_values(["table", "n"], kind="stable")
    return paths[ranked.index[:most].sort_values()]


def _base_means(run: Results) -> np.ndarray:
    """Each feature's mean normalised amount, as DESeq2 gives it, or else its mean value."""
    path, learned, means = run.store.source("matrix"), run.prepared, []
    for i, span in enumerate(slab_spans(path)):
        values = read_slab(path, i) * learned.scales[span, None]
        if learned.kind.is_linear:
            values = learned.kind.log_base**values
        means.append(values.mean(axis=1))
    is_shifted = learned.kind.is_linear and not learned.kind.is_compositional
    return np.concatenate(means) - (learned.normaliser.pseudocount if is_shifted else 0)


def _as_text(cells: Any) -> pa.Array:
    """Keep a cell on its line and in its column, and from being run by a spreadsheet."""
    text = pc.replace_substring_regex(pa.array(cells, pa.string()), r"[\t\r\n]", " ")
    text = pc.replace_substring(text, '"', "'")
    return pc.replace_substring_regex(text, FORMULA_START, r"'\1")


def _append(file: IO[bytes], table: pa.Table) -> None:
    options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    csv.write_csv(table, file, options)


def _rows(part: pa.Table, by_feature: pa.Table) -> pa.Table:
    """One comparison's rows, then the annotation. Sizes have seven digits, and p-values all."""
    numbers = {"baseMean": by_feature["baseMean"], **exported(part, by_feature["unit"].to_numpy())}
    for name in numbers:
        if name.startswith(_SINGLE_PRECISION):
            numbers[name] = numbers[name].cast(pa.float32(), safe=False)
    annotation = pa.Table.from_struct_array(by_feature["about"])
    about = dict(zip(annotation.column_names, annotation.columns, strict=True))
    return pa.table({"feature": about["feature"], "symbol": about["symbol"], **numbers, **about})


def _names_in_sets(features: pd.DataFrame) -> pd.Series:
    """Each feature's first symbol, or else its id."""
    first = {text: next(iter(symbols_in(text)), "") for text in features["symbol"].unique()}
    return shown_names(features.assign(symbol=features["symbol"].map(first)))


def _write_ranks(file: IO[bytes], names: pa.DictionaryArray, statistics: np.ndarray) -> None:
    """GSEA wants each name once, so the feature that moves most stands for it."""
    rows = np.flatnonzero(~np.isnan(statistics))
    if len(names.dictionary) < len(names):
        rows = rows[np.argsort(-np.abs(statistics[rows]), kind="stable")]
        rows = rows[np.unique(names.indices.to_numpy()[rows], return_index=True)[1]]
    rows = rows[np.argsort(-statistics[rows], kind="stable")]
    _append(file, pa.table({"name": names.take(rows).dictionary_decode(), "t": statistics[rows]}))


def _write_table(run: Results, name: str, stems: dict[int, str], by_feature: pa.Table) -> None:
    """Write the comparisons at these places of one table, in one pass over it."""
    store, statistics = run.store, {place: list[np.ndarray]() for place in stems}
    with ExitStack() as stack, pq.ParquetFile(store.source(name)) as source:
        files = {
            place: stack.enter_context(store.target(f"{stem}.tsv").open("wb"))
            for place, stem in stems.items()
        }
        width, start = source.metadata.num_rows // len(by_feature), 0
        columns = [n for n in NAMES if n in source.schema_arrow.names]
        for group in range(source.num_row_groups):
            part = source.read_row_group(group, columns, use_threads=False)
            own = by_feature.slice(start, len(part) // width)
            for place, file in files.items():
                rows = _rows(part.take(np.arange(place, len(part), width)), own)
                if not start:
                    file.write("\t".join(_as_text(rows.column_names).to_pylist()).encode() + b"\n")
                _append(file, rows)
                statistics[place].append(rows["stat"].to_numpy())
            start += len(own)
    names = by_feature["name"].combine_chunks().dictionary_encode()
    for place, stem in stems.items():
        with store.target(f"{stem}.rnk").open("wb") as ranks:
            _write_ranks(ranks, names, np.concatenate(statistics[place]))


def write_results(run: Results) -> None:
    """Write `results/`. Values of an unknown scale keep their own unit."""
    folder = run.store.folder / FOLDER
    shutil.rmtree(folder, ignore_errors=True)  # an interrupted attempt may have left some
    if (stems := file_stems(run)).empty:
        return
    folder.mkdir()
    about = run.feature_names[["feature", "symbol"]].join(run.annotation)
    texts = (column.astype(str).where(column.notna(), "") for _, column in about.items())
    cells = [_as_text(column.to_numpy()) for column in texts]
    described = {
        "about": pa.StructArray.from_arrays(cells, list(about)),
        "name": _as_text(_names_in_sets(run.feature_names)),
    }
    by_feature = pa.table(described | {"baseMean": _base_means(run), "unit": run.exported_units})
    for name, lists in run.lists.loc[stems.index].groupby("table"):
        own = dict(zip(lists["place"], stems[lists.index], strict=True))
        _write_table(run, str(name), own, by_feature)


def where_the_lists_are(run: Results) -> str:
    """Say what `results/` holds, and how to get the rest."""
    written, total = len(file_stems(run)), len(run.lists)
    text = "The folder results has a table for each comparison, and a ranked list for GSEA."
    if written < total:
        text = (
            f"The folder results has a table and a ranked list for {written} of the {total:,} "
            "comparisons. hdmc.load(RUN).features(reference=, target=) gives any other."
        )
    if np.isnan(run.prepared.kind.log_base):
        text += " The scale is not known, so log2FoldChange there is the difference as it stands."
    return text if total else ""
