"""The merged tables of MetaPhlAn, HUMAnN and Bracken. `screening.ranks` chooses their rows."""

import re

from hdmc.readers.grids.grid import Grid, Row
from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.recognition import OPENING_ROWS
from hdmc.readers.source import Request, Source
from hdmc_core import InputError, Note

# The header looks like a comment. From version 4 on, it goes on to give the version and the unit.
HUMANN_HEADER = r"# ?(Gene Family|Pathway|Reaction)( HUMAnN.*)?$"
_HUMANN_SUFFIX = r"(?i)[_ ](Abundance|Coverage)([-.](RPKs|CPM|RELAB))*$"
_METAPHLAN_SUFFIX = r"([._](metaphlan\d?|profile|bugs_list))+$"
_BRACKEN_SUFFIX = r"(?i)([._]bracken\w*?)?(\.(tsv|txt|out))?[_ ]num$"
_BRACKEN_READS = r"(?i)[_ ]num$"


def _sample_names(header: Header, request: Request, numbers: list[int], *ends: str) -> list[str]:
    """The columns' names without one of these `ends`, or whole: whichever the sheet has."""
    whole = [header.names[i] for i in numbers]
    spellings = [[re.sub(end, "", name) for name in whole] for end in ends]
    usable = [names for names in spellings if len(set(names)) == len(names)]
    return max([*usable, whole], key=request.matches)


def _one_sample(header: Header, producer: str, script: str) -> InputError:
    return InputError(
        f"{header.grid.path}: this is {producer}'s output for one sample. Merge all the samples' "
        f"files with {script}, and give that table."
    )


def read_metaphlan(header: Header, request: Request) -> Source | None:
    """Read what merge_metaphlan_tables.py writes."""
    if header.find("relativeabundance"):
        raise _one_sample(header, "MetaPhlAn", "merge_metaphlan_tables.py")
    if not header.rows:
        return None
    described = [*header.find("cladename"), *header.find("ncbitaxid", "cladetaxid")]
    text, numbers = header.split(described, request)
    return features_as_rows(
        header,
        request,
        text=text,
        numbers=numbers,
        format="MetaPhlAn",
        kind="microbiome",
        samples=_sample_names(header, request, numbers, _METAPHLAN_SUFFIX),
    )


def _id_columns(row: Row) -> list[int]:
    return [i for i in (0, row.extent - 1) if re.match(HUMANN_HEADER, row.cell(i), re.IGNORECASE)]


def read_humann(grid: Grid, request: Request) -> Source | None:
    """Read what humann_join_tables writes."""
    headers = [
        position
        for position, row in enumerate(grid.head[:OPENING_ROWS])
        if row.extent > 1 and _id_columns(row)
    ]
    if not headers:
        return None
    header = Header.below(grid, headers[0])
    if len(header.names) == 2:
        raise _one_sample(header, "HUMAnN", "humann_join_tables")
    text, numbers = header.split(_id_columns(grid.head[headers[0]])[:1], request)
    # A coverage is a confidence from 0 to 1, and no share of the sample.
    coverage = header.names[numbers[-1]].endswith("_Coverage")
    return features_as_rows(
        header,
        request,
        text=text,
        numbers=numbers,
        format="HUMAnN",
        kind="" if coverage else "microbiome",
        samples=_sample_names(header, request, numbers, _HUMANN_SUFFIX),
    )


def read_bracken(header: Header, request: Request) -> Source | None:
    """Read what combine_bracken_outputs.py writes: each sample as reads, and as a fraction."""
    if header.find("newestreads"):
        raise InputError(
            f"{header.grid.path}: this is Bracken's output for one sample. Give the folder that "
            "holds all the samples' files, or the table of combine_bracken_outputs.py."
        )
    numbers = [i for i, name in enumerate(header.names) if re.search(_BRACKEN_READS, name)]
    if not numbers:
        return None
    message = "The '_num' columns were read as the samples; the '_frac' columns repeat them."
    header.notes.append(Note("info", message))
    return features_as_rows(
        header,
        request,
        text=[*header.find("name"), *header.find("taxonomyid", "taxonomylvl")],
        numbers=numbers,
        format="Bracken",
        kind="microbiome",
        samples=_sample_names(header, request, numbers, _BRACKEN_SUFFIX, _BRACKEN_READS),
    )
