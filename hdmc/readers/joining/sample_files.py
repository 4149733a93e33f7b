"""One file for each sample, in a folder or named one by one, read as a matrix of counts."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from hdmc.readers.checks import SAMPLES_NOT_FOUND, UNLIKE_SOURCES
from hdmc.readers.grids.cells import clean
from hdmc.readers.grids.grid import Grid
from hdmc.readers.grids.text import TextGrid
from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.joining.alignment import ABSENT, Alignment
from hdmc.readers.joining.quantifiers import QUANTIFIERS, STRANDS, Quantifier, recognise
from hdmc.readers.source import FEATURES_AS_ROWS, Request, Source, no_labels
from hdmc.schemas.messages import listing
from hdmc.storage.folders import files_in, short_names
from hdmc_core import InputError, Note
from hdmc_core.blockwise import check_limits

# A library is stranded if one strand has this share of the reads in genes. Unstranded libraries
# lie near a half, and stranded ones above 0.9.
STRANDED_SHARE = 0.8
_PROGRAMS = ", ".join(dict.fromkeys(quantifier.name for quantifier in QUANTIFIERS))


def _open(path: Path, request: Request) -> tuple[Quantifier, Header] | None:
    return recognise(TextGrid(path, request.settings.delimiter, request.settings.encoding))


def quantifier_of(path: Path, request: Request) -> Quantifier | None:
    """Return the program whose per-sample file this is, or None for any other file."""
    try:
        found = _open(path, request)
    except InputError:
        if any(known.own_name and known.names_its_file(path) for known in QUANTIFIERS):
            raise
        return None
    return found[0] if found else None


def _sample_names(paths: Sequence[Path], quantifier: Quantifier, request: Request) -> list[str]:
    """Name samples by their files or by a level of their folders, whichever the sheet knows."""
    if len(paths) == 1:
        return [clean(quantifier.sample_in(paths[0].name) or paths[0].absolute().parent.name)]
    places = [PurePosixPath(clean(name)) for name in short_names(paths)]
    parts = [(*place.parent.parts, quantifier.sample_in(place.name)) for place in places]
    depth = min(map(len, parts))
    choices = [[own[-level] for own in parts] for level in range(1, depth + 1)]
    choices.append(["_".join(filter(None, own)) for own in parts])
    usable = [names for names in choices if all(names) and len(set(names)) == len(names)]
    if not usable:
        names = choices[-1]
        name = min(names, key=lambda name: (bool(name), -names.count(name)))
        alike = [str(path) for path, own in zip(paths, names, strict=True) if own == name]
        raise InputError(
            f"{listing(alike)}: a sample needs a name of its own, from its file or its folder. "
            "Give each sample once, or rename the files."
        )
    return max(usable, key=lambda names: request.matches(names)[0])


def _counts(path: Path, columns: Sequence[int], request: Request, notes: list[Note]) -> Source:
    """Open some columns of a file that has been recognised."""
    if (found := _open(path, request)) is None:
        raise InputError(f"{path} changed while it was being read. Run again once it is complete.")
    quantifier, header = found
    width = len(header.names)  # a position of -1 is the last
    text = [column % width for column in (quantifier.ids, *quantifier.annotations)]
    numbers = [column % width for column in columns]
    finish = partial(quantifier.finish, request)
    source = features_as_rows(header, request, text=text, numbers=numbers, finish=finish)
    notes += source.notes
    return source


def _forward_share(path: Path, quantifier: Quantifier, request: Request) -> float:
    """Return the forward strand's share of the reads in genes, or NaN if there are none."""
    totals = np.zeros(2)
    for features, values in _counts(path, quantifier.counts[1:], request, []).slabs():
        totals += np.nansum(values[~features["feature"].str.startswith("N_").to_numpy()], axis=0)
    return float(totals[0] / totals.sum()) if totals.any() else np.nan


def _choose_strand(shares: pd.Series) -> tuple[str, pd.Series | None, Note]:
    """Choose one of STAR's columns for all samples. Where they disagree, give each one's own."""
    own = pd.Series("unstranded", shares.index)
    own[shares >= STRANDED_SHARE] = "forward"
    own[shares <= 1 - STRANDED_SHARE] = "reverse"
    seen = own[shares.notna()]
    if seen.nunique() > 1:
        kinds = "; ".join(f"{kind}: {listing(of.index, 3)}" for kind, of in seen.groupby(seen))
        message = (
            f"The libraries differ in strandedness ({kinds}), so STAR's unstranded counts were "
            "read for all. They were probably made with different kits: give --block "
            "library_strand."
        )
        return "unstranded", own, UNLIKE_SOURCES.doubt(message, remedy="--block library_strand")
    strand = seen.iloc[0] if len(seen) else "unstranded"
    message = (
        f"STAR's {strand} counts were read, as the forward strand has {shares.min():.0%} to "
        f"{shares.max():.0%} of each sample's reads in genes."
    )
    return strand, None, Note("info", message)


def _require_same_features(table: Alignment, paths: Sequence[Path]) -> None:
    """Refuse files that differ in their features, as one reference gives every file the same."""
    for position, path in enumerate([] if table.identical else paths):
        if (lacking := table.rows(position) == ABSENT).any():
            feature = int(lacking.argmax())
            other = next(p for i, p in enumerate(paths) if table.rows(i)[feature] != ABSENT)
            raise InputError(
                f"{path} lacks {lacking.sum():,} of the {len(lacking):,} features, such as "
                f"'{table.features['feature'][feature]}', which {other} has. It is cut short, or "
                "was made with another reference. Quantify it again, or put each reference's "
                "files in a folder of their own and give those folders together."
            )


