"""The columns of every table, which `validation.py` has pandera check. See docs/reference.md."""

from math import inf
from typing import NamedTuple

import pandas as pd

from hdmc_core.choices import Impute, KindName, names_of


class Domain(NamedTuple):
    """What a column may hold. A number within `bounds` is also finite."""

    dtype: type
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    nullable: bool = False
    required: bool = True


class Table(NamedTuple):
    """`unique` names the columns that together identify a row."""

    columns: dict[str, Domain]
    unique: list[str]


def _choice(*values: str) -> Domain:
    return Domain(str, choices=values)


def _decided(setting: object) -> Domain:
    """A column for what a setting came to, which is never "auto"."""
    return _choice(*(name for name in names_of(setting) if name != "auto"))


def _optional(domain: Domain) -> Domain:
    return domain._replace(required=False)


def _table(unique: str = "", /, **columns: Domain) -> Table:
    return Table(columns, unique.split())


TEXT, FLAG, COUNT = Domain(str), Domain(bool), Domain(int, (0, inf))
NUMBER, SIZE, SHARE = Domain(float, (-inf, inf)), Domain(float, (0, inf)), Domain(float, (0, 1))
SHARE_IF_KNOWN, NUMBER_IF_KNOWN = SHARE._replace(nullable=True), NUMBER._replace(nullable=True)
# An interval for a feature without variation has no ends.
BOUND = Domain(float)
PAIR = {"reference": TEXT, "target": TEXT}
TEST = {
    "method": TEXT,
    "statistic": NUMBER,
    "p_value": SHARE,
    "primary": FLAG,
    "scheme": _choice("closed_form", "enumeration", "permutation", "rotation", "matched_rotation"),
    "resamples": COUNT,
    "p_floor": SHARE,
}
SIZES = {
    "effect_size": SIZE,
    "effect_lower": SIZE,
    "effect_upper": SIZE,
    "share": SHARE,
    "tested_against": TEXT,
}
FEATURE_TEST = {
    "feature": TEXT,
    "difference": NUMBER,
    "share": Domain(float, (0, 1 + 1e-6)),
    "lower": BOUND,
    "upper": BOUND,
    "p_adjusted": SHARE_IF_KNOWN,
    "statistic": NUMBER_IF_KNOWN,
    "p_value": SHARE_IF_KNOWN,
    "q_value": SHARE_IF_KNOWN,
    "mean": NUMBER,
    "std_error": NUMBER_IF_KNOWN,
    "reference_mean": NUMBER_IF_KNOWN,
    "target_mean": NUMBER_IF_KNOWN,
    "log2_fold_change": NUMBER_IF_KNOWN,
    "ci_lower": NUMBER_IF_KNOWN,
    "ci_upper": NUMBER_IF_KNOWN,
    "shrunk_difference": NUMBER_IF_KNOWN,
    "fold_q_value": _optional(SHARE_IF_KNOWN),
    "equivalence_q_value": _optional(SHARE_IF_KNOWN),
    "caveat": TEXT,
    "symbol": TEXT,
}
# A covariate is a "factor" or a "slope". The column of `--factor` is the "second_factor".
NUISANCE_ROLES = ("block", "factor", "slope")
ROLES = ("group", "subject", "second_factor", "trend", *NUISANCE_ROLES)
_BY_PAIR = "reference target method"
_COMPONENTS = {f"pc{i}": NUMBER for i in range(1, 6)} | {f"share{i}": SIZE for i in range(1, 6)}

