"""Runs of whole lines in an uncompressed text file, each of which can be read on its own."""

import codecs
from itertools import pairwise
from pathlib import Path

from hdmc.readers.grids.decoding import MAX_LINE_BYTES, count_lines
from hdmc.readers.grids.grid import PieceError

SPAN_BYTES = 8 << 20


def line_spans(path: Path, head_lines: int) -> list[range]:
    """Cut a file into ranges of bytes that end with a line. The first holds `head_lines` lines."""
    size = path.stat().st_size
    with path.open("rb") as file:

        def end_of_line() -> int:
            if not file.readline(MAX_LINE_BYTES).endswith(b"\n") and file.tell() < size:
                raise PieceError
            return file.tell()

        for _ in range(head_lines):
            end_of_line()
        edges = [0, file.tell()]
        while edges[-1] < size:
            file.seek(min(size, edges[-1] + SPAN_BYTES))
            edges.append(end_of_line())
    return [range(start, stop) for start, stop in pairwise(edges)]


def standalone_text(path: Path, span: range) -> bytes:
    """Read a span as UTF-8 with line feeds. Anything unusual is left to a reading of the whole."""
    with path.open("rb") as file:
        file.seek(span.start)
        text = file.read(len(span))
    text = text if span.start else text.removeprefix(codecs.BOM_UTF8)
    text = text.replace(b"\r\n", b"\n") if b"\r" in text else text
    # With an odd number of quotes, a cell may go on in the next span.
    is_open = b'"' in text and text.count(b'"') % 2
    # Only the whole file can be held to the limit on empty lines.
    is_blank = not text.lstrip(b"\n\t ,;") or 2 * count_lines(text) > len(text)
    if is_open or is_blank or any(byte in text for byte in (b"\r", b"\0", b"\x1a")):
        raise PieceError
    try:
        text.isascii() or text.decode()
    except UnicodeDecodeError:
        raise PieceError from None
    return text if text.endswith(b"\n") else text + b"\n"
