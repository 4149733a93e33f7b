"""The matrices and data frames in R's `.rds` and `.rda` files. No R code is run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdmc.readers.grids.cells import clean
from hdmc.readers.grids.packing import unpacked_bytes
from hdmc_core import InputError

# The whole file is held in memory, about three times over. This is 250 million numbers.
MOST_BYTES = 2 << 30
_ASSAY = "SummarizedExperiment::assay(x)"
_CELLS = "write the raw counts as h5ad, or as a 10x folder with DropletUtils::write10xCounts()"


def _save(matrix: str) -> str:
    return f"run saveRDS(as.matrix({matrix}), 'matrix.rds'), where x is the object"


# How to export each class. One that may hold another comes before it.
EXPORTS = {
    "Seurat": _CELLS,
    "SingleCellExperiment": _CELLS,
    "DESeqDataSet": _save("DESeq2::counts(x)"),
    "DESeqTransform": _save(_ASSAY),
    "RangedSummarizedExperiment": _save(_ASSAY),
    "SummarizedExperiment": _save(_ASSAY),
    "DGEList": _save("x$counts"),
    "EList": _save("x$E"),
    "MSnSet": _save("Biobase::exprs(x)"),
    "ExpressionSet": _save("Biobase::exprs(x)"),
    "phyloseq": _save("phyloseq::otu_table(x)@.Data"),
    "dgCMatrix": f"{_save('x')}; for single cells, {_CELLS}",
    "DFrame": "run saveRDS(as.data.frame(x), 'table.rds'), where x is the object",
}
ANY_EXPORT = "save a matrix or a data frame by itself, with saveRDS() or write.csv()"
_ATOMIC = ("LGL", "INT", "REAL", "STR")
_LATIN_1_FLAG = 4
_SECONDS = {"Date": 86_400, "POSIXct": 1}


class RObject(NamedTuple):
    """Columns of floats, with NaN for missing, or of text. R's automatic row names are None."""

    kind: str
    names: list[str] | None
    row_names: np.ndarray | None
    columns: list[np.ndarray]


class Unreadable(NamedTuple):
    """An object that is no table: what it is, and what to do about it in R."""

    what: str
    advice: str


def _type(node: Any) -> str:
    return str(node.info.type.name)


def _pairs(node: Any) -> dict[str, Any]:
    """Read a pairlist, which is how attributes and the objects of an `.rda` are stored."""
    pairs = {}
    while node is not None and _type(node) == "LIST":
        symbol = node.tag.referenced_object or node.tag
        pairs[_string(symbol.value)], node = node.value
    return pairs


def _string(node: Any) -> str:
    raw = node.value or b""
    return clean(raw.decode("cp1252" if node.info.gp & _LATIN_1_FLAG else "utf-8", "replace"))


def _strings(node: Any) -> list[str]:
    return list(map(_string, node.value)) if node is not None and _type(node) == "STR" else []


def _classes(node: Any) -> list[str]:
    return _strings(_pairs(node.attributes).get("class"))


def _vector(node: Any) -> np.ndarray:
    """Return a vector's numbers or, where R would print words or dates, its text."""
    if _type(node) == "STR":
        return np.array(_strings(node), object)
    classes = _classes(node)
    if "integer64" in classes:  # whole numbers in the bits of doubles, as data.table reads them
        whole = node.value.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    numbers = np.ma.filled(node.value.astype(float, copy=False), np.nan)
    # R's NA is a signalling NaN, at which NumPy's arithmetic warns.
    numbers[np.isnan(numbers)] = np.nan
    if "factor" in classes:
        levels = np.array(["", *_strings(_pairs(node.attributes)["levels"])], object)
        return levels[np.nan_to_num(numbers).astype(int)]
    if _type(node) == "LGL":
        return np.array(["FALSE", "TRUE", ""], object)[np.nan_to_num(numbers, nan=2).astype(int)]
    if seconds := next((_SECONDS[name] for name in classes if name in _SECONDS), None):
        times = pd.to_datetime(numbers * seconds, unit="s")
        return np.array(
            ["" if t is pd.NaT else str(t).removesuffix(" 00:00:00") for t in times], "O"
        )
    return numbers


def _matrix(node: Any, attributes: dict[str, Any]) -> RObject:
    n_rows, n_columns = attributes["dim"].value
    rows, names = (
        map(_strings, attributes["dimnames"].value) if "dimnames" in attributes else ([], [])
    )
    columns = list(_vector(node).reshape(n_columns, n_rows))
    return RObject("matrix", names or None, np.array(rows, object) if rows else None, columns)


def _data_frame(node: Any, attributes: dict[str, Any]) -> RObject | Unreadable:
    names = _strings(attributes.get("names"))
    for name, column in zip(names, node.value, strict=True):
        shape = _pairs(column.attributes).get("dim")
        if _type(column) not in _ATOMIC or (shape is not None and shape.value[1:].prod() > 1):
            what = f"a data frame whose column '{name}' is itself a list or a matrix"
            return Unreadable(what, "flatten or drop that column")
    rows = _vector(attributes["row.names"])
    # Automatic row names are stored as NA and their number.
    is_automatic = rows.dtype == float and np.isnan(rows[:1]).all()
    columns = list(map(_vector, node.value))
    if len({len(column) for column in (columns if is_automatic else [rows, *columns])}) > 1:
        raise ValueError("its columns differ in length")
    return RObject("data frame", names, None if is_automatic else rows, columns)


def _of_class(name: str) -> Unreadable:
    return Unreadable(f"an object of class {name}", EXPORTS.get(name, ANY_EXPORT))


def _convert(node: Any) -> RObject | Unreadable:
    attributes, classes = _pairs(node.attributes), _classes(node)
    if _type(node) == "VEC" and "data.frame" in classes:
        return _data_frame(node, attributes)
    if _type(node) in _ATOMIC and "dim" in attributes and len(attributes["dim"].value) == 2:
        return _matrix(node, attributes)
    if classes:
        return _of_class(classes[0])
    vector = "an array" if "dim" in attributes else "a vector"
    kinds = {"VEC": "a list", "CLO": "a function", **dict.fromkeys(_ATOMIC, vector)}
    return Unreadable(kinds.get(_type(node), "an object that is no table"), ANY_EXPORT)


def _members(node: Any) -> dict[str, Any]:
    """Name the objects of an `.rda`, or the elements of a plain list. A lone object has no name."""
    names = _strings(_pairs(node.attributes).get("names"))
    if (
        _type(node) == "VEC"
        and not _classes(node)
        and all(names)
        and len(set(names)) == len(node.value)
    ):
        return dict(zip(names, node.value, strict=True))
    return _pairs(node) or {"": node}


def read_objects(path: Path) -> dict[str, RObject | Unreadable]:
    """Return what a file holds, by name."""
    from rdata.parser import parse_data  # slow to import

    content = unpacked_bytes(path, MOST_BYTES, "In R, write the table with write.csv().")
    try:
        parsed = parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        return {name: _convert(node) for name, node in _members(parsed.object).items()}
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
