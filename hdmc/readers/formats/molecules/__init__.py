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
        "rawfile modifiedsequence proteingroupids",
    ),
    ByHeader(
        refusing("FragPipe's table of spectra", "Give combined_protein.tsv, or a TMT report."),
        "spectrum peptide hyperscore",
    ),
    ByHeader(
        refusing("Proteome Discoverer's table of spectra", "Export its Proteins table."),
        "spectrumfile firstscan|psmambiguity (master)?protein(group)?accessions",
    ),
    ByHeader(
        refusing("GeoMx's table of segments", "Give --worksheet TargetCountMatrix."),
        "segmentdisplayname roilabel",
    ),
    ByHeader(
        refusing("GeoMx's table of probes", "Export the TargetCountMatrix, after probe QC."),
        "probedisplayname targetname",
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
    ByHeader(panels.SOMASCAN.read, r"sampleid seq\d{5,}"),
    ByHeader(panels.BIOCRATES.read, "samplebarcode sampletype"),
    ByHeader(panels.NIGHTINGALE.read, "sampleid xxlvldlp|remnantc"),
    ByHeader(peak_tables.COMPOUND_DISCOVERER.read, r"rtmin (norm)?area.+f\d+"),
    ByHeader(peak_tables.METABOLON.read, "(bio)?chemical(name)? superpathway"),
    ByHeader(
        peak_tables.PROGENESIS.read,
        "compound|accession anovap|maxfoldchange|chromatographicpeakwidthmin",
    ),
    ByHeader(
        peak_tables.read_msdial,
        "msmsspectrum|eispectrum|spectrumreferencefilename",
        first="alignmentid",
    ),
    ByHeader(
        reports.read_skyline,
        f"{reports.SKYLINE_MOLECULES} replicate(name)? (normalized|total)?area",
    ),
    ByHeader(
        reports.SKYLINE_PIVOT.read,
        f"{reports.SKYLINE_MOLECULES} {reports.SKYLINE_LISTS} precursormz .+area",
    ),
    ByHeader(reports.read_diann, "precursorid|precursorquantity proteingroup"),
    ByOpening(r"Olink ?ID$", olink.read_wide),
    ByHeader(olink.read_long, "sampleid olinkid npx|quantifiedvalue"),
    ByHeader(proteins.read_maxquant, "(majority)?proteinids", lacks="proteingroup"),
    ByHeader(
        proteins.MAXQUANT_PEPTIDES.read, "sequence leadingrazorprotein (lfq|reporter)?intensity.*"
    ),
    ByHeader(
        proteins.MAXQUANT_SITES.read,
        "positionswithinproteins localizationprob position intensity.*",
    ),
    ByHeader(proteins.FRAGPIPE_TMT.read, "index referenceintensity|maxpepprob"),
    ByHeader(
        proteins.FRAGPIPE_PEPTIDES.read,
        f"(peptide)?sequence proteinid entryname|prevaa {_FRAGPIPE_VALUES}",
    ),
    ByHeader(
        proteins.FRAGPIPE_PROTEINS.read, f"protein proteinid|proteinprobability {_FRAGPIPE_VALUES}"
    ),
    ByHeader(proteins.DIANN_PROTEINS.read, "|".join(proteins.DIANN_COLUMNS), first="proteingroup"),
    ByHeader(
        proteins.DIANN_GENES.read, "n(proteotypic)?sequences|.+(raw|mzml|wiff|dia)", first="genes"
    ),
    ByHeader(spectronaut.read_report, "r(filename|label) pg.+"),
    ByHeader(spectronaut.PRECURSOR_PIVOT.read, _SPECTRONAUT_VALUES),
    ByHeader(spectronaut.PEPTIDE_PIVOT.read, _SPECTRONAUT_VALUES),
    ByHeader(spectronaut.PROTEIN_PIVOT.read, _SPECTRONAUT_VALUES),
    ByHeader(proteins.DISCOVERER.read, f"accession {_DISCOVERER_SIGNS}"),
    ByHeader(proteins.DISCOVERER_PEPTIDES.read, f"masterproteinaccessions {_DISCOVERER_SIGNS}"),
    ByHeader(nanostring.NCOUNTER.read, "codeclass|classname codeclass|probename"),
    ByHeader(nanostring.read_geomx, first="targetname"),
    ByHeader(peak_tables.MZMINE.read, "rowid|rowmz|mz .+peak(area|height)|datafile.+(area|height)"),
]
