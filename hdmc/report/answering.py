"""Building a run's `Answer` from its tables."""

from math import isnan
from typing import Any

from hdmc.report import wording
from hdmc.report.answer import Answer, Listing
from hdmc.report.checklist import checklist
from hdmc.report.design_sentences import what_is_ignored
from hdmc.report.exports import file_stems, where_the_lists_are
from hdmc.report.feature_scan import significant
from hdmc.report.findings import Findings
from hdmc.report.headline import headline, headline_terms, is_qualified
from hdmc.report.results import Results
from hdmc.report.summaries import known_cells
from hdmc.report.wording import count, interval, number, p_of, percent, probability, shortened

# The first screen has at most this many pairs, lists of features, and features.
MAX_PAIRS, MAX_LISTS, MAX_LEADERS = 10, 8, 5


def _study(run: Results) -> str:
    samples = f"{run.sizes.sum()} samples"
    if run.subject:
        samples += f" from {run.n_subjects} subjects ({run.subject})"
    if run.group:
        samples += f" in {len(run.sizes)} groups"
    transform = run.table("preparation")["transform"][0]
    return f"{samples}, {count(run.kept.sum(), 'feature')}, transform: {transform}"


def _size(row: Any) -> list[str]:
    if isnan(row.effect_size):
        return ["-", "-"]
    return [number(row.effect_size), interval(row.effect_lower, row.effect_upper)]


def _pairs(run: Results, header: list[str]) -> Listing:
    pairs = run.pairs.sort_values("effect_size", ascending=False, kind="stable")
    verdicts = {True: "differ", False: "not shown"}
    rows = [
        [run.pair(row), *_size(row), p_of(row, "p_adjusted"), verdicts[row.reject]]
        for row in pairs[:MAX_PAIRS].itertuples()
    ]
    note = "The effect size is a typical feature's difference, in standard deviations."
    if len(pairs) > MAX_PAIRS:
        note = f"... and {len(pairs) - MAX_PAIRS:,} more; {pairs['reject'].sum():,} differ. {note}"
    return Listing("", header, rows, note=note)


def _tests(run: Results) -> list[Listing]:
    """The verdict on each term, and on the pairs that differ most."""
    size, listings = [">Effect size", f">{run.confidence} interval"], []
    if run.terms:
        rows = [
            [row.term, *_size(row), percent(row.share), p_of(row), row.tested_against]
            for row in run.terms.values()
        ]
        listings.append(Listing("", ["Term", *size, ">Share", ">p", "Tested against"], rows))
    # With two groups, their term is the one comparison.
    if run.group and (len(run.sizes) > 2 or not run.terms):
        listings.append(_pairs(run, ["Comparison", *size, ">Adjusted p", "Verdict"]))
    return listings


def _leading_term(run: Results) -> str | None:
    """The term of `term_effects` that the headline opens with, if it does not with the groups."""
    row = run.terms.get(headline_terms(run)[0])
    return row.term if row is not None and row.term in run.term_features else None


def _counts(run: Results) -> Listing | None:
    """The features that are up and down in each comparison: the headline's, then the longest."""
    lists = run.lists.assign(n=lambda table: table["up"] + table["down"])
    if lists.empty:
        return None
    is_pair, leads = lists["table"] == "feature_effects", lists["term"] == _leading_term(run)
    is_asked = ~lists["term"].map(str).str.startswith(f"{run.group} within ")
    ranked = lists.assign(rank=4 * leads + 2 * is_pair + is_asked)
    shown = ranked.sort_values(["rank", "n"], ascending=False, kind="stable")[:MAX_LISTS]
    note = "Up: significant features that are higher in the one named first."
    if more := len(lists) - len(shown):
        note += f" {more:,} more are below."
    rows = [[shortened(r.name, 44), f"{r.up:,}", f"{r.down:,}"] for r in shown.itertuples()]
    caption = f"At a false discovery rate of {100 * run.alpha:g}%"
    return Listing(caption, ["Comparison", ">Up", ">Down"], rows, note=note)


def _leaders(run: Results) -> Listing | None:
    """The leading significant features, each in its strongest comparison."""
    if term := _leading_term(run):
        top = run.term_features[term].top
    elif run.store.has("feature_effects"):
        top = run.top_features
    else:
        return None
    top = top[significant(top, run.alpha)].drop_duplicates("feature")[:MAX_LEADERS]
    if top.empty:
        return None
    is_known = not isnan(run.prepared.kind.log_base)
    marks = dict(zip(filter(None, top["caveat"].unique()), "*†‡§¶", strict=False))
    rows = [
        [
            f"{shortened(row.symbol or row.feature, 20)} {marks.get(row.caveat, '')}".rstrip(),
            shortened(run.comparison(row), 24),
            wording.fold_change(row.log2_fold_change) if is_known else number(row.difference),
            probability(row.q_value),
        ]
        for row in top.itertuples()
    ]
    notes = [] if is_known else ["The scale is not known, so these are differences."]
    notes += [f"{mark} {caveat.capitalize()}." for caveat, mark in marks.items()]
    header = ["Feature", "Comparison", ">Fold change" if is_known else ">Difference", ">q"]
    return Listing("", header, rows, note=" ".join(notes))


def _comparisons(run: Results) -> list[dict[str, Any]]:
    lists = run.lists.drop(columns=["table", "place"]).assign(file=file_stems(run) + ".tsv")
    rows = [known_cells(row) for row in lists.to_dict("records")]
    by_pair = {(row.get("reference"), row.get("target")): row for row in rows}
    for pair in run.pairs.itertuples() if run.group else ():
        key, names = (pair.reference, pair.target), {"name": run.pair(pair)}
        if key not in by_pair:
            rows.append(by_pair.setdefault(key, names | {"reference": key[0], "target": key[1]}))
        by_pair[key]["p_adjusted"] = pair.p_adjusted
    return rows


def _numbers(run: Results) -> dict[str, Any]:
    main = run.overall if run.group else run.terms.get(run.main_kind)
    return {
        "qualified": is_qualified(run),
        "p_value": main and main.p_value,
        "alpha": run.alpha,
        "samples": int(run.sizes.sum()),
        "features": int(run.kept.sum()),
        "groups": {label: int(n) for label, n in run.sizes.items()} if run.group else {},
        "significant_features": run.n_significant(getattr(main, "term", run.group)),
        "terms": {row.term: row.p_value for row in run.terms.values()},
        "comparisons": _comparisons(run),
    }


def answer_of(run: Findings) -> Answer:
    """Put the finding together. Nothing else does."""
    return Answer(
        headline=headline(run),
        is_qualified=is_qualified(run),
        study=_study(run),
        ignored=what_is_ignored(run),
        tests=_tests(run),
        counts=_counts(run),
        leaders=_leaders(run),
        hints=run.shown.hints,
        in_words=run.pairs_in_words(),
        sentences=run.sentences(),
        checks=checklist(run),
        warnings=run.shown.warnings,
        files=where_the_lists_are(run),
        numbers=_numbers(run),
    )
