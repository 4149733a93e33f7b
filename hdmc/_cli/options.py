"""The options that several commands share. Each is also a key of the YAML file."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click import option
from click.core import ParameterSource

from hdmc.schemas.choices import Classifier, DecimalMark, Lengths, Orientation, Verdict
from hdmc_core.choices import (
    Depth,
    Impute,
    KindName,
    Moderation,
    Normalise,
    Schemes,
    Weights,
    Zeros,
    names_of,
)

PATH = click.Path(path_type=Path, readable=False)
Decorator = Callable[[Any], Any]
_INSTEAD_OF_REPEATING = {
    "--group": "Give a second, crossed column as --factor.",
    "--groups": "List the groups together: --groups A,B,C",
    "--factor": "Give further columns as --block, to adjust for them.",
    "--trend": "Give further columns as --covariate, to adjust for them.",
    "--subject": "If one lies within the other, as mice do in cages, give the larger unit.",
}


def _one_of(choice: object) -> click.Choice[str]:
    return click.Choice(names_of(choice))


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Only the options that were typed, so that the others do not hide the YAML file's."""
    context = click.get_current_context()
    return {
        k: v
        for k, v in options.items()
        if context.get_parameter_source(k) is ParameterSource.COMMANDLINE and v != ()
    }


def warn_of_repeats(command: click.Command, parent: click.Context, arguments: list[str]) -> None:
    """Warn if an option of one value is given twice, since click keeps only the last."""
    context = click.Context(command, parent, command.name)
    _, _, occurrences = command.make_parser(context).parse_args(list(arguments))
    for parameter, count in Counter(occurrences).items():
        if not isinstance(parameter, click.Option) or parameter.multiple or parameter.is_flag:
            continue
        if count > 1:
            flag = parameter.opts[0]
            advice = _INSTEAD_OF_REPEATING.get(flag, "Keep one.")
            warning = f"Warning: {flag} is given {count} times, and only the last counts. {advice}"
            click.echo(warning, err=True)


DIRECT = option(
    "--direct", is_flag=True, help="Run the same stages without Prefect; starts sooner."
)
OVERWRITE = option("--overwrite", is_flag=True, help="Replace an earlier run in the same folder.")

READING = together(
    option("--orientation", type=_one_of(Orientation), help="What the rows are."),
    option("--delimiter", metavar="CHAR", help="The matrix's separator, or 'tab' or 'space'."),
    option("--decimal", type=_one_of(DecimalMark), help="The matrix's decimal mark."),
    option("--encoding", metavar="NAME", help="Of text files without a byte-order mark."),
    option("--worksheet", metavar="NAME", help="The sheet, or the R object, with the matrix."),
    option("--feature-column", metavar="COLUMN", help="The column that holds the feature ids."),
    option("--rank", metavar="RANK", help="The taxonomic rank to analyse, or 'all'."),
    option("--keep-all", is_flag=True, help="Keep rows and columns that seem to be no features."),
    option(
        "--layer",
        metavar="NAME",
        help="Which values to read, of several: a block's title, an R assay, or an h5ad layer.",
    ),
)

WAIT_FOR_WORKERS = option(
    "--wait-for-workers",
    type=click.FloatRange(0, 1e9),
    metavar="SECONDS",
    help="How long a cluster may have no worker.  [default: 10 at the start, then 120]",
)
SIGN = option("--sign", type=PATH, metavar="KEY", help="Sign the manifest with this OpenSSH key.")

