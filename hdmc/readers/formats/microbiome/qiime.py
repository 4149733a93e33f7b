"""QIIME 2's artifacts, its feature tables as text, and the level tables of its bar plots."""

import re
import shutil
import tempfile
import zipfile
import zlib
from dataclasses import replace

from hdmc.readers.checks import NOT_RAW_COUNTS
from hdmc.readers.formats.microbiome.biom import biom_source, load_hdf5
from hdmc.readers.grids.decoding import MAX_WHOLE_BYTES
from hdmc.readers.header import Header, features_as_rows, samples_as_rows
from hdmc.readers.source import Request, Source
from hdmc_core import InputError

_TAXON = re.compile(r"[a-z]__|D_\d+__|Unassigned$|.*;")
# The type is on the second line of metadata.yaml.
METADATA_BYTES = 4096
_NO_READS = r"FeatureTable\[(PresenceAbsence|PercentileNormalized|Balance|Design)\]"


def read_artifact(request: Request) -> Source | None:
    """Read the feature table in a .qza, or name what the archive holds instead."""
    path = request.path
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryFile(dir=request.scratch) as copy:
            members = {member.filename.partition("/")[2]: member for member in archive.infolist()}
            if "metadata.yaml" not in members:
                return None
            with archive.open(members["metadata.yaml"]) as file:
                metadata = file.read(METADATA_BYTES).decode(errors="replace")
            if not (member := members.get("data/feature-table.biom")):
                stated = re.search(r"^type: *(.+)", metadata, re.MULTILINE)
                raise InputError(
                    f"{path}: this QIIME 2 archive holds a {stated[1] if stated else 'result'}, "
                    "not a feature table. Give the FeatureTable[Frequency] artifact, or the CSV "
                    "file that a bar plot exports."
                )
            if member.file_size > MAX_WHOLE_BYTES:
                raise InputError(
                    f"{path}: its table unpacks to more than {MAX_WHOLE_BYTES >> 30} GB. "
                    "Make it smaller with `qiime feature-table filter-features`."
                )
            with archive.open(member) as file:
                shutil.copyfileobj(file, copy)
            table = load_hdf5(copy, path)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        table = None
    if table is None:
        raise InputError(f"{path}: this QIIME 2 archive is damaged or cut short. Copy it again.")
    source = biom_source(table, request, "QIIME 2 artifact")
    if kind := re.search(_NO_READS, metadata):
        message = (
            f"This is a {kind[0]}, and holds no reads, so its values are compared as they are. "
            "For abundances, give the FeatureTable[Frequency] that it was made from."
        )
        return replace(source, kind="logged", notes=[*source.notes, NOT_RAW_COUNTS.doubt(message)])
    return source


def read_level_table(header: Header, request: Request) -> Source | None:
    """Read a row for each sample, which has its taxa and then all of its metadata."""
    taxa = [i for i, name in enumerate(header.names) if i and _TAXON.match(name)]
    if taxa[:2] != [1, 2] or request.settings.orientation != "auto" or request.settings.keep_all:
        return None
    # A run that kept every column needs them from its new batches too.
    known = [i for i, name in enumerate(header.names) if name in request.known_features]
    numbers = sorted({*taxa, *known} - {0})
    text = sorted(set(range(len(header.names))) - set(numbers))
    if text[1:]:
        header.note(f"The columns {header.named(text[1:])} are no taxa, so they are labels.")
    source = samples_as_rows(header, request, text=text, numbers=numbers, ids=0)
    return replace(source, format="QIIME level table", kind="microbiome")


def read_converted(header: Header, request: Request) -> Source | None:
    """Read a feature table as `biom convert --to-tsv` writes it."""
    announced = "constructed from biom" in header.grid.head[0].cells[0].lower()
    has_ids = header.keys[0] in ("otuid", "asvid") or header.names[0].lower() == "#feature id"
    if not (announced or has_ids):
        return None
    text = [0, *header.find("taxonomy", "taxon", "consensuslineage", "confidence", "sequence")]
    format = "QIIME/BIOM table"
    return features_as_rows(header, request, text=text, format=format, kind="microbiome")
