"""The merged tables of MetaPhlAn, HUMAnN and Bracken. `screening.ranks` chooses their rows."""

import re
from dataclasses import replace

from hdmc.readers.grids.grid import Grid, Row
from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.recognition import OPENING_ROWS
from hdmc.readers.source import Request, Source
from hdmc_core import InputError

# The header looks like a comment. From version 4 on, it goes on to give the version and the unit.
HUMANN_HEADER = r"# ?(Gene Family|Pathway|Reaction)( HUMAnN.*)?$"
_BRACKEN_READS = r"(?i)[_ ]num$"
_ENDINGS = {
    "HUMAnN": [r"(?i)[_ ](Abundance|Coverage)([-.](RPKs|CPM|RELAB))*$"],
    "MetaPhlAn": [r"([._](metaphlan\d?|profile|bugs_list))+$"],
    "Bracken": [r"(?i)([._]bracken\w*?)?(\.(tsv|txt|out))?[_ ]num$", _BRACKEN_READS],
}


def _read_merged(
    header: Header, request: Request, text: list[int], numbers: list[int], format: str
) -> Source:
    """Name the samples without an ending that the producer adds, or whole, as the sheet does."""
    whole = header.names_of(numbers)
    spellings = [[re.sub(end, "", name) for name in whole] for end in _ENDINGS[format]]
    usable = [names for names in spellings if len(set(names)) == len(names)]
    samples = max([*usable, whole], key=request.matches)
    source = features_as_rows(header, request, text=text, numbers=numbers, samples=samples)
    return replace(source, format=format, kind="microbiome")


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
    return _read_merged(header, request, *header.split(described, request), "MetaPhlAn")


def _id_columns(row: Row) -> list[int]:
    return [i for i in (0, row.extent - 1) if re.match(HUMANN_HEADER, row.cell(i), re.IGNORECASE)]


def read_humann(grid: Grid, request: Request) -> Source | None:
    """Read what humann_join_tables writes."""
    top = enumerate(grid.head[:OPENING_ROWS])
    headers = [position for position, row in top if row.extent > 1 and _id_columns(row)]
    if not headers:
        return None
    header = Header.below(grid, headers[0])
    if len(header.names) == 2:
        raise _one_sample(header, "HUMAnN", "humann_join_tables")
    text, numbers = header.split(_id_columns(grid.head[headers[0]])[:1], request)
    source = _read_merged(header, request, text, numbers, "HUMAnN")
    # A coverage is a confidence from 0 to 1, and no share of the sample.
    return replace(source, kind="") if header.names[numbers[-1]].endswith("_Coverage") else source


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
    header.note("The '_num' columns were read as the samples; the '_frac' columns repeat them.")
    text = [*header.find("name"), *header.find("taxonomyid", "taxonomylvl")]
    return _read_merged(header, request, text, numbers, "Bracken")
