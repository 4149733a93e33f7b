"""Tables of taxa, and of their genes and pathways."""

from hdmc.tasks.readers.formats.microbiome.biom_table import read_biom
from hdmc.tasks.readers.recognition import ByHeader, Format

FORMATS: list[Format] = [ByHeader("QIIME/BIOM table", read_biom)]
