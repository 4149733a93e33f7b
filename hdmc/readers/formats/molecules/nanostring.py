"""NanoString's tables of counts: nCounter's from nSolver, and GeoMx's from its analysis suite."""

import re

from hdmc.readers.formats.molecules.wide import BARE, Mark, WideFormat
from hdmc.readers.header import Header
from hdmc.readers.source import Request, Source

# Housekeeping probes measure real genes, and stay.
_CONTROL_CLASSES = r"(?i)positive|negative|spike|ligation|binding|purification|protein_neg"

NCOUNTER = WideFormat(
    "NanoString nCounter",
    "counts",
    ids=("probename", "name", "genename"),
    quantities=(BARE,),
    annotations=("codeclass", "classname", "accession"),
    own="annotation|(ns)?probeid|analytetype|species(name)?|targetsequence|comments?|.*flag"
    "|x?samples(above|below)threshold|(avg|average|min|max|median)count|x?cv|st(d)?dev.*",
    marks=(Mark("codeclass|classname", _CONTROL_CLASSES, "a control probe"),),
    may_be_logged=True,
)
GEOMX = WideFormat(
    "NanoString GeoMx",
    "counts",
    ids=("targetname",),
    quantities=(BARE,),
    marks=(Mark("feature", r"(?i)neg(ative)?.?probe|(Ms|Rb|Rt) IgG|HYB-", "a control probe"),),
    may_be_logged=True,
)


def read_geomx(header: Header, request: Request) -> Source | None:
    """qPCR tables have a 'Target Name' too, but GeoMx names samples 'scan | region | segment'."""
    has_segments = any(re.match(r".+\|.+\||DSP\W\d", name) for name in header.names)
    return GEOMX.read(header, request) if has_segments else None
