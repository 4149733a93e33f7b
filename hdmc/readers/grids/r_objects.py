"""The matrices, data frames and experiments in R's `.rds` and `.rda` files. No R code is run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdmc.readers.grids import r_nodes
from hdmc.readers.grids.packing import unpacked_bytes
from hdmc.readers.grids.r_nodes import ATOMIC, classes_of, pairs_of, strings_of, type_of, vector_of
from hdmc.readers.names import distinct
from hdmc_core import InputError

# The whole file is held in memory, about three times over. This is 250 million numbers.
MAX_BYTES = 2 << 30
_ASSAY = "SummarizedExperiment::assay(x)"
_CELLS = "write the raw counts as h5ad, or as a 10x folder with DropletUtils::write10xCounts()"


def _save(matrix: str) -> str:
    return f"run saveRDS(as.matrix({matrix}), 'matrix.rds'), where x is the object"


# How to export each class. One that may hold another comes before it.
EXPORTS = {
    "Seurat": _CELLS,
    "SingleCellExperiment": _CELLS,
    "DESeqDataSet": _save("DESeq2::counts(x)"),
    "SummarizedExperiment": _save(_ASSAY),
    "dgCMatrix": f"{_save('x')}; for single cells, {_CELLS}",
    "DFrame": "run saveRDS(as.data.frame(x), 'table.rds'), where x is the object",
}
ANY_EXPORT = "save a matrix or a data frame by itself, with saveRDS() or write.csv()"


class RObject(NamedTuple):
    """Columns of floats, with NaN for missing, or of text. R's automatic row names are None."""

    kind: str
    names: list[str] | None
    row_names: np.ndarray | None
    columns: list[np.ndarray]


class Experiment(NamedTuple):
    """One of Bioconductor's containers. Its `assays` are features × samples."""

    kind: str
    assays: dict[str, RObject]
    samples: RObject | None
    features: RObject | None


class Unreadable(NamedTuple):
    """An object that is no table: what it is, and what to do about it in R."""

    what: str
    advice: str


def _matrix(node: Any, attributes: dict[str, Any]) -> RObject:
    n_rows, n_columns = attributes["dim"].value
    dimnames = attributes.get("dimnames")
    rows, names = ([], []) if dimnames is None else map(strings_of, dimnames.value)
    columns = list(vector_of(node).reshape(n_columns, n_rows))
    return RObject("matrix", names or None, np.array(rows, object) if rows else None, columns)


def _data_frame(node: Any, attributes: dict[str, Any]) -> RObject | Unreadable:
    names = strings_of(attributes.get("names"))
    for name, column in zip(names, node.value, strict=True):
        shape = pairs_of(column.attributes).get("dim")
        if type_of(column) not in ATOMIC or (shape is not None and shape.value[1:].prod() > 1):
            what = f"a data frame whose column '{name}' is itself a list or a matrix"
            return Unreadable(what, "flatten or drop that column")
    rows = vector_of(attributes["row.names"])
    # Automatic row names are stored as NA and their number.
    is_automatic = rows.dtype == float and np.isnan(rows[:1]).all()
    columns = list(map(vector_of, node.value))
    if len({len(column) for column in (columns if is_automatic else [rows, *columns])}) > 1:
        raise ValueError("its columns differ in length")
    return RObject("data frame", names, None if is_automatic else rows, columns)


def _of_class(name: str) -> Unreadable:
    return Unreadable(f"an object of class {name}", EXPORTS.get(name, ANY_EXPORT))


def _slot(node: Any, *path: str) -> Any:
    """Follow names through slots, lists and environments, to None if one is missing."""
    for name in path:
        if node is None:
            break
        node = node.referenced_object or node
        if type_of(node) == "ENV":
            chains = [node.value.frame, *(node.value.hash_table.value or [])]
            parts = {key: part for chain in chains for key, part in pairs_of(chain).items()}
        else:
            parts = _elements(node) | pairs_of(node.attributes)
        node = parts.get(name)
    return node


def _elements(node: Any) -> dict[str, Any]:
    if node is None or type_of(node) != "VEC":
        return {}
    names = strings_of(pairs_of(node.attributes).get("names")) or [""] * len(node.value)
    return dict(zip(distinct(name or "assay" for name in names), node.value, strict=True))


def _table(node: Any) -> RObject | None:
    """The plain columns of a data frame of any class, or of a matrix."""
    if node is None or type_of(node) not in ("VEC", "S4", "STR"):
        return None
    if type_of(node) == "STR":
        return _matrix(node, pairs_of(node.attributes))
    columns = _elements(_slot(node, "listData") or node)
    plain = {
        name: vector_of(column)
        for name, column in columns.items()
        if type_of(column) in ATOMIC and _slot(column, "dim") is None
    }
    ids = strings_of(_slot(node, "rownames") or _slot(node, "row.names"))
    row_names = np.array(ids, object) if ids else None
    return RObject("data frame", list(plain), row_names, list(plain.values()))


