"""Sentences on a design's terms and contrasts, and on the columns that it left out."""

from typing import Any

from hdmc.report.feature_scan import shown_names, significant
from hdmc.report.headline import claim, headline_terms
from hdmc.report.results import Results, TermKind
from hdmc.report.wording import count, effect_of, p_phrase, percent, series, shortened, versus

# A sentence names this many features or comparisons, and leaves the rest to the tables.
MAX_NAMED, MAX_PATTERNS = 4, 3
# A pattern is named if it holds this share of the significant features.
MIN_SHARE_OF_PATTERN = 0.15


def _size(results: Results, row: Any) -> str:
    """Give a row's effect size and share, as they continue "the effect size is"."""
    size = effect_of(row, results.confidence)
    return f"{size}, and it explains {percent(row.share)} of the variance"


def _features(results: Results, term: str) -> str:
    """Name the features that are significant in a term or contrast. Starts with a space, if any."""
    if term not in results.features_of or term == results.group:
        return ""
    top, distinct = results.features_of[term]
    top = top[significant(top, results.alpha)]
    if top.empty:
        return ""
    names = shown_names(top).unique()[:MAX_NAMED]
    start = f"It shows in {count(distinct, 'single feature')}"
    named = f"{start}{':' if distinct == len(names) else ', led by'} {series(names)}."
    return f" {named} {which_patterns(results, term)}".rstrip()


def which_patterns(results: Results, term: str | None) -> str:
    """Count a term's significant features by their commonest patterns."""
    if not (patterns := results.patterns(term)):
        return ""
    if len(patterns) == 1:
        pattern, rows = next(iter(patterns.items()))
        return f"{'It is' if len(rows) == 1 else 'All are'} {pattern}."
    total = sum(map(len, patterns.values()))
    counted = [
        f"{len(rows):,} {'is' if len(rows) == 1 else 'are'} {shortened(pattern, 60)}"
        for pattern, rows in patterns.items()
        if len(patterns) == 2 or len(rows) >= MIN_SHARE_OF_PATTERN * total
    ]
    if not counted:
        return ""
    return f"Of those, {('; ' if len(counted) > 2 else ', and ').join(counted[:MAX_PATTERNS])}."


def _term(results: Results, kind: TermKind) -> str:
    row = results.terms[kind]
    if kind in headline_terms(results):
        start = f"The effect size of {row.term}"
    else:
        start = f"{claim(results, kind)} The effect size"
    return f"{start} is {_size(results, row)}.{_features(results, row.term)}"


def which_terms(results: Results) -> list[str]:
    """Give each term its sentences, in the headline's order."""
    kinds = dict.fromkeys([*headline_terms(results), *results.terms])
    return [_term(results, kind) for kind in kinds if kind in results.terms]


def which_levels(results: Results) -> str:
    """Say where the groups differ, within the levels of the second factor."""
    if not results.store.has("within_levels") or (rows := results.primary("within_levels")).empty:
        return ""
    start, rejected = f"Within the levels of {results.factor}", rows[rows["reject"]]
    if rejected.empty:
        return f"{start}, no comparison of the groups is significant."
    named = (
        f"{versus(row)} at {row.level} (adjusted {p_phrase(row, 'p_adjusted')})"
        for row in rejected.itertuples()
    )
    return (
        f"{start}, {len(rejected)} of {count(len(rows), 'comparison')} "
        f"{'is' if len(rejected) == 1 else 'are'} significant: {series(named, MAX_NAMED)}."
    )


def which_contrasts(results: Results) -> list[str]:
    """Give each contrast its verdict, size and features."""
    if not results.store.has("contrasts"):
        return []
    contrasts, sentences = results.primary("contrasts"), []
    for row in contrasts.itertuples():
        verdict = "significant" if row.p_adjusted <= results.alpha else "not significant"
        sentences.append(
            f"The contrast “{row.contrast}” is {verdict} (adjusted {p_phrase(row, 'p_adjusted')}). "
            f"Its effect size is {_size(results, row)}.{_features(results, row.contrast)}"
        )
    return sentences


def what_is_ignored(results: Results) -> str:
    """Warn that the other results share the fault that the headline names."""
    faults = ["include the technical groups"] if results.has_technical_groups else []
    if results.columns_left_out:
        faults.append(f"do not allow for {series(results.columns_left_out)}")
    return f"The results below {series(faults)}." if faults else ""
