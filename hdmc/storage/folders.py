"""Which files of an input folder count, and what several inputs are called."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from hdmc_core import InputError

# Reads and alignments lie beside the counts. They are huge, and no reader opens them.
_READS = re.compile(r".*\.(bam|bai|csi|sam|cram|crai|bw|bigwig|(fastq|fq)(\.gz)?)", re.IGNORECASE)


def is_run(folder: Path) -> bool:
    """Whether a folder is a finished run."""
    return (folder / "manifest.json").is_file() and (folder / "tables").is_dir()


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Follow links, as workflow managers publish their results by them, but not in circles."""
    if (real := folder.resolve()) in above:
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or _READS.fullmatch(path.name):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not is_run(path):
            yield from _walk(path, above | {real})
        elif not path.exists():
            raise InputError(f"{path}: the link leads nowhere. Mend it, or delete it.")


def files_in(folder: Path) -> list[Path]:
    """List a folder's files at any depth, without hidden ones, reads, and hdmc's own runs."""
    try:
        return list(_walk(folder, frozenset()))
    except PermissionError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from None


def short_names(paths: Sequence[Path]) -> list[str]:
    """Name each path from the deepest folder that holds them all."""
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    shared = os.path.commonpath([path.parent for path in whole])
    return [path.relative_to(shared).as_posix() for path in whole]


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
