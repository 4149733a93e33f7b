"""How a run was made: the command that repeats it, and a paragraph for a manuscript."""

import math
import re
import shlex
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from hdmc.readers.source import MEAN_LENGTH, POOLED_CELLS
from hdmc.report.findings import Findings
from hdmc.report.privacy import WITHHELD, file_names
from hdmc.report.wording import count, series
from hdmc.schemas.config import FILE_KEYS, Config, comma_separated, is_matrix_role, option_of
from hdmc.schemas.manifest import Job
from hdmc_core.blockwise import MIN_FEATURES_TO_MODERATE, MIN_SET_SIZE, rules_of

# Each reference, after the key by which the sentences cite it
_BIBLIOGRAPHY = """
[ahmad] Ahmad MR. Multiple comparisons of mean vectors with large dimension under general
    conditions. Journal of Statistical Computation and Simulation, 2019.
[spheres] Hyodo M, Nishiyama T, Hayashi H. High-dimensional multiple comparison procedures among
    mean vectors under covariance heterogeneity.
[holm] Holm S. A simple sequentially rejective multiple test procedure. Scandinavian Journal of
    Statistics, 1979.
[watanabe] Watanabe H. Estimation of misclassification probability for Euclidean distance in
    high-dimensional data. Thesis, 2019.
[li_chen] Li J, Chen SX. Two sample tests for high-dimensional covariance matrices. Annals of
    Statistics, 2012.
[anders] Anders S, Huber W. Differential expression analysis for sequence count data. Genome
    Biology, 2010.
[smyth] Smyth GK. Linear models and empirical Bayes methods for assessing differential expression
    in microarray experiments. Statistical Applications in Genetics and Molecular Biology, 2004.
[mccarthy] McCarthy DJ, Smyth GK. Testing significance relative to a fold-change threshold is a
    TREAT. Bioinformatics, 2009.
[wu] Wu D, Smyth GK. Camera: a competitive gene set test accounting for inter-gene correlation.
    Nucleic Acids Research, 2012.
[benjamini] Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. Journal of the Royal Statistical Society B, 1995.
[stephens] Stephens M. False discovery rates: a new deal. Biostatistics, 2017.
[wang] Wang J, Zhao Q, Hastie T, Owen AB. Confounder adjustment in multiple hypothesis testing.
    Annals of Statistics, 2017.
[hyodo] Hyodo M. Tests for the parallelism and flatness hypotheses of multi-group profile analysis
    for high-dimensional elliptical populations. Preprint, 2018.
"""
REFERENCES = dict(re.findall(r"\[(\w+)\] (.+)", _BIBLIOGRAPHY.replace("\n    ", " ")))
# Beyond this many groups, the text gives the range of their sizes and not each one.
MAX_GROUPS_NAMED = 8
# Every method that can give a verdict, as it continues "compared by".
_RATIO = (
    "the ratio of their squared differences to the noise expected without equal covariances [ahmad]"
)
_METHODS = {
    "resampling": _RATIO,
    "combined": (
        "twice the smaller of two p-values: the smallest q-value of any feature, and that of "
        f"{_RATIO}"
    ),
    "ahmad_chi2": "Ahmad's ratio of signal to noise [ahmad] with its χ² approximation",
    "dempster": "Dempster's trace criterion, which assumes equal covariances",
    "dempster_normal": "Dempster's trace criterion with its normal approximation",
    "l2_cornish_fisher": "the L² statistic with its Cornish–Fisher approximation [spheres]",
    "l2_normal": "the L² statistic with its normal approximation [spheres]",
}
_DRAWS = {
    "rotation": "rotations",
    "matched_rotation": "rotations among Scheffé-type replicates of the difference",
}


def reproduce_command(job: Job) -> str:
    """Write the shell command that repeats a run, in a folder that holds its inputs."""
    # A name that starts like an option needs its folder.
    given = file_names(job).items()
    names = {role: f"./{name}" if name.startswith("-") else name for role, name in given}
    words = ["hdmc", "run", *(name for role, name in names.items() if is_matrix_role(role))]
    for role, name in names.items():
        if (key := option_of(role)) in ("samples", *FILE_KEYS, "controls"):
            words += [f"--{key.replace('_', '-')}", name]
    defaults = Config(matrix=Path()).settings()
    for key, value in job.settings.items():
        flag = f"--{key.replace('_', '-')}"
        if value == defaults.get(key) and key != "seed":
            continue
        if key == "exclude" and job.settings.get("no_sample_values"):
            words += [flag, WITHHELD] * len(value)
        elif value is True:
            words.append(flag)
        elif key == "groups":
            words += [flag, comma_separated(value)]
        else:
            for item in value if isinstance(value, list) else [value]:
                words += [flag, str(item)]
    return shlex.join([*words, "--out", "reproduced"])


