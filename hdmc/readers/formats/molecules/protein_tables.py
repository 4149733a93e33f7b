"""The wide tables of MaxQuant, DIA-NN, FragPipe and Proteome Discoverer."""

import re
from dataclasses import replace

from hdmc.readers.formats.molecules.wide import BARE, Mark, Quantity, WideFormat
from hdmc.readers.header import Header
from hdmc.readers.source import Request, Source

# Search engines mark the entries that they add to the database by a prefix of the accession.
_ACCESSIONS = "feature|protein|leadingrazorprotein|pgproteingroups"
ADDED_ENTRIES = (
    Mark(_ACCESSIONS, r"CON__|contam_|Cont_|cRAP-", "contaminant"),
    Mark(_ACCESSIONS, r"REV__|rev_|DECOY_", "reverse hit"),
)


def _labelled_totals(names: set[str]) -> set[str]:
    """MaxQuant's sums of a channel over experiments, and of an experiment over SILAC labels.

    The samples themselves are named by the channel or label, and then the experiment.
    """
    parts = [re.split(r"[ .]", name, maxsplit=1) for name in names]
    pairs = {(part[0], part[1]) for part in parts if len(part) == 2}
    channels = {channel for channel, _ in pairs if channel.isdecimal()}
    silac = {run for label, run in pairs if label == "L" and ("H", run) in pairs}
    return channels | silac | ({"L", "M", "H"} if silac else set())


MAXQUANT_PROTEINS = WideFormat(
    "MaxQuant proteinGroups",
    "proteomics",
    ids=("proteinids", "majorityproteinids"),
    quantities=(
        Quantity("LFQ intensity", "LFQ intensity (.+)"),
        Quantity("Reporter intensity corrected", "Reporter intensity corrected (.+)"),
        Quantity("Intensity", "Intensity (.+)"),
    ),
    annotations=("genenames", "proteinnames"),
    marks=(
        *ADDED_ENTRIES,
        Mark("decoy", r"\+", "reverse hit"),
        Mark("onlyidentifiedbysite", r"\+$", "only identified by site", firm=True),
        Mark("reverse", r"\+$", "reverse hit", firm=True),
        Mark("(potential)?contaminant", r"\+$", "contaminant", firm=True),
    ),
    totals=_labelled_totals,
    always=True,
    advice="It needs 'LFQ intensity' or 'Intensity' columns: name the experiments in MaxQuant.",
)
MAXQUANT_PEPTIDES = replace(
    MAXQUANT_PROTEINS,
    name="MaxQuant peptides",
    ids=("sequence",),
    annotations=("genenames", "leadingrazorprotein"),
    always=False,
)
MAXQUANT_SITES = replace(
    MAXQUANT_PEPTIDES,
    name="MaxQuant sites",
    ids=("protein",),
    qualifier="position",
    annotations=("genenames", "localizationprob"),
    # A name that ends in ___1 is the part of a sample's intensity from singly modified peptides.
    quantities=tuple(
        replace(quantity, pattern=rf"(?!.*___\d$){quantity.pattern}")
        for quantity in MAXQUANT_PROTEINS.quantities
    ),
)


def read_maxquant(header: Header, request: Request) -> Source | None:
    """Protein ids alone do not make a table MaxQuant's."""
    quantified = any(quantity.columns(header) for quantity in MAXQUANT_PROTEINS.quantities)
    is_maxquant = quantified or header.find("razoruniquepeptides")
    return MAXQUANT_PROTEINS.read(header, request) if is_maxquant else None


DIANN_COLUMNS = (
    *("proteinids", "proteinnames", "genes", "firstproteindescription"),
    *("nsequences", "nproteotypicsequences"),
)
DIANN_PROTEINS = WideFormat(
    "DIA-NN pg_matrix",
    "proteomics",
    ids=("proteingroup",),
    quantities=(BARE,),
    annotations=DIANN_COLUMNS,
    marks=ADDED_ENTRIES,
    ragged=True,
    always=True,
)
DIANN_GENES = replace(DIANN_PROTEINS, name="DIA-NN gene matrix", ids=("genes",), always=False)

