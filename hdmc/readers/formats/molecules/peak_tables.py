"""Aligned peaks from MZmine, Compound Discoverer, Progenesis, Metabolon and MS-DIAL."""

from hdmc.readers.formats.molecules.wide import BARE, Quantity, WideFormat
from hdmc.readers.header import Header
from hdmc.readers.source import Request, Source

# The export for GNPS has "run.mzML Peak area", and the full one "datafile:run.mzML:area".
MZMINE = WideFormat(
    "MZmine",
    "intensities",
    ids=("rowid", "id", "rowmz"),
    quantities=(
        Quantity("Peak area", "(.+?)(?: filtered)? Peak area"),
        Quantity("Peak height", "(.+?)(?: filtered)? Peak height"),
        Quantity("area", "datafile[:.](.+)[:.]area"),
        Quantity("height", "datafile[:.](.+)[:.]height"),
    ),
    annotations=(
        *("rowmz", "rowretentiontime", "rowidentitymainid", "rowidentity"),
        *("mz", "rt", "spectraldbmatchescompoundname"),
    ),
    advice="Export it again with 'Peak area' for each data file.",
)

# "Norm. Area: run.raw (F1)", or "Norm..Area..run.raw..F1." from R
_DISCOVERER_FILE = r"Area:? +(.+?)(?:\.raw)? +\(?F\d+[).]?"
COMPOUND_DISCOVERER = WideFormat(
    "Compound Discoverer",
    "intensities",
    ids=("name",),
    quantities=(
        Quantity("Norm. Area", f"Norm +{_DISCOVERER_FILE}"),
        Quantity("Area", _DISCOVERER_FILE),
    ),
    annotations=("formula", "calcmw", "molecularweight", "mz", "rtmin"),
    stand_ins=("calcmw", "molecularweight", "rtmin"),
)

# Its samples stand twice, under 'Normalised abundance' and 'Raw abundance'.
PROGENESIS = WideFormat(
    "Progenesis",
    "intensities",
    ids=("compound", "sequence", "accession"),
    quantities=(BARE,),
    annotations=("mz", "retentiontimemin", "accepteddescription", "description", "accession"),
    own="anovap|qvalue|maxfoldchange|power|maximumabundance|minimumcv|identifications|charge"
    "|neutralmassda|chromatographic.*|(fragmentation|confidence)?score|mass(errorppm)?"
    "|peptidecount|uniquepeptides|isotopesimilarity|anova|maximumcv|measuredmass|masserroru|",
)
METABOLON = WideFormat(
    "Metabolon",
    "intensities",
    ids=("biochemical", "biochemicalname", "chemicalname"),
    quantities=(BARE,),
    annotations=("superpathway", "subpathway", "compid", "kegg", "hmdb", "hmdbid"),
    own="pathwaysortorder|chem(ical)?id|ri|mass|cas|pubchem|chemspider|libid",
)
MSDIAL = WideFormat(
    "MS-DIAL alignment",
    "intensities",
    ids=("alignmentid",),
    quantities=(BARE,),
    annotations=(
        *("averagertmin", "averagemz", "quantmass"),
        *("metabolitename", "adducttype", "formula"),
    ),
    always=True,
)
_LAST_DESCRIPTIONS = ("msmsspectrum", "eispectrum", "spectrumreferencefilename")


def read_msdial(header: Header, request: Request) -> Source | None:
    """Beside the samples stand blanks, QCs and standards, and each class's mean and deviation."""
    columns = list(range(max(header.find(*_LAST_DESCRIPTIONS)) + 1, len(header.names)))
    labels = header.labels_of(columns).set_axis(columns)
    is_summary = labels.isin(["Average", "Stdev"]).any(axis=1)
    uses = {"Blank": request.settings.blank, "QC": request.settings.qc, "Standard": None}
    unused = [kind for kind, use in uses.items() if not use]
    is_control = labels.filter(regex="(?i)type$").isin(unused).any(axis=1)
    controls = [i for i in labels.index[is_control] if not request.knows(header.names[i])]
    if is_summary.any():
        header.note("The classes' Average and Stdev columns are no samples.")
    if controls:
        names = header.named(controls)
        header.note(f"Blanks, QCs and standards were left out: {names}. See --blank and --qc.")
    if request.known_ids:  # the sheet says what the groups are, and the default class is 1
        header.labels = [
            row._replace(name="MS-DIAL class") if row.name == "Class" else row
            for row in header.labels
        ]
    return MSDIAL.read(header, request, labels.index[~is_summary].drop(controls).tolist())
