"""Tables of proteins, metabolites and assay panels."""

from collections.abc import Callable
from typing import NoReturn

from hdmc.readers.formats.molecules import (
    mwtab,
    nanostring,
    olink,
    peak_tables,
    spectronaut,
)
from hdmc.readers.formats.molecules import protein_tables as proteins
from hdmc.readers.recognition import ByBytes, ByHeader, ByOpening, Format
from hdmc.readers.source import Request
from hdmc_core import InputError


def _unread(what: str, advice: str) -> Callable[..., NoReturn]:
    """A reader that names its format, and says what to give instead."""

    def refuse(*arguments: object) -> NoReturn:
        request = next(argument for argument in arguments if isinstance(argument, Request))
        raise InputError(f"{request.path}: this is {what}. {advice}")

    return refuse


_UNREAD: list[Format] = [
    ByHeader(
        "DIA-NN precursors",
        _unread("DIA-NN's table of precursors", "Give its pg_matrix file."),
        needs=("precursorid|precursorquantity", "proteingroup"),
    ),
    ByHeader(
        "MaxQuant evidence",
        _unread("MaxQuant's evidence or msms table", "Give proteinGroups.txt or peptides.txt."),
        needs=("rawfile", "modifiedsequence", "proteingroupids"),
    ),
    ByHeader(
        "FragPipe PSMs",
        _unread("FragPipe's table of spectra", "Give combined_protein.tsv, or a TMT report."),
        needs=("spectrum", "peptide", "hyperscore"),
    ),
    ByHeader(
        "Proteome Discoverer PSMs",
        _unread("Proteome Discoverer's table of spectra", "Export its Proteins table."),
        needs=("spectrumfile", "firstscan|psmambiguity", "(master)?protein(group)?accessions"),
    ),
    ByHeader(
        "GeoMx segments",
        _unread("GeoMx's table of segments", "Give --worksheet TargetCountMatrix."),
        needs=("segmentdisplayname", "roilabel"),
    ),
    ByHeader(
        "GeoMx probes",
        _unread("GeoMx's table of probes", "Export the TargetCountMatrix, after probe QC."),
        needs=("probedisplayname", "targetname"),
    ),
    ByBytes(
        "NanoString RCC",
        rb"(\xef\xbb\xbf)?<Header>[\s,]+FileVersion",
        _unread("one sample's NanoString RCC file", "Export all samples as a table from nSolver."),
    ),
    ByBytes(
        "mwTab as JSON",
        rb'\s*\{\s*"METABOLOMICS WORKBENCH"',
        _unread("mwTab as JSON", "Download the analysis as mwTab text."),
    ),
    ByBytes(
        "mzTab",
        rb"(COM\t[^\n]*\n|\s)*MTD\tmzTab-version",
        _unread("mzTab", "Save its PRT or SML rows as a table of ids and abundance columns."),
    ),
    ByBytes(
        "SomaScan ADAT",
        rb"(!Checksum[^\n]*\n)?\^HEADER",
        _unread("a SomaScan ADAT file", "Save it as CSV, with SomaDataIO's read_adat in R."),
    ),
]
_SPECTRONAUT_VALUES = r".+(pg|pep|eg)(ms[12]|total)?quantity(settings)?"
_FRAGPIPE_VALUES = ".+(intensity|spectralcount)"
_DISCOVERER_SIGNS = r"checked|sumpepscore|proteinfdrconfidence.*|abundances?(normalized)?f\d+.*"

FORMATS: list[Format] = [
    *_UNREAD,
    ByOpening("mwTab", "#METABOLOMICS WORKBENCH", mwtab.read_mwtab),
    ByOpening("MS-DIAL", r"Alignment[ ._]ID$", peak_tables.read_msdial),
    ByOpening("Olink wide", r"Olink ?ID$", olink.read_wide),
    ByHeader("Olink long", olink.read_long, needs=("sampleid", "olinkid", "npx|quantifiedvalue")),
    ByHeader(
        "MaxQuant proteinGroups",
        proteins.read_maxquant,
        needs=("(majority)?proteinids",),
        lacks=("proteingroup",),
    ),
    ByHeader(
        "MaxQuant peptides",
        proteins.MAXQUANT_PEPTIDES.read,
        needs=("sequence", "leadingrazorprotein", "(lfq|reporter)?intensity.*"),
    ),
    ByHeader(
        "MaxQuant sites",
        proteins.MAXQUANT_SITES.read,
        needs=("positionswithinproteins", "localizationprob", "position", "intensity.*"),
    ),
    ByHeader(
        "FragPipe TMT report",
        proteins.FRAGPIPE_TMT.read,
        needs=("index", "referenceintensity|maxpepprob"),
    ),
    ByHeader(
        "FragPipe combined_peptide",
        proteins.FRAGPIPE_PEPTIDES.read,
        needs=("(peptide)?sequence", "proteinid", "entryname|prevaa", _FRAGPIPE_VALUES),
    ),
    ByHeader(
        "FragPipe combined_protein",
        proteins.FRAGPIPE_PROTEINS.read,
        needs=("protein", "proteinid|proteinprobability", _FRAGPIPE_VALUES),
    ),
    ByHeader(
        "DIA-NN pg_matrix",
        proteins.DIANN_PROTEINS.read,
        first="proteingroup",
        needs=("|".join(proteins.DIANN_COLUMNS),),
    ),
    ByHeader(
        "DIA-NN gene matrix",
        proteins.DIANN_GENES.read,
        first="genes",
        needs=("n(proteotypic)?sequences|.+(raw|mzml|wiff|dia)",),
    ),
    ByHeader("Spectronaut report", spectronaut.read_report, needs=("r(filename|label)", "pg.+")),
    ByHeader(
        "Spectronaut precursor pivot",
        spectronaut.PRECURSOR_PIVOT.read,
        needs=(_SPECTRONAUT_VALUES,),
    ),
    ByHeader(
        "Spectronaut peptide pivot", spectronaut.PEPTIDE_PIVOT.read, needs=(_SPECTRONAUT_VALUES,)
    ),
    ByHeader("Spectronaut pivot", spectronaut.PROTEIN_PIVOT.read, needs=(_SPECTRONAUT_VALUES,)),
    ByHeader(
        "Proteome Discoverer",
        proteins.DISCOVERER.read,
        needs=("accession", _DISCOVERER_SIGNS),
    ),
    ByHeader(
        "Proteome Discoverer peptides",
        proteins.DISCOVERER_PEPTIDES.read,
        needs=("masterproteinaccessions", _DISCOVERER_SIGNS),
    ),
    ByHeader(
        "NanoString nCounter",
        nanostring.NCOUNTER.read,
        needs=("codeclass|classname", "codeclass|probename"),
    ),
    ByHeader("NanoString GeoMx", nanostring.read_geomx, first="targetname"),
    ByHeader(
        "MZmine",
        peak_tables.MZMINE.read,
        needs=("rowid|rowmz|mz", ".+peak(area|height)|datafile.+(area|height)"),
    ),
]
