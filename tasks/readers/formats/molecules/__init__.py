"""Tables of proteins, metabolites and assay panels."""

from hdmc.tasks.readers.formats.molecules.protein_tables import read_diann, read_maxquant
from hdmc.tasks.readers.recognition import ByHeader, Format

FORMATS: list[Format] = [
    ByHeader("MaxQuant", read_maxquant, needs=("(majority)?proteinids",), lacks=("proteingroup",)),
    ByHeader("DIA-NN", read_diann, first="proteingroup"),
]