def _methods_of(rows: pd.DataFrame) -> str:
    """Name the methods of these primary rows, with the schemes of any that resampled."""
    phrases = []
    for method, own in rows.groupby("method", sort=False):
        phrase = _METHODS.get(str(method), f"the method {method}")
        if method in ("resampling", "combined"):
            schemes = sorted(set(own["scheme"].str.replace("_", " ")))
            phrase += f", against a null drawn by {series(schemes)}"
        phrases.append(phrase)
    return " or, for some, by ".join(phrases)


def _global_sentence(run: Findings, seed: int) -> str:
    """Describe the test that gave the overall verdict."""
    row = run.overall
    text = f"Mean vectors were compared by {_METHODS[row.method]}"
    adjusted = series(run.adjusted_for, 20)
    if row.scheme == "closed_form":
        return f"{text}, without adjustment for {adjusted}." if run.adjusted_for else f"{text}."
    if run.adjusted_for:
        text += f", in a linear model that adjusted for {adjusted}"
    draws = f"{row.resamples:,} {_DRAWS.get(row.scheme, 'permutations')}"
    if row.scheme == "enumeration":
        draws = f"all {draws}"
    return f"{text}, against {draws} (seed {seed})."


def _pairwise_sentence(run: Findings) -> str:
    """Describe the tests that gave the verdicts on pairs."""
    control = run.settings["control"]
    which = f"Each group was compared with {control}" if control else "Pairs were compared"
    adjustment = ", with Holm's adjustment [holm]" if len(run.pairs) > 1 else ""
    return f"{which} by {_methods_of(run.pairs)}{adjustment}, at α = {run.alpha:g}."


def _study_sentences(run: Findings, version: str) -> Iterable[str]:
    """Say what was compared, and in which samples."""
    sizes = "; ".join(f"{label}, n = {n}" for label, n in run.sizes.items())
    if len(run.sizes) > MAX_GROUPS_NAMED:
        sizes = f"{run.sizes.min()} to {run.sizes.max()} samples each"
    done = f"compared between {len(run.sizes)} groups ({sizes})"
    if not run.group:
        done = f"analysed in {run.sizes.sum():,} samples"
    yield f"{run.kept.sum():,} features were {done} with hdmc {version}."
    if run.subject:
        yield (
            f"The {run.sizes.sum():,} samples came from {run.n_subjects:,} subjects "
            f"({run.subject}), which were the independent units: each hypothesis was tested "
            "between or within subjects, as it varied."
        )


def _were(n: int) -> str:
    return f"{n:,} {'was' if n == 1 else 'were'}"


def _selection_sentences(run: Findings) -> Iterable[str]:
    """Say which of the input's samples and features were left out, and by which rules."""
    features = run.store.read("features", ["feature", "kept", "reason"])
    by_name = pd.Index(run.settings["exclude"]).unique()
    is_feature = by_name.isin(features["feature"])
    for noun, names in (("sample", by_name[~is_feature]), ("feature", by_name[is_feature])):
        if len(names):
            which = f" ({series(names, 20)})" if run.shows_samples else ""
            yield f"Beforehand, {count(len(names), noun)}{which} had been excluded by name."
    if conditions := run.settings.get("where"):
        yield f"Only samples with {series(conditions, 20)} were used."
    if groups := run.settings["groups"]:
        yield f"Only the groups {series(groups, 20)} were used."
    if run.store.has("columns"):  # only while the run is under way
        n_read, n_used = len(run.table("source_samples")), len(run.table("columns"))
        if n_used < n_read:
            yield (
                f"Of the {n_read:,} samples in the input, {n_used:,} were used. Any without a row "
                "in the sample sheet, or without a group, were left out."
            )
    reasons = features.loc[~features["kept"], "reason"].value_counts(sort=False)
    removed = "; ".join(f"{reason}: {n:,}" for reason, n in reasons.items())
    outcome = f"{_were(reasons.sum())} removed ({removed})" if removed else "none was removed"
    yield f"Of the {len(features):,} features in the input, {outcome}."


