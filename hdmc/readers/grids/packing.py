"""Compressed files and zip archives of one file, as a stream of the bytes inside."""

import bz2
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

from hdmc.storage.failures import raise_if_machine_failed
from hdmc.storage.folders import first_bytes
from hdmc_core import InputError

# GEO gzips whatever it is given, so a file may be packed twice. A third layer is left as it is.
MAX_LAYERS = 2
# Past this size, a file may unpack to at most `MAX_RATIO` times its own. Tables of counts shrink
# about 4 times, and the sparsest about 50.
ALWAYS_UNPACKED_BYTES = 256 << 20
MAX_RATIO = 250
ZIP_MAGIC = b"PK\x03\x04"
_MAGIC_BYTES = 10
_PIECE_BYTES = 4 << 20
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


# Each compression's first bytes, and how it is opened
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    # The block size, and then the mark of a first block or of an empty stream
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


class Unpacked(NamedTuple):
    """The bytes inside a file, and the names of the layers round them, outermost first."""

    stream: io.BufferedReader
    layers: list[str]


class _Limited(io.RawIOBase):
    """An unpacking stream that stops at the most that a file of this size may hold."""

    def __init__(self, inner: Any, path: Path) -> None:
        self._inner, self._path, self._count = inner, path, 0
        self._most = max(ALWAYS_UNPACKED_BYTES, MAX_RATIO * path.stat().st_size)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = int(self._inner.readinto(buffer))
        self._count += count
        if self._count > self._most:
            raise InputError(
                f"{self._path}: it unpacks to more than {self._most >> 20:,} MB, which is the "
                "limit for a file of its size. If it really is your table, unpack it first."
            )
        return count


def visible_files(folder: Path) -> list[Path]:
    """List a folder without its hidden files, or give a clear error if it cannot be read."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except PermissionError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Check the path.") from None


def zip_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return an archive's files, without the hidden ones that macOS adds."""
    files = (member for member in archive.infolist() if not member.is_dir())
    return [member for member in files if not PurePosixPath(member.filename).name.startswith(".")]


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
            for _ in range(MAX_LAYERS):
                start = stream.peek(_MAGIC_BYTES)
                kind = next((k for k in _COMPRESSIONS if re.match(_COMPRESSIONS[k][0], start)), "")
                # An inner zip stays shut: to list it, all that is round it must be unpacked.
                if not kind and (layers or not start.startswith(ZIP_MAGIC)):
                    break
                layers.append(kind or "zip")
                inner = _COMPRESSIONS[kind][1](stream) if kind else _only_member(stream, path)
                if inner is None:
                    layers.pop()
                    break
                stream = io.BufferedReader(_Limited(stack.enter_context(inner), path))
            yield Unpacked(stream, layers)
    except _DAMAGE as error:
        raise_if_machine_failed(error)
        if not layers:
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


def unpacked_bytes(path: Path, most: int, advice: str) -> bytes:
    """Return all that is inside a file, for a format that must be held in memory."""
    content = io.BytesIO()
    with unpacked(path) as (stream, layers):
        known_size = 0 if layers else path.stat().st_size
        while piece := stream.read(_PIECE_BYTES):
            content.write(piece)
            if max(known_size, content.tell()) > most:
                raise InputError(
                    f"{path}: it holds more than {most >> 20:,} MB, which is the limit for this "
                    f"format. {advice}"
                )
    return content.getvalue()


def require_unpacked(path: Path, format_name: str) -> None:
    """Refuse packing round a format that is not read from start to end."""
    if layers := layers_of(path):
        raise InputError(f"{path}: this is {format_name} inside {layers[0]}. Unpack it first.")
