"""The options of `hdmc run`, each declared once, and the defaults of the service's options.

The flags, the groups of `--help`, docs/options.md and `Config`'s defaults are made from `GROUPS`.
A new option is a row here and a field of `Config`. `--help` reads this, so it imports no pydantic.
"""

from pathlib import Path
from typing import Any, NamedTuple, NewType

from hdmc.schemas.choices import Classifier, DecimalMark, Lengths, Orientation, Verdict
from hdmc_core import choices

Seconds = NewType("Seconds", float)

# How long a run waits for a cluster's first worker, and for a new one after the last has gone
FIRST_WORKER_SECONDS, NO_WORKERS_SECONDS = 10, 120
SETTLE_SECONDS, SCAN_SECONDS = 60.0, 300
# A service is late after this many of its intervals, but not before these minutes.
MISSED_SCANS, MIN_SCAN_MINUTES = 3, 5
# `scan` cannot know its schedule. This allows for an hourly one.
CRON_SCAN_MINUTES = 120


class AlertLevels(NamedTuple):
    """Where `hdmc status` stops calling a service well."""

    scan_minutes: float | None = None
    wait_hours: float = 24
    queue: int | None = None
    free_gigabytes: float = 1


class Option(NamedTuple):
    """A flag, a key of the YAML file and a field of `Config`.

    `type` is that of one value on the command line: `bool` for a switch, a `Literal` for a choice,
    and `list` for text that may be repeated. `unset` says what happens if there is no `default`.
    A path that `repeats` may be given several times.
    """

    name: str
    type: Any
    help: str
    metavar: str | None = None
    default: Any = None
    unset: str = ""
    repeats: bool = False


def _choice(name: str, values: Any, text: str) -> Option:
    return Option(name, values, text, default="auto")


