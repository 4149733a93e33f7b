"""Formats that are recognised but not read as a table, each with the way to export it."""

from hdmc.readers.recognition import HDF5, Unread

_UNPACK = "Unpack it, and give the file or the folder inside"
_CSV = "Export the table as CSV"

UNREAD = [
    Unread(
        "a Matrix Market file, which holds no names",
        rb"%%MatrixMarket",
        "Give its folder as the matrix, with features.tsv and barcodes.tsv in it, as 10x writes it",
    ),
    Unread("HDF5, which can only be the matrix", HDF5, _CSV),
    Unread("a tar archive", rb".{257}ustar(\x0000|  \x00)", _UNPACK),
    Unread("a 7-Zip archive", rb"7z\xbc\xaf\x27\x1c", _UNPACK),
    Unread("a RAR archive", rb"Rar!\x1a\x07", _UNPACK),
    Unread("an empty zip archive", rb"PK\x05\x06", "Copy it again"),
    Unread("compressed with zstd", rb"\x28\xb5\x2f\xfd", "Unpack it, or use gzip"),
    Unread("compressed with LZ4", rb"\x04\x22\x4d\x18", "Unpack it, or use gzip"),
    Unread("an Arrow or Feather file", rb"ARROW1\x00|FEA1\x00", "Write it as Parquet"),
    Unread("a NumPy array", rb"\x93NUMPY", "Name its rows and columns, and use DataFrame.to_csv()"),
    Unread("a Python pickle", rb"\x80([\x02\x03][c}\]]|[\x04\x05]\x95)", "Use DataFrame.to_csv()"),
    Unread("a MATLAB file", rb"MATLAB \d\.\d MAT-file", "Write CSV with writetable()"),
    Unread("an SPSS file", rb"\$FL[23]@", _CSV),
    Unread("a Stata file", rb"<stata_dta>", "Write CSV with export delimited"),
    Unread("a SAS data set", rb"\x00{12}\xc2\xea\x81\x60", "Write CSV with PROC EXPORT"),
    Unread("an SQLite database", rb"SQLite format 3\x00", _CSV),
    Unread("a PDF document", rb"%PDF-\d", "Ask for the table as CSV or xlsx"),
    Unread("a BAM file of reads", rb"BAM\x01", "Count them first, as with featureCounts"),
    Unread(
        "a FASTQ file of reads", rb"@[^\n]*\n[ACGTN]+\r?\n\+", "Quantify them first, as with salmon"
    ),
    Unread(
        "a web page or XML",
        rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype html|html)",
        "If Excel opens it, save it as xlsx or CSV; if it was a download, fetch the file itself",
    ),
    Unread(
        "a Git LFS pointer, and not the data",
        rb"version \S+git-lfs\S+\s+oid ",
        "Fetch the file with git lfs pull",
    ),
]