SCHEMAS: dict[str, Table] = {
    # Working tables, removed when the run is complete
    "source": _table(format=TEXT, orientation=TEXT, kind=TEXT, reading=TEXT),
    "raw": _table(path=TEXT, rows=COUNT, columns=COUNT),
    "source_samples": _table("sample", sample=TEXT),
    "source_labels": _table(),
    "source_features": _table(feature=TEXT, reason=TEXT, symbol=TEXT),
    "columns": _table("position", position=COUNT, column=TEXT, sample=TEXT),
    # The input and its preparation
    "tx2gene": _table(),
    "annotation": _table(feature=TEXT, symbol=TEXT, description=TEXT),
    "samples": _table("sample", sample=TEXT, group=TEXT),
    "design": _table(
        "column", column=TEXT, role=_choice(*ROLES), spline=_optional(COUNT), levels=_optional(TEXT)
    ),
    "features": _table(feature=TEXT, kept=FLAG, reason=TEXT, symbol=TEXT),
    "preparation": _table(
        format=TEXT,
        orientation=TEXT,
        transform=_decided(KindName),
        reason=TEXT,
        offset=SIZE,
        size_factor_scale=SIZE,
        impute=_decided(Impute),
        scaled=FLAG,
        zeros_missing=FLAG,
        thinned_to=SIZE,
        normalised=FLAG,
        normaliser=TEXT,
        common_limit=BOUND,
        fill_spread=SIZE,
        seed=COUNT,
    ),
    "sample_preparation": _table(
        "column",
        column=TEXT,
        sample=TEXT,
        size_factor=SIZE,
        missing=SHARE,
        total=BOUND,
        detected=COUNT,
        offset=NUMBER,
        reads_kept=SHARE,
    ),
    "feature_preparation": _table(
        reference_count=SIZE,
        fill=NUMBER,
        scale=SIZE,
        level=Domain(float, nullable=True),
        weight=SHARE,
        from_limit=FLAG,
        floor=BOUND,
    ),
    # pandera spends time on every column, so the values are checked as each feature's largest.
    "magnitudes": _table(magnitude=NUMBER),
    "injections": _table(column=TEXT, position=COUNT, role=TEXT, option=TEXT, stated=FLAG),
    "qc_drift": _table(column=TEXT, order=NUMBER, block=COUNT, before=NUMBER, after=NUMBER),
    "series": _table(
        "measure",
        series=TEXT,
        measure=TEXT,
        **dict.fromkeys(["value", "usual", "least", "most"], BOUND._replace(nullable=True)),
        batches=COUNT,
        is_outside=FLAG,
    ),
    "filled": _table("row", row=COUNT, samples=Domain(object)),
    "detection": _table(
        feature=TEXT, group=TEXT, detected=COUNT, samples=COUNT, kept=FLAG, from_limit=FLAG
    ),
    # Summaries
    "gram": _table(
        "sample", sample=TEXT, centre=NUMBER, ones=NUMBER, centre_square=SIZE, centre_sum=NUMBER
    ),
    "group_traces": _table(
        "group",
        group=TEXT,
        size=Domain(int, (2, inf)),
        trace=SIZE,
        trace_of_square=SIZE,
        trace_of_cube=NUMBER,
        fourth_moment=SIZE,
    ),
    "pair_traces": _table(
        "reference target",
        **PAIR,
        squared_distance=SIZE,
        cross_trace=SIZE,
        reference_squared_cross=NUMBER,
        target_squared_cross=NUMBER,
    ),
    "components": _table(
        "sample",
        sample=TEXT,
        **_COMPONENTS,
        **{f"adjusted_{name}": _optional(domain) for name, domain in _COMPONENTS.items()},
    ),
    "sample_quality": _table(
        "sample",
        sample=TEXT,
        group=TEXT,
        total=BOUND,
        detected=SIZE,
        missing=SHARE,
        offset=NUMBER,
        distance=SIZE._replace(nullable=True),
        flag=_choice("", "mislabelled", "outlier", "duplicate"),
        resembles=TEXT,
        weight=SHARE,
    ),
    "weights": _table("sample", sample=TEXT, weight=SHARE),
    "hidden_factors": _table(
        "sample factor", sample=TEXT, factor=TEXT, score=NUMBER, adjustable=FLAG, adjusted=FLAG
    ),
    # Results
    "covariance": _table(_BY_PAIR, **PAIR, **TEST, p_adjusted=SHARE),
    "global": _table("method", **TEST),
    "global_null": _table(statistic=SIZE),
    "pairwise": _table(_BY_PAIR, **PAIR, **TEST, p_adjusted=SHARE, reject=FLAG),
    "distances": _table(
        _BY_PAIR,
        **PAIR,
        method=TEXT,
        estimate=NUMBER,
        std_error=SIZE,
        lower=SIZE,
        upper=SIZE,
        primary=FLAG,
        effect_size=SIZE,
        effect_lower=SIZE,
        effect_upper=SIZE,
    ),
    "intervals": _table(_BY_PAIR, **PAIR, method=TEXT, radius=SIZE),
    "classifier": _table(
        "group method",
        group=TEXT,
        method=TEXT,
        error=SHARE,
        rule=_choice("distance", "sparse", "lda"),
    ),
    "predictions": _table(
        "sample",
        sample=TEXT,
        group=TEXT,
        predicted=TEXT,
        margin=SIZE,
        sparse_predicted=_optional(TEXT),
    ),
    "signature": _table(
        "position group",
        feature=TEXT,
        symbol=TEXT,
        position=COUNT,
        group=TEXT,
        mean=NUMBER,
        deviation=SIZE,
        frequency=SHARE,
    ),
    "panel": _table(feature=TEXT, symbol=TEXT, role=_choice("signature", "reference")),
    "signature_sizes": _table(rule=TEXT, size=COUNT, error=SHARE, log_loss=SIZE, chosen=FLAG),
    "classifier_performance": _table(
        "group",
        group=TEXT,
        samples=COUNT,
        **{
            f"{measure}{end}": SHARE
            for measure in ("sensitivity", "specificity", "auc")
            for end in ("", "_lower", "_upper")
        },
    ),
    "contrasts": _table("contrast method", contrast=TEXT, **TEST, p_adjusted=SHARE, **SIZES),
    "terms": _table("term method", term=TEXT, **TEST, **SIZES, hypothesis=TEXT),
    "within_levels": _table(
        f"level {_BY_PAIR}", level=TEXT, **PAIR, **TEST, p_adjusted=SHARE, reject=FLAG, **SIZES
    ),
    "sheet_effects": _table(
        "column term",
        column=TEXT,
        term=TEXT,
        relation=TEXT,
        share=SHARE_IF_KNOWN,
        p_value=SHARE_IF_KNOWN,
        group_p_value=SHARE_IF_KNOWN,
        stated_p_value=SHARE_IF_KNOWN,
        role=_choice("", "subject", "block", "covariate", "factor"),
        flag=TEXT,
        replaces=TEXT,
        overturns=FLAG,
        reveals=FLAG,
        looks_corrected=FLAG,
        advised=FLAG,
        stated_features=COUNT,
        features_lost=COUNT,
        features_gained=COUNT,
        pairs_lost=COUNT,
        features_halved=COUNT,
    ),
    "sensitivity": _table(
        "term",
        term=TEXT,
        left_out=TEXT,
        stated_p_value=SHARE_IF_KNOWN,
        p_value=SHARE_IF_KNOWN,
        flag=TEXT,
    ),
    "profile": _table(
        "hypothesis method", hypothesis=_choice("parallelism", "flatness", "level"), **TEST
    ),
    "profile_curves": _table(group=TEXT, position=COUNT, feature=TEXT, mean=NUMBER),
    "feature_effects": _table(**PAIR, **FEATURE_TEST),
    "term_effects": _table(term=TEXT, contrast=TEXT, **FEATURE_TEST),
    "feature_tests": _table(
        term=TEXT,
        feature=TEXT,
        statistic=NUMBER_IF_KNOWN,
        p_value=SHARE_IF_KNOWN,
        q_value=SHARE_IF_KNOWN,
        pattern=TEXT,
        caveat=TEXT,
        symbol=TEXT,
    ),
    "gene_sets": _table(
        "gene_set reference target",
        gene_set=TEXT,
        direction=_choice("up", "down"),
        competitive_statistic=NUMBER,
        competitive_p_value=SHARE,
        competitive_q_value=SHARE,
        fixed_correlation_q_value=SHARE,
        leading_features=TEXT,
        theme=TEXT,
        size=COUNT,
        **PAIR,
        statistic=SIZE,
        p_value=SHARE,
        q_value=SHARE,
        scheme=TEST["scheme"],
        resamples=COUNT,
    ),
    # A run with --by
    "levels": _table("level", level=TEXT, folder=TEXT, where=TEXT, exclude=TEXT),
    "cell_shares": _table("feature", feature=TEXT),
    "cell_samples": _table(),
    "by_levels": _table(
        "level term",
        level=TEXT,
        term=TEXT,
        folder=TEXT,
        skipped=TEXT,
        samples=COUNT,
        features=COUNT,
        p_value=SHARE_IF_KNOWN,
        p_adjusted=SHARE_IF_KNOWN,
        significant_features=COUNT,
    ),
    "notes": _table(
        stage=TEXT,
        level=_choice("info", "warning"),
        message=TEXT,
        headline=TEXT,
        code=TEXT,
        bears_on=_choice("verdict", "list", "aside", "record"),
        topic=TEXT,
        remedy=TEXT,
        samples=TEXT,
    ),
}


def typed(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table its columns' types. One made from no rows at all is given the columns too."""
    columns = SCHEMAS[name].columns
    if table.shape == (0, 0):
        table = table.reindex(columns=list(columns))
    table = table.reset_index(drop=True)
    table.attrs = {}
    for column, dtype in table.dtypes.items():
        if column in columns and dtype != pd.api.types.pandas_dtype(columns[column].dtype):
            cells = table[column]
            table[column] = cells.astype(columns[column].dtype).where(cells.notna())
    return table
