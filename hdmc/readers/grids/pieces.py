"""Pieces of a file that other processes can read on their own, such as runs of whole lines."""

import codecs
import os
from collections.abc import Sequence
from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from hdmc.readers.grids.decoding import MAX_LINE_BYTES, count_lines
from hdmc.storage.identity import stamp

SPAN_BYTES = 8 << 20
# Enough to keep a large cluster busy, and few enough to list in the manifest
MAX_PIECES = 128

Item = TypeVar("Item")


class PieceError(Exception):
    """A piece of a file cannot be read on its own, or not by this process."""


class SameFile(NamedTuple):
    """A file as it was opened. A worker may see another one at its path, or none."""

    path: Path
    stamp: tuple[int, ...]

    @classmethod
    def at(cls, path: Path) -> Self:
        return cls(path.absolute(), tuple(stamp(path)))

    def checked(self) -> Path:
        if not os.access(self.path, os.R_OK) or SameFile.at(self.path) != self:
            raise PieceError
        return self.path


def in_pieces(items: Sequence[Item], least: int = 1) -> list[Sequence[Item]]:
    """Cut consecutive items into at most `MAX_PIECES` runs, of at least `least` each."""
    step = max(least, ceil(len(items) / MAX_PIECES))
    return [items[start : start + step] for start in range(0, len(items), step)]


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
