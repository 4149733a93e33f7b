"""How a run was made: the command that repeats it, and a paragraph for a manuscript."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from hdmc.schemas.config import Config, comma_separated
from hdmc.schemas.manifest import Job
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.report.wording import series

REFERENCES = {
    "ahmad": (
        "Ahmad MR. Multiple comparisons of mean vectors with large dimension under general "
        "conditions. Journal of Statistical Computation and Simulation, 2019."
    ),
    "holm": (
        "Holm S. A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
        "Statistics, 1979."
    ),
    "watanabe": (
        "Watanabe H. Estimation of misclassification probability for Euclidean distance in "
        "high-dimensional data. Thesis, 2019."
    ),
    "li_chen": (
        "Li J, Chen SX. Two sample tests for high-dimensional covariance matrices. Annals of "
        "Statistics, 2012."
    ),
    "anders": (
        "Anders S, Huber W. Differential expression analysis for sequence count data. Genome "
        "Biology, 2010."
    ),
    "benjamini": (
        "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. Journal of the Royal Statistical Society B, 1995."
    ),
    "hyodo": (
        "Hyodo M. Tests for the parallelism and flatness hypotheses of multi-group profile "
        "analysis for high-dimensional elliptical populations. Preprint, 2018."
    ),
}
_DRAWS = {
    "rotation": "rotations",
    "matched_rotation": "rotations among Scheffé-type replicates of the difference",
}
_TRANSFORMS = {
    "none": "Values were analysed as supplied.",
    "log2": "Values were transformed to log2({x}).",
    "counts": (
        "Low-count features were removed, and counts were divided by median-of-ratios size "
        "factors [anders] and transformed to log2({x})."
    ),
    "clr": "Rare features were removed, and centred log ratios were taken of {x}.",
}


def reproduce_command(job: Job) -> str:
    words = ["hdmc", "run", job.inputs["matrix"].path]
    for role in ("samples", "gene_sets"):
        words += (
            [f"--{role.replace('_', '-')}", job.inputs[role].path] if role in job.inputs else []
        )
    defaults = Config(matrix=Path()).settings()
    for key, value in job.settings.items():
        flag = f"--{key.replace('_', '-')}"
        if value == defaults.get(key) and key != "seed":
            continue
        if value is True:
            words.append(flag)
        else:
            values = (
                [comma_separated(value)]
                if key == "groups"
                else value
                if isinstance(value, list)
                else [value]
            )
            words += [word for item in values for word in (flag, str(item))]
    return shlex.join([*words, "--out", "reproduced"])


def _sentences(found: Findings, job: Job) -> Iterable[str]:
    facts, row, settings = found.table("preparation").iloc[0], found.overall, found.settings
    sizes = "; ".join(f"{label}, n = {n}" for label, n in found.sizes.items())
    if len(found.sizes) > 8:
        sizes = f"{found.sizes.min()} to {found.sizes.max()} samples each"
    yield (
        f"{found.kept.sum():,} features were compared between {len(found.sizes)} groups ({sizes}) "
        f"with hdmc {job.versions['hdmc']}."
    )
    yield _TRANSFORMS[facts["transform"]].format(
        x=f"x + {facts['offset']:.4g}" if facts["offset"] else "x"
    )
    if settings["average"]:
        yield "Technical replicates were averaged."
    if found.table("sample_preparation")["missing"].any():
        yield (
            f"Features missing in more than {settings['max_missing']:.0%} of samples were "
            "removed, and any other "
            f"missing values were replaced by the feature's {facts['impute']}, without "
            "regard to group."
        )
    if facts["scaled"]:
        yield "Features were scaled to unit variance."
    if row is not None:
        null = "a χ² or normal approximation"
        if row.scheme != "closed_form":
            kind = _DRAWS.get(row.scheme, "permutations")
            null = (
                f"{'all ' if row.scheme == 'enumeration' else ''}{row.resamples:,} {kind} "
                f"(seed {job.seed})"
            )
        model = (
            f", in a linear model that adjusted for {series(found.adjusted_for, 20)}"
            if found.adjusted_for
            else ""
        )
        yield (
            "Mean vectors were compared by the ratio of their squared differences to the noise "
            f"expected without equal covariances [ahmad]{model}, against {null}."
        )
    if len(found.pairs) > 1:
        which = (
            f"Each group was compared with {settings['control']}"
            if settings["control"]
            else "All pairs were compared"
        )
        schemes = series(sorted(set(found.pairs["scheme"].str.replace("_", " "))))
        yield (
            f"{which} in the same way ({schemes}), with Holm's adjustment [holm] at α = "
            f"{found.alpha:g}."
        )
    if len(found.table("distances")):
        yield (
            "Squared distances between means were estimated without bias [watanabe], with "
            f"simultaneous {found.confidence} score intervals."
        )
    if len(found.table("covariance")):
        yield "Covariance matrices were compared with the statistic of Li and Chen [li_chen]."
    if found.store.has("feature_effects"):
        yield (
            "Single features were tested by Welch-type t statistics, with the family-wise error "
            "over features and comparisons controlled by resampling their maximum."
        )
    if found.store.has("gene_sets"):
        yield (
            "Gene sets were given the same self-contained test on their own features, with false "
            "discovery rate control [benjamini]."
        )
    if found.store.has("contrasts"):
        yield (
            f"The contrasts {series(settings['contrast'], 20)} were tested with the same ratio and "
            "Holm's adjustment [holm]."
        )
    if found.store.has("profile"):
        yield "Profiles were tested for parallelism, flatness of their average, and level [hyodo]."
    yield (
        "The error of a bias-corrected nearest-mean classifier [watanabe] was estimated by "
        "leave-one-out cross-validation."
    )


def methods_paragraph(found: Findings, job: Job) -> tuple[str, list[str]]:
    """The text with numbered citations, and the references in their order."""
    text = " ".join(_sentences(found, job))
    cited = sorted(
        (key for key in REFERENCES if f"[{key}]" in text), key=lambda key: text.index(f"[{key}]")
    )
    for position, key in enumerate(cited, 1):
        text = text.replace(f"[{key}]", f"[{position}]")
    return text, [REFERENCES[key] for key in cited]