def read_sample_files(paths: Sequence[Path], quantifier: Quantifier, request: Request) -> Source:
    """Read one program's files as a matrix, with a column of counts from each."""
    check_limits(n_samples=len(paths))
    samples = _sample_names(paths, quantifier, request)
    labels, column = no_labels(len(samples)), quantifier.counts[0]
    message = (
        f"Read {quantifier.name}'s {quantifier.values} for each {quantifier.unit} from "
        f"{len(paths):,} file(s), and named the samples after them: {short_names(paths)[0]} is "
        f"'{samples[0]}'."
    )
    notes = [Note("info", message)]
    if len(quantifier.counts) == len(STRANDS):
        shares = pd.Series([_forward_share(path, quantifier, request) for path in paths], samples)
        strand, each, note = _choose_strand(shares)
        column = quantifier.counts[STRANDS.index(strand)]
        notes.append(note)
        if each is not None:
            labels["library_strand"] = each.to_numpy()
    table = Alignment(request.scratch)
    columns = [column] if len(quantifier.counts) == len(STRANDS) else list(quantifier.counts)
    has_lengths = quantifier.length is not None and request.settings.lengths == "auto"
    if quantifier.length is not None and has_lengths:
        columns.insert(0, quantifier.length)
    for path in paths:
        table.add(path, _counts(path, columns, request, notes).slabs())
    if quantifier.absent is None:
        _require_same_features(table, paths)
    return Source(
        f"one {quantifier.name} file for each sample",
        FEATURES_AS_ROWS,
        samples,
        labels,
        partial(table.slabs, np.nan if quantifier.absent is None else quantifier.absent),
        len(table.features),
        quantifier.kind,
        list(dict.fromkeys(notes)),
        has_lengths=has_lengths,
    )


def _refuse_too_many(example: Path, quantifier: Quantifier, files: list[Path]) -> None:
    """Count the files that are named like one sample's, since opening them all takes minutes."""
    if quantifier.names_its_file(example):
        alike = list(filter(quantifier.names_its_file, files))
    else:
        alike = [path for path in files if path.suffix == example.suffix]
    try:
        check_limits(n_samples=len(alike))
    except InputError as error:
        raise InputError(f"{example} and its like: {error}") from None


def recognised(given: Path, request: Request) -> dict[Path, Quantifier | None]:
    """Say of a file, or of each in a folder, which program's per-sample file it is, if any."""
    if not given.is_dir():
        return {given: quantifier_of(given, request)}
    settings = request.settings
    named = (settings.samples, *settings.gene_set_files, settings.annotation, settings.tx2gene)
    others = {path.resolve() for path in named if path}
    files = [path for path in files_in(given) if path.resolve() not in others]
    found: dict[Path, Quantifier | None] = {}
    for path in files:
        if (quantifier := quantifier_of(path, request)) and quantifier not in found.values():
            _refuse_too_many(path, quantifier, files)
        found[path] = quantifier
    return found


def commonest(found: dict[Path, Quantifier | None], request: Request) -> Quantifier | None:
    """Choose the kind of file that there is most of. Genes win a tie, except under tx2gene."""
    counts, unit = Counter(found.values()), "gene" if request.genes is None else "transcript"
    present = (known for known in QUANTIFIERS if counts[known])
    return max(present, key=lambda known: (counts[known], known.unit == unit), default=None)


def _passed_over(found: dict[Path, Quantifier | None], quantifier: Quantifier) -> list[Note]:
    """Record the files that are not read, with a warning for those that may be samples."""
    chosen = [path for path in found if found[path] is quantifier]
    folders, suffixes = {path.parent for path in chosen}, {path.suffix for path in chosen}
    doubtful, harmless = list[str](), list[str]()
    for (path, own), name in zip(found.items(), short_names(list(found)), strict=True):
        if own is quantifier:
            continue
        # salmon's own side tables can look like HTSeq's, whose files have no fixed name.
        stands_alone = own is not None and own.own_name and path.parent not in folders
        named_alike = not quantifier.own_name and path.suffix in suffixes
        (doubtful if stands_alone or named_alike else harmless).append(name)
    notes: list[Note] = []
    if doubtful:
        message = (
            f"Not read, as they are not {quantifier.name}'s {quantifier.unit} counts: "
            f"{listing(doubtful, 3)}. If they are samples, quantify them as the others were."
        )
        notes.append(SAMPLES_NOT_FOUND.doubt(message))
    if harmless:
        notes.append(Note("info", f"Other files were not read: {listing(harmless, 3)}."))
    return notes


def read_found(found: dict[Path, Quantifier | None], request: Request) -> Source:
    """Read the commonest kind among these files, and record the files that are passed over."""
    if (quantifier := commonest(found, request)) is None:
        raise InputError(
            f"{request.path}: the folder holds no per-sample files from {_PROGRAMS}. If it holds "
            "matrices, name the files themselves."
        )
    for path, own in found.items():
        if own is None and quantifier.own_name and quantifier.names_its_file(path):
            raise InputError(
                f"{path}: this is named like {quantifier.name}'s output, but lacks its columns. "
                "Replace it, or move it out of the folder."
            )
    chosen = [path for path, own in found.items() if own is quantifier]
    source = read_sample_files(chosen, quantifier, request)
    source.notes += _passed_over(found, quantifier)
    return source


def read_lone_file(grid: Grid, request: Request) -> Source | None:
    """Read one sample's file, whose lengths and TPM must not pass for samples, or return None."""
    found = recognise(grid)
    if found is None or not found[0].own_name:
        return None
    return read_sample_files([grid.path], found[0], request)