ANALYSIS = together(
    click.argument("matrix", type=PATH, nargs=-1),
    option("--samples", type=PATH, metavar="SHEET", help="The sample sheet, joined by id."),
    option("--group", metavar="COLUMN", help="The column or row that holds the groups."),
    option("--out", type=PATH, metavar="DIR", help="The run folder to create."),
    option("--control", metavar="LEVEL", help="Compare each group with this one, not all pairs."),
    option("--groups", metavar="A,B,C", help="Analyse only these groups."),
    option(
        "--levels",
        metavar="COLUMN=A,B",
        multiple=True,
        help="The order of the groups or the factor, the reference first. Repeatable.",
    ),
    option(
        "--alpha",
        type=float,
        help="The family-wise error rate, and the features' false discovery rate.  [default: 0.05]",
    ),
    option(
        "--resamples",
        type=int,
        help="Draws per test; 0 for closed forms alone.  [default: 9999, more if needed]",
    ),
    option("--seed", type=int, help="Seeds the resampling.  [default: 0]"),
    option(
        "--schemes",
        type=_one_of(Schemes),
        help="How nulls are resampled; v1 and v2 as in release 1.0.0.  [default: auto]",
    ),
    option(
        "--where",
        metavar="COLUMN=A,B",
        multiple=True,
        help="Analyse only these samples. Repeatable.",
    ),
    option(
        "--by", metavar="COLUMN", help="Analyse each cell type or tissue, with a page over them."
    ),
    option(
        "--subject", metavar="COLUMN", help="The independent unit: patient, mouse, cage, donor."
    ),
    option("--factor", metavar="COLUMN", help="A second factor, crossed with the groups."),
    option("--trend", metavar="COLUMN", help="A numeric predictor to test; needs no --group."),
    option("--spline", type=int, metavar="DF", help="Follow --trend along a curve; try 3."),
    option("--against-zero", is_flag=True, help="Test one group of log ratios or changes."),
    option("--block", metavar="COLUMN", multiple=True, help="Adjust for a batch. Repeatable."),
    option("--covariate", metavar="COLUMN", multiple=True, help="Adjust for this too. Repeatable."),
    option(
        "--contrast", metavar="'NAME: A+B-2*C'", multiple=True, help="Test a contrast. Repeatable."
    ),
    option("--min-fold", type=float, metavar="F", help="Test for more than F-fold, and for less."),
    option("--profile", is_flag=True, help="Test parallelism, flatness and level of the profiles."),
    option("--gene-sets", type=PATH, metavar="FILE.gmt", help="Test each of these gene sets."),
    option("--verdict", type=_one_of(Verdict), help="Whether a few strong features count too."),
    option("--moderation", type=_one_of(Moderation), help="Shrink the features' variances."),
    option("--weights", type=_one_of(Weights), help="Whether a noisy sample weighs less."),
    option(
        "--hidden", metavar="none|auto|N", help="Adjust for unrecorded factors.  [default: none]"
    ),
    option("--classifier", type=_one_of(Classifier), help="Whether to select features too."),
    option("--no-features", is_flag=True, help="Skip the tests of single features."),
    option(
        "--no-sample-values",
        is_flag=True,
        help="Leave samples' names and values out of the report, figures and workbook.",
    ),
    option(
        "--feature-resamples", type=int, help="Draws for the feature intervals.  [default: 999]"
    ),
    option("--transform", type=_one_of(KindName), help="What kind of values these are."),
    option("--normalise", type=_one_of(Normalise), help="Remove each sample's loading."),
    option(
        "--controls",
        metavar="FILE|PATTERN",
        help="Normalise on these features: spike-ins, housekeeping genes. 'ERCC-*'",
    ),
    option("--lengths", type=_one_of(Lengths), help="Correct for effective lengths, if known."),
    option("--tx2gene", type=PATH, metavar="FILE", help="Sum transcripts to genes."),
    option("--relative-to", type=PATH, metavar="MATRIX", help="Take sites less their proteins."),
    option("--sum", metavar="COLUMN", help="Add up the runs of a library, which share this value."),
    option("--depth", type=_one_of(Depth), help="For unequal sequencing depth."),
    option("--zeros", type=_one_of(Zeros), help="What a zero means."),
    option("--scale", is_flag=True, help="Give every feature unit variance."),
    option("--average", metavar="COLUMN", help="Merge technical replicates that share this value."),
    option("--min-count", type=float, help="The low-count filter's threshold.  [default: 10]"),
    option(
        "--max-missing", type=float, help="Drop features missing in a larger share.  [default: 0.5]"
    ),
    option("--impute", type=_one_of(Impute), help="What fills a missing value."),
    option("--id-column", metavar="COLUMN", help="The column that holds the sample ids."),
    option(
        "--exclude", metavar="ID", multiple=True, help="Leave out a sample or feature. Repeatable."
    ),
    option("--keep-case", is_flag=True, help="Keep labels apart that differ in case or spaces."),
    option("--keep-na", is_flag=True, help="Take 'NA' as a group, not as a missing label."),
    option(
        "--cls-zero-first", is_flag=True, help="In a CLS file, label 0 is the first class named."
    ),
    READING,
    option("--config", type=PATH, metavar="FILE.yaml", help="Read options from a file; flags win."),
    option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster."),
    WAIT_FOR_WORKERS,
    option("--threads", type=int, help="Local threads.  [default: every core]"),
    SIGN,
    DIRECT,
    OVERWRITE,
)
