"""Any text file as chunks of UTF-8 that end at the end of a line."""

import codecs
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hdmc.readers.grids.packing import unpacked
from hdmc_core import InputError, Note
from hdmc_core.blockwise import Bearing, Check, Topic

CHUNK_BYTES = 4 << 20
# A sample's row of 2 million features, each written to full precision, takes 50 MB.
MAX_LINE_BYTES = 64 << 20
# Excel may write all of a worksheet's 1,048,576 rows, though most are empty.
MAX_EMPTY_LINES = 2_000_000
# For a file that is held whole, the largest of which is a sheet of single cells
MAX_WHOLE_BYTES = 1 << 30
MAX_WHOLE_LINES = 10_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
GUESSED_ENCODING = Check(
    "guessed-encoding",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="A text file is not UTF-8, and was read as Windows-1252.",
    harmless="The names in the report look right.",
    action="Save the file as UTF-8, or give --encoding.",
)


def _wide_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:400:2], start[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


def _pieces(path: Path, encoding: str | None, first: int) -> Iterator[bytes]:
    """The file's bytes, unzipped, and recoded if the encoding is given or is a wide one."""
    with unpacked(path) as (file, _):
        piece = file.read(first)
        if piece.startswith(codecs.BOM_UTF8):
            piece, encoding = piece[3:], None
        else:
            encoding = _wide_encoding(piece) or encoding
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        while piece:
            yield decoder.decode(piece).encode() if decoder else piece
            # Pieces grow, since most readers only want the first few lines.
            first = min(CHUNK_BYTES, 8 * first)
            piece = file.read(first)
        if decoder:
            decoder.decode(b"", final=True)


def _cut(data: bytes) -> int:
    """Just after the last line end that is not inside quotes."""
    last = end = data.rfind(b"\n")
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(100):
        if quotes % 2 == 0 or end < 0:
            return end + 1
        earlier = data.rfind(b"\n", 0, end)
        quotes, end = quotes - data.count(b'"', max(earlier, 0), end), earlier
    return last + 1


def _as_utf8(data: bytes, path: Path, notes: list[Note]) -> bytes:
    if b"\0" in data:
        raise InputError(
            f"{path}: not a text file, or a damaged one. hdmc reads delimited text, Excel, "
            "Parquet, R's files and h5ad; see docs/inputs.md."
        )
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError:
        message = (
            f"{path.name} is not UTF-8, and was read as Windows-1252. If accented names look "
            "wrong, give --encoding."
        )
        if (doubt := GUESSED_ENCODING.doubt(message)) not in notes:
            notes.append(doubt)
        # Byte by byte, so that one stray byte does not spoil the UTF-8 round it
        return data.decode(errors="surrogateescape").translate(_WINDOWS_1252).encode()
    return data


def count_lines(chunk: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))


def _check_size(path: Path, lines: int, empty_lines: int, line_bytes: int) -> None:
    if line_bytes > MAX_LINE_BYTES:
        raise InputError(
            f"{path}, line {lines + 1:,}: longer than {MAX_LINE_BYTES >> 20} MB, which is the "
            "limit. Check that this is a table, with a line for each row."
        )
    if empty_lines > MAX_EMPTY_LINES:
        raise InputError(
            f"{path}: more than {MAX_EMPTY_LINES:,} lines are empty, which is the limit. Check "
            "that this is the table, and delete them."
        )


def text_chunks(
    path: Path, encoding: str | None, notes: list[Note], first: int = 1 << 12
) -> Iterator[bytes]:
    """Every line ends in a line feed, whatever the file had."""
    rest, lines, empty_lines = b"", 0, 0
    try:
        for piece in _pieces(path, encoding, first):
            data, held = rest + piece, b""
            if b"\r" in data:
                data, held = (data[:-1], b"\r") if data.endswith(b"\r") else (data, b"")
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            cut = _cut(data)
            chunk, rest = data[:cut], data[cut:] + held
            count = count_lines(chunk)
            # A line that holds anything takes two bytes. Commas and tabs alone are nothing.
            is_blank = not chunk.lstrip(b"\n\t ,;")
            empty_lines += count if is_blank else max(0, 2 * count - len(chunk))
            _check_size(path, lines, empty_lines, chunk.find(b"\n") if chunk else len(rest))
            lines += count
            if chunk:
                yield _as_utf8(chunk, path, notes)
    except UnicodeError as error:
        raise InputError(
            f"{path}: cannot be decoded ({error}). Give the right --encoding."
        ) from None
    if rest := rest.removesuffix(b"\r").removesuffix(b"\x1a"):
        yield _as_utf8(rest + b"\n", path, notes)


def read_text(path: Path, encoding: str | None, notes: list[Note]) -> str:
    """Return the whole text of a small file, such as a sample sheet."""
    content, lines = bytearray(), 0
    for chunk in text_chunks(path, encoding, notes):
        content += chunk
        lines += count_lines(chunk)
        if len(content) > MAX_WHOLE_BYTES or lines > MAX_WHOLE_LINES:
            raise InputError(
                f"{path}: more than {MAX_WHOLE_LINES:,} lines or {MAX_WHOLE_BYTES >> 20:,} MB, "
                "which is the limit for a sheet or a list. Check that it is the right file."
            )
    return content.decode()
