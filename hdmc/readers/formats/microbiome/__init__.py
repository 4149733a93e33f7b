"""Tables of taxa, and of their genes and pathways."""

from hdmc.readers.formats.microbiome import biom, mothur, profilers, qiime
from hdmc.readers.recognition import ByBytes, ByHeader, ByOpening, Format

_BIOM_KEYS = rb"id|format\w*|type|generated_by|date|rows|columns|matrix_\w+|shape|data|comment"

FORMATS: list[Format] = [
    # A zip file whose first member lies in a folder that is named by a UUID
    ByBytes(rb"PK\x03\x04.{26}[0-9a-f-]{36}/", qiime.read_artifact),
    ByBytes(rb"\x89HDF", biom.read_hdf5),
    ByBytes(rb'(\xef\xbb\xbf)?\s*\{\s*"(%b)"\s*:' % _BIOM_KEYS, biom.read_json),
    ByOpening(profilers.HUMANN_HEADER, profilers.read_humann, either_end=True),
    ByOpening("#Compressed Format", mothur.refuse_compressed),
    ByHeader(profilers.read_metaphlan, "cladename"),
    ByHeader(profilers.read_bracken, "name taxonomyid taxonomylvl"),
    ByHeader(mothur.read_shared, "group numotus", first="label"),
    ByHeader(mothur.read_counts, first="representativesequence"),
    ByHeader(mothur.read_summary, "rankid", first="taxlevel"),
    ByHeader(qiime.read_level_table, first="index|sampleid"),
    ByHeader(qiime.read_converted),
]