# An experiment's column for razor peptides, and not those for other peptides or all experiments
_BY_EXPERIMENT = (
    r"(?!(?:Combined|Summarized|Razor|Unique|Total)[\s.]|.*[\s.](?:Unique|Total|MaxLFQ)[\s.])"
    r"(.+?)(?: Razor)? "
)
FRAGPIPE_PROTEINS = WideFormat(
    "FragPipe combined_protein",
    "proteomics",
    ids=("proteinid", "protein"),
    quantities=(
        Quantity("MaxLFQ Intensity", "(.+) MaxLFQ Intensity"),
        Quantity("Intensity", _BY_EXPERIMENT + "Intensity"),
        Quantity("Spectral Count", _BY_EXPERIMENT + "Spectral Count", "counts"),
    ),
    annotations=("gene", "genenames", "entryname", "description", "proteindescription"),
    marks=ADDED_ENTRIES,
    advice="Give combined_protein.tsv, which FragPipe writes when the experiments are named.",
)
FRAGPIPE_PEPTIDES = replace(
    FRAGPIPE_PROTEINS,
    name="FragPipe combined_peptide",
    ids=("modifiedsequence", "peptidesequence", "sequence"),
    qualifier="charge",
    annotations=(*FRAGPIPE_PROTEINS.annotations, "proteinid"),
)
FRAGPIPE_TMT = WideFormat(
    "FragPipe TMT report",
    "proteomics",
    ids=("index",),
    quantities=(BARE,),
    annotations=("gene", "proteinid", "peptide"),
    own="numberpsm|maxpepprob|referenceintensity|refd?int.*|start|end|sequencewindow|proteins?"
    "|entryname|proteindescription|organism|indistinguishableproteins|spectrumnumber",
    marks=ADDED_ENTRIES,
    may_be_logged=True,
)


def _file_and_channel(sample: str) -> str:
    """'F1' of 'F1: Sample, treated', and 'F1: 127N' of 'F1: 127N, Sample, treated'."""
    start = re.match(r"F\d+(\W+1[1-3]\d[NC]?D?\b)?", sample)
    return start[0] if start else sample


# Its export has headers such as "Abundances (Normalized): F1: Sample", or the same words alone.
DISCOVERER = WideFormat(
    "Proteome Discoverer",
    "proteomics",
    ids=("accession", "annotatedsequence", "sequence", "masterproteinaccessions"),
    quantities=(
        Quantity("Abundances (Normalized)", r"Abundances[\W_]+Normali[sz]ed[\W_]+(.+)"),
        Quantity("Abundance", r"Abundance(?![\W_]+Ratio)[\W_]+(.+)"),
        Quantity("Abundances (Scaled)", r"Abundances[\W_]+Scaled[\W_]+(.+)"),
        BARE,
    ),
    annotations=("genesymbol", "gene", "description", "masterproteinaccessions"),
    own="abundanceratio.*|abundances(grouped|count|bybio|origin).*|foundin.*|checked"
    "|.*confidence.*|.*qvalue.*|.*pep(score.*)?|coverage.*|mw(in)?kda|calcpi|score.*|xcorr.*"
    "|(numberof|x)?(razor|unique|proteinunique)?(peptides|psms|aas|proteins|proteingroups).*"
    "|.*(isoforms|missedcleavages|pathwaygroups|sequenceid|groupids?|geneid)|chromosome|empai"
    "|theomh.*|.*bysearchengine.*|topapexrt.*|modifications",
    marks=(
        *ADDED_ENTRIES,
        Mark("master", r"(?i)None|.*(Candidate|Rejected)", "not the master protein of its group"),
        Mark("contaminant", r"(?i)true|wahr|vrai|x$|1$", "contaminant"),
    ),
    shorten=_file_and_channel,
    advice="Show the 'Abundances' columns in Proteome Discoverer, and export it again.",
)
DISCOVERER_PEPTIDES = replace(
    DISCOVERER, name="Proteome Discoverer peptides", qualifier="modifications"
)
