"""Compressed files and zip archives of one file, as a stream of the bytes inside."""

import bz2
import errno
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from hdmc_core import InputError

# GEO gzips whatever it is given, so a file may be packed twice. A third layer is left as it is.
MOST_LAYERS = 2
ZIP_MAGIC = b"PK\x03\x04"
_MAGIC_BYTES = 10
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class _Compression(NamedTuple):
    name: str
    pattern: bytes
    open: Callable[[Any], Any]


_COMPRESSIONS = (
    _Compression("gzip", rb"\x1f\x8b", gzip.open),
    # The block size, and then the mark of a first block or of an empty stream
    _Compression("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    _Compression("xz", rb"\xfd7zXZ\x00", lzma.open),
)


class Unpacked(NamedTuple):
    """The bytes inside a file, and the names of the layers round them, outermost first."""

    stream: io.BufferedReader
    layers: list[str]


def first_bytes(path: Path, count: int = 8) -> bytes:
    """The start of a file, or a clear error if it cannot be read."""
    try:
        with path.open("rb") as file:
            start = file.read(count)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if not start:
        raise InputError(f"{path}: the file is empty.")
    return start


def is_machine_fault(error: BaseException) -> bool:
    """Whether the operating system failed. A damaged offset gives EINVAL, and is the file's."""
    return isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)


def zip_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return an archive's files, without the hidden ones that macOS adds."""
    return [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]


def _only_member(stream: io.BufferedReader, path: Path) -> Any:
    """Open the one file in a zip archive. With more, as in a workbook, return None."""
    archive = zipfile.ZipFile(stream)
    members = zip_members(archive)
    if len(members) != 1:
        stream.seek(0)
        return None
    try:
        return archive.open(members[0])
    except RuntimeError:
        raise InputError(
            f"{path}: the zip archive has a password, or a rare compression. Unpack it first."
        ) from None


@contextmanager
def unpacked(path: Path) -> Iterator[Unpacked]:
    """Open a file through any gzip, bzip2, xz or zip. Damage to those is an `InputError`."""
    first_bytes(path)
    layers: list[str] = []
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(path.open("rb"))
            for _ in range(MOST_LAYERS):
                start = stream.peek(_MAGIC_BYTES)
                kind = next((c for c in _COMPRESSIONS if re.match(c.pattern, start)), None)
                # An inner zip stays shut: to list it, all that is round it must be unpacked.
                if kind is None and (layers or not start.startswith(ZIP_MAGIC)):
                    break
                layers.append(kind.name if kind else "zip")
                inner = kind.open(stream) if kind else _only_member(stream, path)
                if inner is None:
                    layers.pop()
                    break
                stream = stack.enter_context(io.BufferedReader(inner))
            yield Unpacked(stream, layers)
    except _DAMAGE as error:
        if not layers or is_machine_fault(error):
            raise
        raise InputError(
            f"{path}: the {layers[0]} data is damaged or cut short. Copy it again."
        ) from None


def layers_of(path: Path) -> list[str]:
    """Name the packing of a file, outermost first. A plain file has none."""
    with unpacked(path) as inside:
        return inside.layers


def unpacked_start(path: Path, count: int) -> bytes:
    """Return the first bytes inside a file."""
    with unpacked(path) as inside:
        return inside.stream.read(count)
