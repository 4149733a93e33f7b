"""The checks that several readers share, with each other or with the stage `validate`."""

from collections.abc import Collection, Iterable, Iterator

from hdmc.schemas.messages import listing
from hdmc_core import Note
from hdmc_core.blockwise import Bearing, Check, Doubt, Topic, excluding

SAMPLES_LEFT_OUT = Check(
    "samples-left-out",
    Topic.INPUT,
    Bearing.LIST,
    meaning="Samples or cells were left out, as they have no label or no row in the sheet.",
    harmless="They do not belong to this study.",
    action="Complete the sheet, or mend the ids and labels that are misspelt.",
)
SAMPLES_NOT_FOUND = Check(
    "samples-not-found",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="The sheet lists samples that the matrix lacks, or a folder's files were not read.",
    harmless="Those samples failed, or belong to another study.",
    action="Add them to the matrix, quantified as the others were.",
)
JOINED_BY_POSITION = Check(
    "joined-by-position",
    Topic.INPUT,
    Bearing.VERDICT,
    meaning="The sheet and the matrix share only row numbers, so their order sets the labels.",
    harmless="Both list the samples in the same order.",
    action="Give both files a column of sample ids.",
)
REPEATED_SHEET_ROWS = Check(
    "repeated-sheet-rows",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="The sheet has several rows for one sample, which were taken as one.",
    harmless="The rows are lanes of one library, or plain copies.",
    action="If they are different samples, give each its own id.",
)
LABELS_NEARLY_ALIKE = Check(
    "labels-nearly-alike",
    Topic.DESIGN,
    Bearing.LIST,
    meaning="Some labels differ only in letter case or spacing.",
    harmless="They were merged, or kept apart, as you meant.",
    action="Spell each label one way, or keep them apart with --keep-case.",
)
GUESSED_COLUMNS = Check(
    "guessed-columns",
    Topic.INPUT,
    Bearing.LIST,
    meaning="It is unclear which columns are samples, ids or annotations, so that was guessed.",
    harmless="The message describes your file correctly.",
    action="Give the table a header and ids, and list every sample in the sheet.",
)
NOT_RAW_COUNTS = Check(
    "not-raw-counts",
    Topic.INPUT,
    Bearing.VERDICT,
    meaning="Counts were expected, but the values have been normalised or transformed.",
    harmless="Sequencing depth is alike in the groups.",
    action="Give the raw counts, with --layer if the file holds several matrices.",
)
VENDOR_QC_FLAG = Check(
    "vendor-qc-flag",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="The assay's own quality control flagged some samples, which were analysed.",
    harmless="The flag is mild, and the samples are not outliers.",
    action="Read the vendor's report, and leave out failed samples with --exclude.",
)
PSEUDOREPLICATION = Check(
    "pseudoreplication",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="Cells or fractions of one specimen count as replicates, so p-values are too small.",
    harmless="Each of them came from a different subject.",
    action="Name the independent unit with --subject.",
)
UNLIKE_SOURCES = Check(
    "unlike-sources",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="The files that were joined may differ in scale, library kit or processing.",
    harmless="All hold the same quantity, and each source has samples of every group.",
    action="Process all samples alike, or adjust for the difference with --block.",
)
CODED_COVARIATE = Check(
    "coded-covariate",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="A covariate is treated as a quantity, though its numbers may be codes.",
    harmless="It is a measurement, such as age or dose.",
    action="Give it as --block in place of --covariate.",
)


def about_file(name: str, notes: Iterable[Note]) -> Iterator[Note]:
    """Say which input each note is about, also in the headline that a doubt offers."""
    for note in notes:
        named = type(note)(note.level, f"{name}: {note.message}")
        if isinstance(note, Doubt):
            vars(named).update(vars(note), headline=note.headline and f"In {name}: {note.headline}")
        yield named


def flagged_by_vendor(flags: str, samples: Collection[str]) -> Doubt:
    """Warn of samples that failed a producer's checks. `flags` starts the sentence."""
    message = f"{flags} {listing(samples, 3)}. If they failed, leave them out with --exclude."
    return VENDOR_QC_FLAG.doubt(message, samples=samples, remedy=excluding(samples))
