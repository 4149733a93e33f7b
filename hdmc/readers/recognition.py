"""How a format is recognised, as data. Each family of formats lists its own in `FORMATS`.

`detect` tries folders or files first, then openings, then headers. A reader may still
return None, if a closer look shows that the file is something else.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from hdmc.readers.grids.grid import Grid
from hdmc.readers.grids.packing import visible_files
from hdmc.readers.header import Header
from hdmc.readers.source import Request, Source
from hdmc_core import InputError

# An opening is sought in this many rows at the top of a table.
OPENING_ROWS = 20

HDF5 = rb"\x89HDF"


@dataclass(frozen=True)
class ByFiles:
    """A folder that is one matrix. `read` gets the files whose whole name matches `pattern`."""

    pattern: str
    read: Callable[[list[Path], Request], Source]

    def matches(self, folder: Path) -> list[Path]:
        files = visible_files(folder)
        return [file for file in files if re.fullmatch(self.pattern, file.name, re.IGNORECASE)]


@dataclass(frozen=True)
class ByBytes:
    """A file that is no table of cells. `pattern` matches its first bytes, after any unpacking."""

    pattern: bytes
    read: Callable[[Request], Source | None]

    def matches(self, start: bytes) -> bool:
        return re.match(self.pattern, start, re.DOTALL) is not None


@dataclass(frozen=True)
class ByOpening:
    """A table that says what it is above its header: `pattern` matches a row's first cell.

    With `either_end`, it may match the last.
    """

    pattern: str
    read: Callable[[Grid, Request], Source | None]
    either_end: bool = False

    def matches(self, grid: Grid) -> bool:
        rows = grid.head[:OPENING_ROWS]
        ends = [row.cell(0) for row in rows] + [row.cells[-1] for row in rows if self.either_end]
        return any(re.match(self.pattern, cell, re.IGNORECASE) for cell in ends)


@dataclass(frozen=True)
class ByHeader:
    """A table that is known by its columns.

    Each word of `needs` must match some column's whole key (see `names.column_key`), and none of
    `lacks` may. `first` must match the first column's key. All are regular expressions.
    """

    read: Callable[[Header, Request], Source | None]
    needs: str = ""
    lacks: str = ""
    first: str = ".*"

    def matches(self, header: Header) -> bool:
        def present(patterns: str) -> Iterator[bool]:
            return (any(map(re.compile(word).fullmatch, header.keys)) for word in patterns.split())

        starts = any(re.fullmatch(self.first, key) for key in header.keys[:1])
        return starts and all(present(self.needs)) and not any(present(self.lacks))


Format = ByFiles | ByBytes | ByOpening | ByHeader


def refusing(what: str, advice: str) -> Callable[..., NoReturn]:
    """A reader that names its format, and says what to give instead."""

    def refuse(*arguments: object) -> NoReturn:
        request = next(argument for argument in arguments if isinstance(argument, Request))
        raise InputError(f"{request.path}: this is {what}. {advice}")

    return refuse