def _summarized(node: Any) -> tuple[dict[str, Any], Any, Any, list[str]]:
    """The assays, samples, features and features' names of a SummarizedExperiment, of any age."""
    assays = _slot(node, "assays", "data") or _slot(node, "assays", ".xData", ".->data")
    ranges = _slot(node, "rowRanges")
    paths = ("partitioning", "NAMES"), ("ranges", "NAMES")
    places = _slot(node, "NAMES"), *(_slot(ranges, *path) for path in paths)
    return (
        _elements(_slot(assays, "listData")),
        _slot(node, "colData"),
        _slot(ranges or node, "elementMetadata"),
        next(filter(None, map(strings_of, places)), []),
    )


def _experiment(node: Any, kind: str) -> Experiment | None:
    """Each class is known by its slots, and so are those that extend it."""
    ids: list[str] = []
    if kind in ("DGEList", "EList"):
        assays = {name: _slot(node, name) for name in ("counts", "E")}
        samples, features = _slot(node, "samples") or _slot(node, "targets"), _slot(node, "genes")
    elif _slot(node, "otu_table"):
        assays = {"otu_table": _slot(node, "otu_table")}
        samples, features = _slot(node, "sam_data"), _slot(node, "tax_table")
    elif _slot(node, "assayData"):
        assays = {"exprs": _slot(node, "assayData", "exprs")}
        samples, features = _slot(node, "phenoData", "data"), _slot(node, "featureData", "data")
    elif _slot(node, "colData") and kind != "SingleCellExperiment":
        assays, samples, features, ids = _summarized(node)
    else:
        return None
    sheet, matrices = _table(samples), {}
    for name, assay in assays.items():
        if assay is not None and type_of(assay) in ("INT", "REAL") and _slot(assay, "dim"):
            matrix = _matrix(assay, pairs_of(assay.attributes))
            if (by_rows := _slot(assay, "taxa_are_rows")) and not by_rows.value[0]:
                matrix = _turned(matrix)
            if ids:
                matrix = matrix._replace(row_names=np.array(ids, object))
            if kind != "phyloseq" and sheet and sheet.row_names is not None:
                matrix = matrix._replace(names=list(sheet.row_names))
            matrices[name] = matrix
    return Experiment(kind, matrices, sheet, _table(features)) if matrices else None


def _turned(matrix: RObject) -> RObject:
    names = None if matrix.row_names is None else list(matrix.row_names)
    rows = None if matrix.names is None else np.array(matrix.names, object)
    return RObject(matrix.kind, names, rows, list(np.array(matrix.columns).T))


def _convert(node: Any) -> RObject | Experiment | Unreadable:
    attributes, classes = pairs_of(node.attributes), classes_of(node)
    if type_of(node) == "VEC" and "data.frame" in classes:
        return _data_frame(node, attributes)
    if type_of(node) in ATOMIC and "dim" in attributes and len(attributes["dim"].value) == 2:
        return _matrix(node, attributes)
    if classes:
        return _experiment(node, classes[0]) or _of_class(classes[0])
    vector = "an array" if "dim" in attributes else "a vector"
    kinds = {"VEC": "a list", "CLO": "a function", **dict.fromkeys(ATOMIC, vector)}
    return Unreadable(kinds.get(type_of(node), "an object that is no table"), ANY_EXPORT)


def _members(node: Any) -> dict[str, Any]:
    """Name the objects of an `.rda`, or the elements of a plain list. A lone object has no name."""
    names = strings_of(pairs_of(node.attributes).get("names"))
    is_plain_list = type_of(node) == "VEC" and not classes_of(node)
    if is_plain_list and all(names) and len(set(names)) == len(node.value):
        return dict(zip(names, node.value, strict=True))
    return pairs_of(node) or {"": node}


def read_objects(path: Path) -> dict[str, RObject | Experiment | Unreadable]:
    """Return what a file holds, by name."""
    content = unpacked_bytes(path, MAX_BYTES, "In R, write the table with write.csv().")
    try:
        members = _members(r_nodes.parse(content))
        return {name: _convert(node) for name, node in members.items()}
    except MemoryError:
        raise
    except Exception as error:  # the parser lets many kinds escape
        # It also lacks some types that Bioconductor's objects hold, but their class can be seen.
        for name in EXPORTS:
            if len(name).to_bytes(4) + name.encode() in content:
                return {"": _of_class(name)}
        raise InputError(
            f"{path}: this R file is damaged, or holds something that cannot be read "
            f"({str(error) or type(error).__name__}). In R, {ANY_EXPORT}."
        ) from None