MAIN = (
    Option("samples", Path, "The sample sheet, joined by id.", "SHEET"),
    Option("group", str, "The column or row that holds the groups.", "COLUMN"),
    Option("out", Path, "The run folder to create.", "DIR"),
    Option("control", str, "Compare each group with this one, not all pairs.", "LEVEL"),
    Option("subject", str, "The independent unit: patient, mouse, cage, donor.", "COLUMN"),
    Option("block", list, "Adjust for a batch.", "COLUMN"),
)
DESIGN = (
    Option("covariate", list, "Adjust for a number such as age, or a category.", "COLUMN"),
    Option("factor", str, "A second factor, crossed with the groups.", "COLUMN"),
    Option("levels", list, "The order of the groups or the factor, reference first.", "COLUMN=A,B"),
    Option("trend", str, "A numeric predictor to test; needs no --group.", "COLUMN"),
    Option("spline", int, "Follow --trend along a curve; try 3.", "DF"),
    Option("against_zero", bool, "Test one group of log ratios or changes."),
    Option("hidden", str, "Adjust for unrecorded factors.", "none|auto|N", "none"),
    Option("by", str, "Analyse each cell type or tissue, with a page over them.", "COLUMN"),
)
SAMPLES = (
    Option("groups", str, "Analyse only these groups.", "A,B,C"),
    Option("where", list, "Analyse only these samples.", "COLUMN=A,B"),
    Option("exclude", list, "Leave out a sample or feature.", "ID"),
    Option("sum", str, "Add up the runs of a library, which share this value.", "COLUMN"),
    Option("average", str, "Merge technical replicates that share this value.", "COLUMN"),
    Option("id_column", str, "The column that holds the sample ids.", "COLUMN"),
    Option("keep_case", bool, "Keep labels apart that differ in case or spaces."),
    Option("keep_na", bool, "Take 'NA' as a group, not as a missing label."),
    Option("cls_zero_first", bool, "In a CLS file, label 0 is the first class named."),
)
OUTPUT = (
    Option(
        "gene_sets", Path, "Test these: GMT, GMX, or a table of set and gene.", "FILE", repeats=True
    ),
    Option("annotation", Path, "Symbols and descriptions for the ids: a table or a GTF.", "FILE"),
    Option("contrast", list, "Test a contrast.", "'NAME: A+B-2*C'"),
    Option("min_fold", float, "Test for more than F-fold, and for less.", "F"),
    Option("profile", bool, "Test parallelism, flatness and level of the profiles."),
    Option("no_features", bool, "Skip the tests of single features."),
    Option("no_sample_values", bool, "No sample's name or values in report, figures or workbook."),
)
PREPARATION = (
    _choice("transform", choices.KindName, "What kind of values these are."),
    _choice("normalise", choices.Normalise, "How the samples are normalised."),
    Option("controls", str, "Normalise on these, such as spike-ins: 'ERCC-*'.", "FILE|PATTERN"),
    _choice("lengths", Lengths, "Correct for effective lengths, if known."),
    Option("tx2gene", Path, "Sum transcripts to genes.", "FILE"),
    Option("relative_to", Path, "Subtract from each site its protein in this matrix.", "MATRIX"),
    _choice("depth", choices.Depth, "What is done about unequal sequencing depth."),
    _choice("zeros", choices.Zeros, "What a zero means."),
    Option("qc", str, "The pooled QCs: a group, or COLUMN=LEVEL.", "LABEL"),
    Option("blank", str, "The blanks: a group, or COLUMN=LEVEL.", "LABEL"),
    Option("order", str, "The injection order; with --qc, drift is corrected.", "COLUMN"),
    Option(
        "max_rsd", float, "The most that a feature varies in the QCs.", "PERCENT", choices.MAX_RSD
    ),
    Option("blank_fold", float, "The least ratio to the blanks.", "F", choices.BLANK_FOLD),
    Option("min_count", float, "The low-count filter's threshold.", "N", choices.MIN_COUNT),
    Option("max_missing", float, "The most that a feature may lack.", "SHARE", choices.MAX_MISSING),
    _choice("impute", choices.Impute, "How a missing value is imputed."),
    Option("scale", bool, "Give every feature unit variance."),
)
_DRAWS = f"{choices.DEFAULT_RESAMPLES}, more if needed"
_FEATURE_DRAWS = str(choices.FEATURE_RESAMPLES)
TESTS = (
    Option("alpha", float, "The family-wise error rate, and the features' FDR.", "LEVEL", 0.05),
    Option("resamples", int, "Resamples per test; 0 for closed forms alone.", "N", unset=_DRAWS),
    Option("feature_resamples", int, "Resamples for the intervals.", "N", unset=_FEATURE_DRAWS),
    Option("seed", int, "Seeds the resampling.", "N", 0),
    _choice("schemes", choices.Schemes, "The rules of the tests: auto is v4; v3 is as in 1.1.0."),
    _choice("verdict", Verdict, "Whether a few strong features count too."),
    _choice("moderation", choices.Moderation, "Shrink the features' variances."),
    _choice("weights", choices.Weights, "Whether a noisy sample weighs less."),
    _choice("classifier", Classifier, "Whether the classifier selects features too."),
    Option("signature_size", str, "Features in the classifier.", "auto|N", "auto"),
)
# `hdmc predict` takes these too.
READING = (
    _choice("orientation", Orientation, "What the rows are."),
    Option("delimiter", str, "The matrix's separator, or 'tab' or 'space'.", "CHAR"),
    Option("decimal", DecimalMark, "The matrix's decimal mark."),
    Option("encoding", str, "Of text files without a byte-order mark.", "NAME"),
    Option("worksheet", str, "The sheet, or the R object, with the matrix.", "NAME"),
    Option("layer", str, "Which values: a block's title, an R assay, or an h5ad layer.", "NAME"),
    Option("feature_column", str, "The column that holds the feature ids.", "COLUMN"),
    Option("rank", str, "The taxonomic rank to analyse, or 'all'.", "RANK"),
    Option("keep_all", bool, "Keep rows and columns that seem to be no features."),
)
_WAIT = f"{FIRST_WORKER_SECONDS} at the start, then {NO_WORKERS_SECONDS}"
# These cannot change a run's results.
EXECUTION = (
    Option("direct", bool, "Run the same stages without Prefect; starts sooner."),
    Option("overwrite", bool, "Replace an earlier run in the same folder."),
    Option("threads", int, "Local threads.", "N", unset="every core"),
    Option("scheduler", str, "Compute on this Dask cluster.", "ADDRESS"),
    Option("wait_for_workers", Seconds, "Wait this long for a worker.", "SECONDS", unset=_WAIT),
    Option("sign", Path, "Sign the manifest with this OpenSSH key.", "KEY"),
)

GROUPS = {
    "Main options": MAIN,
    "The rest of the design": DESIGN,
    "Samples and labels": SAMPLES,
    "What is tested and shown": OUTPUT,
    "Preparing the values": PREPARATION,
    "Error rates and methods": TESTS,
    "Reading the matrix": READING,
    "Running": EXECUTION,
}
OPTIONS = {option.name: option for group in GROUPS.values() for option in group}
DEFAULTS = {name: option.default for name, option in OPTIONS.items() if option.default is not None}
