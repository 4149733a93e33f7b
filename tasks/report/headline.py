"""The verdict, which the manifest, the inbox's index and its events also carry.

It must be safe to read alone. So it leads with whatever was found, says what the test counted and
adjusted for, and carries anything in the sample sheet that overturns it.
"""

from typing import Any

from hdmc.tasks.report.results import TECHNICAL, Results, TermKind
from hdmc.tasks.report.wording import p_equals, p_phrase, series

# Further columns that overturn the verdict are left to the table, so that the headline stays short.
MOST_OVERTURNING = 2


def _claim(clause: str, is_shown: bool, evidence: str) -> str:
    """Assert a clause that follows "the", or say that it was not shown. There is no full stop."""
    return f"{'The' if is_shown else 'The data do not show that the'} {clause} ({evidence})"


def _groups(results: Results) -> str:
    k = len(results.sizes)
    return f"groups {series(results.sizes.index)}" if k == 2 else f"{k} groups"


def _clause(results: Results, kind: TermKind) -> str:
    """What a term says if it is significant."""
    factor, trend = results.factor, results.trend
    averaged = f" on average over {factor}" if factor else ""
    at_equal = f" at equal {trend}" if trend else ""
    return {
        "groups": f"{_groups(results)} differ{averaged}{at_equal}",
        "factor": f"levels of {factor} differ on average over {results.group}{at_equal}",
        "interaction": f"difference between the {_groups(results)} depends on {factor}",
        "trend": f"features change with {trend}",
        "slopes": f"slope on {trend} differs between the {_groups(results)}",
    }[kind]


def _basis(results: Results) -> str:
    """What follows a p-value: the subjects that it counts, and what it is adjusted for."""
    text = f", from {results.n_subjects:,} subjects by {results.subject}" if results.subject else ""
    if results.adjusted_for:
        text += f", adjusted for {series(results.adjusted_for)}"
    return text


def term_claim(results: Results, kind: TermKind, basis: str = "") -> str:
    """State one term's result, without a full stop."""
    row = results.terms[kind]
    return _claim(_clause(results, kind), row.p_value <= results.alpha, p_phrase(row) + basis)


def _allowing_for(results: Results, row: Any, verdict: Any) -> str:
    """Say what becomes of the verdict once a row of `sheet_effects` is acted on."""
    was_shown, is_shown = verdict.p_value <= results.alpha, row.group_p_value <= results.alpha
    if row.relation == TECHNICAL:
        change = "the technical groups are left out"
    else:
        change = f"{row.column} is allowed for"
    link = {
        (True, False): "but that is not shown once",
        (False, True): "but they do once",
        (True, True): "and still do once",
        (False, False): "nor do they once",
    }[was_shown, is_shown]
    return f"{link} {change} ({p_equals(row.group_p_value)}; add {row.flag})"


def main_claim(results: Results) -> str:
    """State whether the groups differ or, without groups, whether there is a trend."""
    kind: TermKind = "groups" if results.group else "trend"
    verdict = results.overall if results.group else results.terms.get("trend")
    if verdict is None:
        what = f"compare the {_groups(results)}" if results.group else f"follow {results.trend}"
        return f"No test could {what}."
    evidence = p_phrase(verdict) + _basis(results)
    claim = _claim(_clause(results, kind), verdict.p_value <= results.alpha, evidence)
    doubts = [*results.technical_groups, *results.overturning[:MOST_OVERTURNING]]
    return ", ".join([claim, *(_allowing_for(results, row, verdict) for row in doubts)]) + "."


def leading_terms(results: Results) -> list[TermKind]:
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


def headline(results: Results) -> str:
    """Lead with an interaction, trend or contrast that was found, then give the main claim."""
    leads = [f"{term_claim(results, kind)}." for kind in leading_terms(results)]
    return " ".join([*(leads or _leading_contrasts(results)), main_claim(results)])