def _term_sentences(run: Findings, seed: int) -> Iterable[str]:
    """Describe the tests of main effects, interactions and trends."""
    rows = run.primary("terms")
    names = rows["term"] + " (" + rows["tested_against"] + ")" if run.subject else rows["term"]
    adjusted = f" that adjusted for {series(run.adjusted_for, 20)}" if run.adjusted_for else ""
    yield (
        f"In a linear model{adjusted}, {series(names)} {'were each' if len(rows) > 1 else 'was'} "
        f"tested at α = {run.alpha:g} by {_methods_of(rows)} (seed {seed})."
    )
    if run.trend:
        curve = f"a natural cubic spline with {run.spline} degrees of freedom"
        yield f"The trend in {run.trend} was {curve if run.spline > 1 else 'a straight line'}."
    if run.main_kind == "zero":
        yield "The null hypothesis was that every feature has a mean of zero."
    if run.factor:
        yield (
            "Main effects gave equal weight to each level of the other factor. The groups were "
            f"also compared within each level of {run.factor}, with Holm's adjustment [holm]."
        )


def _group_sentences(run: Findings, seed: int) -> Iterable[str]:
    """Describe the comparisons of the groups' mean vectors and covariances."""
    if run.overall is not None:
        yield _global_sentence(run, seed)
    # With two groups and resampling, the one pair's test is the global test.
    if len(run.pairs) > 1 or (run.pairs["method"] != "resampling").any():
        yield _pairwise_sentence(run)
    if len(run.table("distances")):
        yield (
            "Squared distances between means were estimated without bias [watanabe], with "
            f"simultaneous {run.confidence} score intervals."
        )
    if len(run.table("covariance")):
        yield "Covariance matrices were compared with a test for high dimensions [li_chen]."


def _check_sentences(run: Findings) -> Iterable[str]:
    """Describe the checks of the samples and of the sheet, which change no result."""
    if run.store.has("sample_quality"):
        flagged = int((run.table("sample_quality")["flag"] != "").sum())
        outcome = f"{_were(flagged)} flagged and kept"
        yield (
            "The samples that were used were screened by their distances for outliers, duplicates "
            f"and swapped labels; {outcome if flagged else 'none was flagged'}."
        )
    if run.store.has("sensitivity"):
        yield "As a check, the main tests were repeated without the doubtful samples."
    if run.store.has("sheet_effects") and run.table("sheet_effects")["p_value"].notna().any():
        yield "Each other sample annotation was tried in the model, to see if it changed a result."


