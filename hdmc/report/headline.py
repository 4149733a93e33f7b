"""The verdict, which the manifest, the inbox's index and its events also carry.

It must be safe to read alone. So it leads with whatever was found, says what the test counted and
adjusted for, and carries the one gravest doubt.
"""

from typing import Any

from hdmc.report.results import Results, TermKind
from hdmc.report.wording import count, p_equals, p_phrase, series
from hdmc_core.blockwise import TECHNICAL


def _groups(results: Results) -> str:
    k = len(results.sizes)
    return f"groups {series(results.sizes.index)}" if k == 2 else f"{k} groups"


def clause(results: Results, kind: TermKind, groups: str = "") -> str:
    """What a term says if it is significant. `groups` stands for the groups' own names."""
    groups = groups or _groups(results)
    factor, trend = results.factor, results.trend
    averaged = f", with every {factor} taken together" if factor else ""
    at_equal = f" at equal {trend}" if trend else ""
    of_column = f" of {results.group}" if factor and len(results.sizes) > 2 else ""
    shape = "curve" if results.spline > 1 else "slope"
    return {
        "groups": f"{groups}{of_column} differ{at_equal}{averaged}",
        "factor": f"levels of {factor} differ{at_equal}, with all groups taken together",
        "interaction": f"difference between the {groups} depends on {factor}",
        "trend": f"features change with {trend}",
        "slopes": f"{shape} on {trend} differs between the {groups}",
        "zero": "features differ from zero",
    }[kind]


def _basis(results: Results) -> str:
    """What follows a p-value: the subjects that it counts, and what it is adjusted for."""
    text = f", from {results.n_subjects:,} subjects" if results.subject else ""
    if results.adjusted_for:
        text += f", adjusted for {series(results.adjusted_for)}"
    return text


def _change(results: Results, kind: TermKind) -> Any:
    """The row of `sheet_effects` that turns a term's claim, if any.

    All the terms are held against one option, and the warnings have any other.
    """
    term = results.group if kind == "groups" else results.terms[kind].term
    turning = [row for row in results.sheet_changes if row.overturns or row.reveals]
    # A claim that may be false matters more than one that may have been missed.
    turning.sort(key=lambda row: not row.overturns)
    return next((row for row in turning if row.term == term and row.flag == turning[0].flag), None)


def _qualification(results: Results, row: Any) -> str:
    """Give a claim's p-value once a row of `sheet_effects` is acted on, and how to do that."""
    if row.relation == TECHNICAL:
        change = "without the technical groups"
    elif row.role == "factor":
        change = f"within a level of {row.column}"
    else:
        change = f"once {row.column} is allowed for"
    if row.looks_corrected:
        change += ", as the data looks batch-corrected already"
    if row.flag not in {warning.remedy for warning in results.shown.warnings} - {""}:
        step = "see the warning"  # the sheet must change first
    elif row.replaces:
        step = f"give {row.flag} in place of {row.replaces}"
    else:
        step = f"add {row.flag}"
    return f"{change} ({p_equals(row.group_p_value)}; {step})"


def _kind(results: Results, row: Any) -> str:
    """Say whether a combined verdict found a broad difference, one in single features, or both."""
    if row.method != "combined" or row.p_value > results.alpha:
        return ""
    evidence = results.evidence(row)
    is_broad = evidence["resampling"].p_value <= results.alpha
    is_sparse = evidence["sparse"].p_value <= results.alpha
    if is_broad and is_sparse:
        return ", both overall and in single features"
    if not is_broad:
        return ", in single features only"
    # A feature can pass in one comparison without passing among them all.
    lists_features = results.n_significant(getattr(row, "term", results.group))
    return ", overall" if lists_features else ", overall but in no single feature"


def _stray_features(results: Results) -> list[str]:
    """A verdict of "not shown" must not stand alone beside a list of significant features."""
    if results.differs or results.overall is None:
        return []
    if not (distinct := results.n_significant(results.group)):
        return []
    detail = f"{count(distinct, 'single feature')} {'passes' if distinct == 1 else 'pass'}"
    if results.overall.method == "combined":
        why = "which is too little evidence for the whole study"
    else:
        why = "but the verdict is the overall distance alone"
        if "sparse" in results.evidence(results.overall):
            why += ", since chance gives such features in a study this small"
    return [f"{detail} a false discovery rate of {100 * results.alpha:g}%, {why}."]


def claim(results: Results, kind: TermKind, *, with_basis: bool = False) -> str:
    """State a term's result in one sentence, with whatever in the sheet changes it."""
    row = results.overall if kind == "groups" else results.terms.get(kind)
    if row is None:
        what = {"groups": f"compare the {_groups(results)}", "zero": "compare the mean with zero"}
        return f"No test could {what.get(kind, f'follow {results.trend}')}."
    start = "The" if row.p_value <= results.alpha else "The data do not show that the"
    evidence = p_phrase(row) + (_basis(results) if with_basis else "")
    stated = f"{start} {clause(results, kind)} ({evidence})"
    if (change := _change(results, kind)) is None:
        return f"{stated}{_kind(results, row)}."
    link = "but that is not shown" if change.overturns else "but it is shown"
    return f"{stated}, {link} {_qualification(results, change)}."


def _leading_terms(results: Results) -> list[TermKind]:
    """The significant terms that would make the groups' verdict mislead, if it stood alone."""
    kinds: list[TermKind] = ["interaction", "slopes"]
    if results.group and not results.differs:
        kinds.append("trend")
    terms = results.terms
    return [kind for kind in kinds if kind in terms and terms[kind].p_value <= results.alpha]


def _leading_contrasts(results: Results) -> list[str]:
    """A contrast, such as a response to treatment, can stand out where the groups do not."""
    if results.differs or not results.store.has("contrasts"):
        return []
    contrasts = results.primary("contrasts")
    return [
        f"The contrast “{row.contrast}” is significant (adjusted {p_phrase(row, 'p_adjusted')})."
        for row in contrasts.nsmallest(1, "p_adjusted").itertuples()
        if row.p_adjusted <= results.alpha
    ]


def headline_terms(results: Results) -> list[TermKind]:
    """An interaction or trend that was found, the main term, and such terms that are in doubt."""
    in_doubt = [kind for kind in results.terms if kind != "factor" and _change(results, kind)]
    return list(dict.fromkeys([*_leading_terms(results), results.main_kind, *in_doubt]))


def _has_turned_claim(results: Results) -> bool:
    tested = [kind for kind in headline_terms(results) if kind == "groups" or kind in results.terms]
    return any(_change(results, kind) for kind in tested)


def is_qualified(results: Results) -> bool:
    """Whether the headline carries a caveat."""
    return _has_turned_claim(results) or bool(results.shown.caveat)


def headline(results: Results) -> str:
    """State the headline's terms. The first says what the tests counted and adjusted for."""
    first, *others = headline_terms(results)
    claims = [claim(results, first, with_basis=True), *(claim(results, kind) for kind in others)]
    contrasts = _leading_contrasts(results) if first == results.main_kind else []
    look = [results.look.headline()] if results.look else []
    caveat = "" if _has_turned_claim(results) else results.shown.caveat
    return " ".join(filter(None, [*contrasts, *claims, *_stray_features(results), caveat, *look]))
