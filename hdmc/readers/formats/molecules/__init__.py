"""Tables of proteins, metabolites and assay panels."""

from hdmc.readers.formats.molecules import (
    mwtab,
    mztab,
    nanostring,
    olink,
    panels,
    peak_tables,
    perseus,
    reports,
    spectronaut,
)
from hdmc.readers.formats.molecules import protein_tables as proteins
from hdmc.readers.recognition import ByBytes, ByHeader, ByOpening, Format, refusing

_UNREAD: list[Format] = [
    ByHeader(
        refusing("MaxQuant's evidence or msms table", "Give proteinGroups.txt or peptides.txt."),
        needs=("rawfile", "modifiedsequence", "proteingroupids"),
    ),
    ByHeader(
        refusing("FragPipe's table of spectra", "Give combined_protein.tsv, or a TMT report."),
        needs=("spectrum", "peptide", "hyperscore"),
    ),
    ByHeader(
        refusing("Proteome Discoverer's table of spectra", "Export its Proteins table."),
        needs=("spectrumfile", "firstscan|psmambiguity", "(master)?protein(group)?accessions"),
    ),
    ByHeader(
        refusing("GeoMx's table of segments", "Give --worksheet TargetCountMatrix."),
        needs=("segmentdisplayname", "roilabel"),
    ),
    ByHeader(
        refusing("GeoMx's table of probes", "Export the TargetCountMatrix, after probe QC."),
        needs=("probedisplayname", "targetname"),
    ),
    ByBytes(
        rb"(\xef\xbb\xbf)?<Header>[\s,]+FileVersion",
        refusing("one sample's NanoString RCC file", "Export all samples as a table from nSolver."),
    ),
    ByBytes(
        rb'\s*\{\s*"METABOLOMICS WORKBENCH"',
        refusing("mwTab as JSON", "Download the analysis as mwTab text."),
    ),
]
_SPECTRONAUT_VALUES = r".+(pg|pep|eg)(ms[12]|total)?quantity(settings)?"
_FRAGPIPE_VALUES = ".+(intensity|spectralcount)"
_DISCOVERER_SIGNS = r"checked|sumpepscore|proteinfdrconfidence.*|abundances?(normalized)?f\d+.*"

# Metabolon's worksheets in which gaps were filled, or that follow from those
DERIVED_WORKSHEETS = r"ScaledImp|Batch-norm Imputed Data|Log Transformed Data|.*-normalized Data"

FORMATS: list[Format] = [
    *_UNREAD,
    ByOpening("#METABOLOMICS WORKBENCH", mwtab.read_mwtab),
    ByBytes(mztab.OPENING, mztab.read_mztab),
    ByOpening(r"\^HEADER$", panels.read_adat),
    ByOpening(perseus.OPENING, perseus.read_perseus),
    ByHeader(panels.SOMASCAN.read, needs=("sampleid", r"seq\d{5,}")),
    ByHeader(panels.BIOCRATES.read, needs=("samplebarcode", "sampletype")),
    ByHeader(panels.NIGHTINGALE.read, needs=("sampleid", "xxlvldlp|remnantc")),
    ByHeader(peak_tables.COMPOUND_DISCOVERER.read, needs=("rtmin", r"(norm)?area.+f\d+")),
    ByHeader(peak_tables.METABOLON.read, needs=("(bio)?chemical(name)?", "superpathway")),
    ByHeader(
        peak_tables.PROGENESIS.read,
        needs=("compound|accession", "anovap|maxfoldchange|chromatographicpeakwidthmin"),
    ),
    ByHeader(
        peak_tables.read_msdial,
        first="alignmentid",
        needs=("msmsspectrum|eispectrum|spectrumreferencefilename",),
    ),
    ByHeader(
        reports.read_skyline,
        needs=(reports.SKYLINE_MOLECULES, "replicate(name)?", "(normalized|total)?area"),
    ),
    ByHeader(
        reports.SKYLINE_PIVOT.read,
        needs=(reports.SKYLINE_MOLECULES, reports.SKYLINE_LISTS, "precursormz", ".+area"),
    ),
    ByHeader(reports.read_diann, needs=("precursorid|precursorquantity", "proteingroup")),
    ByOpening(r"Olink ?ID$", olink.read_wide),
    ByHeader(olink.read_long, needs=("sampleid", "olinkid", "npx|quantifiedvalue")),
    ByHeader(proteins.read_maxquant, needs=("(majority)?proteinids",), lacks=("proteingroup",)),
    ByHeader(
        proteins.MAXQUANT_PEPTIDES.read,
        needs=("sequence", "leadingrazorprotein", "(lfq|reporter)?intensity.*"),
    ),
    ByHeader(
        proteins.MAXQUANT_SITES.read,
        needs=("positionswithinproteins", "localizationprob", "position", "intensity.*"),
    ),
    ByHeader(proteins.FRAGPIPE_TMT.read, needs=("index", "referenceintensity|maxpepprob")),
    ByHeader(
        proteins.FRAGPIPE_PEPTIDES.read,
        needs=("(peptide)?sequence", "proteinid", "entryname|prevaa", _FRAGPIPE_VALUES),
    ),
    ByHeader(
        proteins.FRAGPIPE_PROTEINS.read,
        needs=("protein", "proteinid|proteinprobability", _FRAGPIPE_VALUES),
    ),
    ByHeader(
        proteins.DIANN_PROTEINS.read,
        first="proteingroup",
        needs=("|".join(proteins.DIANN_COLUMNS),),
    ),
    ByHeader(
        proteins.DIANN_GENES.read,
        first="genes",
        needs=("n(proteotypic)?sequences|.+(raw|mzml|wiff|dia)",),
    ),
    ByHeader(spectronaut.read_report, needs=("r(filename|label)", "pg.+")),
    ByHeader(spectronaut.PRECURSOR_PIVOT.read, needs=(_SPECTRONAUT_VALUES,)),
    ByHeader(spectronaut.PEPTIDE_PIVOT.read, needs=(_SPECTRONAUT_VALUES,)),
    ByHeader(spectronaut.PROTEIN_PIVOT.read, needs=(_SPECTRONAUT_VALUES,)),
    ByHeader(proteins.DISCOVERER.read, needs=("accession", _DISCOVERER_SIGNS)),
    ByHeader(
        proteins.DISCOVERER_PEPTIDES.read, needs=("masterproteinaccessions", _DISCOVERER_SIGNS)
    ),
    ByHeader(nanostring.NCOUNTER.read, needs=("codeclass|classname", "codeclass|probename")),
    ByHeader(nanostring.read_geomx, first="targetname"),
    ByHeader(
        peak_tables.MZMINE.read,
        needs=("rowid|rowmz|mz", ".+peak(area|height)|datafile.+(area|height)"),
    ),
]
