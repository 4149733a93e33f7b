"""A pandera model of every table. docs/reference.md describes the columns."""

import numpy as np
import pandas as pd
import pandera.pandas as pa

from hdmc_core.choices import Impute, KindName, names_of

_FINITE = pa.Check(np.isfinite, name="finite")


def _number(low: float = -np.inf, high: float = np.inf) -> pa.Column:
    within = pa.Check(
        lambda v: np.isfinite(v) & (v >= low) & (v <= high), name=f"in [{low}, {high}]"
    )
    return pa.Column(float, within)


def _choice(*values: str) -> pa.Column:
    return pa.Column(str, pa.Check.isin(values))


def _decided(setting: object) -> pa.Column:
    """A column for what a setting came to, which is never "auto"."""
    return _choice(*(name for name in names_of(setting) if name != "auto"))


def _table(unique: str = "", /, **columns: pa.Column) -> pa.DataFrameSchema:
    """`unique` names the columns that together identify a row."""
    ordered = pa.Check(lambda table: table["lower"] <= table["upper"], name="lower <= upper")
    checks = [ordered] if "lower" in columns else []
    return pa.DataFrameSchema(columns, checks=checks, unique=unique.split() or None, coerce=True)


TEXT, FLAG, COUNT = pa.Column(str), pa.Column(bool), pa.Column(int, pa.Check.ge(0))
NUMBER, SIZE, SHARE = _number(), _number(0), _number(0, 1)
SHARE_IF_KNOWN = pa.Column(float, pa.Check.in_range(0, 1), nullable=True)
NUMBER_IF_KNOWN = pa.Column(float, _FINITE, nullable=True)
# An interval for a feature without variation has no ends.
BOUND = pa.Column(float)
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
_WITH_MIN_FOLD = pa.Column(float, SHARE_IF_KNOWN.checks, nullable=True, required=False)
FEATURE_TEST = {
    "feature": TEXT,
    "difference": NUMBER,
    "share": _number(0, 1 + 1e-6),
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
    "fold_q_value": _WITH_MIN_FOLD,
    "equivalence_q_value": _WITH_MIN_FOLD,
    "caveat": TEXT,
    "symbol": TEXT,
}
# A covariate is a "factor" or a "slope". The column of `--factor` is the "second_factor".
NUISANCE_ROLES = ("block", "factor", "slope")
ROLES = ("group", "subject", "second_factor", "trend", *NUISANCE_ROLES)
_BY_PAIR = "reference target method"
_COMPONENTS = {f"pc{i}": NUMBER for i in range(1, 6)} | {f"share{i}": SIZE for i in range(1, 6)}

SCHEMAS: dict[str, pa.DataFrameSchema] = {
    # Working tables, removed when the run is complete
    "source": _table(format=TEXT, orientation=TEXT, kind=TEXT, reading=TEXT),
    "raw": _table(path=TEXT, rows=COUNT, columns=COUNT),
    "source_samples": _table("sample", sample=TEXT),
    "source_labels": _table(),
    "source_features": _table(feature=TEXT, reason=TEXT, symbol=TEXT),
    "columns": _table("position", position=COUNT, column=TEXT, sample=TEXT),
    # The input and its preparation
    "tx2gene": _table(),
    "samples": _table("sample", sample=TEXT, group=TEXT),
    "design": _table(
        "column",
        column=TEXT,
        role=_choice(*ROLES),
        spline=pa.Column(int, required=False),
        levels=pa.Column(str, required=False),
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
        level=pa.Column(float, nullable=True),
        weight=SHARE,
        from_limit=FLAG,
        floor=BOUND,
    ),
    "filled": _table("row", row=COUNT, samples=pa.Column(object)),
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
        size=pa.Column(int, pa.Check.ge(2)),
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
        **{
            f"adjusted_{name}": pa.Column(float, column.checks, required=False)
            for name, column in _COMPONENTS.items()
        },
    ),
    "sample_quality": _table(
        "sample",
        sample=TEXT,
        group=TEXT,
        total=BOUND,
        detected=SIZE,
        missing=SHARE,
        offset=NUMBER,
        distance=pa.Column(float, pa.Check.ge(0), nullable=True),
        flag=_choice("", "mislabelled", "outlier", "duplicate"),
        resembles=TEXT,
        weight=SHARE,
    ),
    "weights": _table("sample", sample=TEXT, weight=SHARE),
    "hidden_factors": _table(
        "sample factor", sample=TEXT, factor=TEXT, score=NUMBER, adjusted=FLAG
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
        sparse_predicted=pa.Column(str, required=False),
    ),
    "signature": _table(
        "position group",
        feature=TEXT,
        symbol=TEXT,
        position=COUNT,
        group=TEXT,
        mean=NUMBER,
        deviation=SIZE,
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


def validated(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Check a table against its schema. One made from no rows at all is given its columns."""
    if table.shape == (0, 0):
        table = table.reindex(columns=list(SCHEMAS[name].columns))
    table = table.reset_index(drop=True)
    table.attrs = {}
    return SCHEMAS[name].validate(table, inplace=True)


# pandera spends time on every column, so a slab of values is checked as one column: each
# feature's largest magnitude.
INPUT_SLAB = pa.DataFrameSchema({"magnitude": pa.Column(float, _FINITE, nullable=True)})
PREPARED_SLAB = pa.DataFrameSchema({"magnitude": pa.Column(float, _FINITE)})