def _sentences(run: Findings, job: Job) -> Iterable[str]:
    """Yield the paragraph's sentences, with each citation as its key in brackets."""
    facts = run.table("preparation").iloc[0]
    settings, rate = run.settings, f"a false discovery rate of {100 * run.alpha:g}%"
    yield from _study_sentences(run, job.versions["hdmc"])
    yield from _selection_sentences(run)
    if run.look:
        yield run.look.methods()
    if facts["orientation"] == POOLED_CELLS:
        yield "Single cells were pooled into pseudobulk samples, within each subject."
    if (n_matrices := sum(map(is_matrix_role, job.inputs))) > 1:
        yield f"The values of {n_matrices:,} files were joined into one matrix."
    if "tx2gene" in job.inputs:
        yield "Transcripts were summed to genes."
    if MEAN_LENGTH in pq.read_schema(run.store.source("features")).names:
        yield "Counts were scaled to each feature's mean effective length."
    if settings.get("sum"):
        yield "The runs of each library were summed."
    if facts.get("zeros_missing"):
        yield "Zeros were treated as missing."
    if (filler := facts.get("filler", -math.inf)) > -math.inf:
        yield f"The placeholder {filler:g} was treated as missing."
    if facts.get("thinned_to"):
        yield (
            "To remove differences in sequencing depth, libraries were downsampled binomially to a "
            f"median of {facts['thinned_to']:,.0f} reads."
        )
    shifted = f"x + {facts['offset']:.4g}" if facts["offset"] else "x"
    yield run.prepared.kind.methods.format(x=shifted)
    if run.prepared.normaliser.methods:
        yield run.prepared.normaliser.methods
    if controls := settings.get("controls") or file_names(job).get("controls"):
        yield f"The control features were given by {controls}."
    if annotation := file_names(job).get("annotation"):
        yield f"Features were annotated from {annotation}."
    if settings["average"]:
        yield "Technical replicates were averaged."
    if run.main_kind == "zero":
        yield "Any missing values counted as zero in the overall test."
    elif facts["impute"] == "limit":
        if facts["common_limit"] > float("-inf"):
            yield "Values below a detection limit common to all samples were treated as missing."
        yield (
            "Without regard to group, values missing from scarce features, or too often for "
            "chance, were drawn from a normal distribution just below the sample's detection "
            "limit, and other missing values were replaced by the feature's median. Features "
            f"missing in more than {settings['max_missing']:.0%} of samples were removed, unless "
            "they were imputed at the limit and had enough values to stand for one group."
        )
    elif run.table("sample_preparation")["missing"].any():
        yield (
            f"Features missing in more than {settings['max_missing']:.0%} of samples were "
            "removed, and any other missing values were replaced by the feature's "
            f"{facts['impute']}, without regard to group."
        )
    if facts.get("under_floor") and run.store.has("filled"):
        yield "The tests of single features left out the values that were only placeholders."
    if "relative_to" in job.inputs:
        yield "From each feature, its match in a second matrix, prepared alike, was subtracted."
    if facts["scaled"]:
        yield "Features were scaled to unit variance."
    if run.store.has("weights"):
        yield (
            "Samples with over twice the usual residual variance were weighted by its inverse, in "
            "the resampled tests and in those of features and sets."
        )
    if settings.get("hidden", "none") != "none":
        yield "Hidden factors were estimated from the residuals, with a robust regression [wang]."
    yield from _check_sentences(run)
    if run.group:
        yield from _group_sentences(run, job.seed)
    if run.terms:
        yield from _term_sentences(run, job.seed)
    if run.store.has("feature_effects") or run.store.has("term_effects"):
        statistics = "Welch-type t statistics"
        if settings["moderation"] == "auto" and run.kept.sum() >= MIN_FEATURES_TO_MODERATE:
            statistics = (
                "t statistics whose variances were moderated along a trend in the mean [smyth], "
                "allowing for unequal variances"
            )
        yield (
            f"Single features were tested by {statistics}, and called significant at {rate} "
            f"within each comparison [benjamini]. Each has its own {run.confidence} confidence "
            "interval. Shrunken differences are empirical Bayes posterior means [stephens]."
        )
    if fold := settings.get("min_fold"):
        unit = f" (for slopes, per unit of {run.trend})" if run.trend and run.spline == 1 else ""
        yield (
            f"Each difference was also tested against a {fold:g}-fold change{unit}: for a larger "
            "one by TREAT [mccarthy], and for a smaller one by two one-sided tests."
        )
    if run.store.has("feature_tests") and (len(run.sizes) > 2 or run.terms):
        yield "Features were counted by one F test over all the levels of each term [smyth]."
    if run.store.has("gene_sets"):
        files = [name for role, name in file_names(job).items() if role.startswith("gene_sets")]
        n_sets = run.table("gene_sets")["gene_set"].nunique()
        yield (
            f"The {count(n_sets, 'gene set')} of {series(files, 20)} with at least {MIN_SET_SIZE} "
            "members among the features had a competitive test that allows for correlation "
            f"between genes [wu], at {rate} [benjamini]."
        )
        if rules_of(settings["schemes"]).counts_genes_once:
            yield "A gene with several features counted once, by the one with the highest mean."
    if run.store.has("signature"):
        yield (
            "A diagonal linear discriminant on the features with the largest moderated t was "
            "assessed by nested cross-validation, with the selection, the adjustment for any "
            "covariates and the calibration of its probabilities repeated in every fold."
        )
    if run.store.has("contrasts") and len(contrasts := run.primary("contrasts")):
        yield (
            f"The contrasts {series(settings['contrast'], 20)} were tested by "
            f"{_methods_of(contrasts)}, with Holm's adjustment [holm]."
        )
    if run.store.has("profile"):
        yield "Profiles were tested for parallelism, flatness of their average, and level [hyodo]."
    if run.group:
        yield (
            "The error of a bias-corrected nearest-mean classifier [watanabe] was estimated by "
            f"leave-one-{'subject-' if run.subject else ''}out cross-validation."
        )


def _citation(reference: str) -> str:
    """Shorten a reference to its authors and year, as in "Anders and Huber, 2010"."""
    names = [author.split()[0] for author in reference.partition(". ")[0].split(", ")]
    year = re.search(r"(\d{4})\.$", reference)
    authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return f"{authors}, {year[1] if year else 'n.d.'}"


def methods_paragraph(run: Findings, job: Job) -> tuple[str, list[str]]:
    """Return the manuscript text, which cites by author and year, and its sorted references."""
    text = " ".join(_sentences(run, job))
    # The long description of the usual test is given once.
    for method, again in (("combined", "the same test"), ("resampling", "the same ratio")):
        before, first, after = text.partition(_METHODS[method])
        text = before + first + after.replace(_METHODS[method], again)
    cited = [key for key in REFERENCES if f"[{key}]" in text]
    for key in cited:
        text = text.replace(f"[{key}]", f"({_citation(REFERENCES[key])})")
    return text, sorted(REFERENCES[key] for key in cited)
