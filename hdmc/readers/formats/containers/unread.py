"""Formats that are recognised but not read as a table, each with the way to export it."""

import re
from pathlib import Path

from hdmc.readers.recognition import HDF5
from hdmc_core import InputError

_UNPACK = "Unpack it, and give the file or the folder inside"
_CSV = "Export the table as CSV"

# What each is, its first bytes, and the advice
_UNREAD = [
    (
        "a Matrix Market file, which holds no names",
        rb"%%MatrixMarket",
        "Give its folder as the matrix, with features.tsv and barcodes.tsv in it, as 10x writes it",
    ),
    ("HDF5, which can only be the matrix", HDF5, _CSV),
    ("a tar archive", rb".{257}ustar(\x0000|  \x00)", _UNPACK),
    ("a 7-Zip archive", rb"7z\xbc\xaf\x27\x1c", _UNPACK),
    ("a RAR archive", rb"Rar!\x1a\x07", _UNPACK),
    ("an empty zip archive", rb"PK\x05\x06", "Copy it again"),
    ("compressed with zstd", rb"\x28\xb5\x2f\xfd", "Unpack it, or use gzip"),
    ("compressed with LZ4", rb"\x04\x22\x4d\x18", "Unpack it, or use gzip"),
    ("an Arrow or Feather file", rb"ARROW1\x00|FEA1\x00", "Write it as Parquet"),
    ("a NumPy array", rb"\x93NUMPY", "Name its rows and columns, and use DataFrame.to_csv()"),
    ("a Python pickle", rb"\x80([\x02\x03][c}\]]|[\x04\x05]\x95)", "Use DataFrame.to_csv()"),
    ("a MATLAB file", rb"MATLAB \d\.\d MAT-file", "Write CSV with writetable()"),
    ("an SPSS file", rb"\$FL[23]@", _CSV),
    ("a Stata file", rb"<stata_dta>", "Write CSV with export delimited"),
    ("a SAS data set", rb"\x00{12}\xc2\xea\x81\x60", "Write CSV with PROC EXPORT"),
    ("an SQLite database", rb"SQLite format 3\x00", _CSV),
    ("a PDF document", rb"%PDF-\d", "Ask for the table as CSV or xlsx"),
    ("a BAM file of reads", rb"BAM\x01", "Count them first, as with featureCounts"),
    ("a FASTQ file of reads", rb"@[^\n]*\n[ACGTN]+\r?\n\+", "Quantify them first, as with salmon"),
    (
        "a web page or XML",
        rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype html|html)",
        "If Excel opens it, save it as xlsx or CSV; if it was a download, fetch the file itself",
    ),
    (
        "a Git LFS pointer, and not the data",
        rb"version \S+git-lfs\S+\s+oid ",
        "Fetch the file with git lfs pull",
    ),
]


def refuse_unread(path: Path, start: bytes) -> None:
    for name, pattern, advice in _UNREAD:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path}: this is {name}. {advice}.")
