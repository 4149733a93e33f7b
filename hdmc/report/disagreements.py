"""One sentence wherever an interval and a verdict seem to disagree."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from hdmc.report.results import PAIR, Results
from hdmc.report.wording import series, versus

MAX_NAMED = 3
# The columns that name a claim in each table of tests
_KEYS = {
    "pairwise": PAIR,
    "terms": ["term"],
    "contrasts": ["contrast"],
    "within_levels": ["level", *PAIR],
}
_IN_FEATURES = (
    "the evidence lies mainly in single features, and the interval is for a typical feature"
)
_SIMULTANEOUS = (
    "the intervals hold for all comparisons at once, which is stricter than the test's stepwise "
    "adjustment"
)
_BORDERLINE = "the interval is an approximation, and in a borderline case the test decides"
_TOO_FEW = "these samples and resamples can give no smaller p-value, whatever the difference"
_TWO_LOOKS = "the verdict doubles its p-value for looking both overall and at single features"
_CAUTIOUS = (
    "the interval is an approximation that an extreme value, a few samples or one dominant "
    "direction can make too narrow, so the test decides"
)


class Claim(NamedTuple):
    """A primary row, with every method's p-value, and the number that it was adjusted among."""

    name: str
    row: Any
    p_values: dict[str, float]
    family: int


def _claims(results: Results, name: str) -> Iterator[Claim]:
    """Yield the primary rows of a table of tests, if it has intervals."""
    if not results.store.has(name):
        return
    rows = results.pairs if name == "pairwise" else results.primary(name)
    tests, keys = results.table(name), _KEYS[name]
    column = "p_adjusted" if "p_adjusted" in tests else "p_value"
    p_values: dict[tuple[str, ...], dict[str, float]] = defaultdict(dict)
    for *key, method, p in tests[[*keys, "method", column]].itertuples(index=False):
        p_values[tuple(key)][method] = p
    for row in rows.dropna(subset="effect_lower").itertuples():
        key = [getattr(row, part) for part in keys]
        label = versus(row) if "target" in keys else key[0]
        if "level" in keys:
            label += f" at {row.level}"
        yield Claim(label, row, p_values[tuple(key)], 1 if name == "terms" else len(rows))


def _clash(claim: Claim, alpha: float) -> tuple[bool, str] | None:
    """Whether the claim is significant, and why its interval seems to say otherwise, if it does."""
    row, p_values = claim.row, claim.p_values
    is_significant = p_values[row.method] <= alpha
    if is_significant == (row.effect_lower > 0):
        return None
    is_combined = row.method == "combined"
    if is_significant:
        if is_combined and p_values["sparse"] < p_values["resampling"]:
            return True, _IN_FEATURES
        return True, _SIMULTANEOUS if claim.family > 1 else _BORDERLINE
    if row.p_value <= row.p_floor * (1 + 1e-9):
        return False, _TOO_FEW
    return False, _TWO_LOOKS if is_combined and p_values["resampling"] <= alpha else _CAUTIOUS


def interval_sentences(results: Results, tables: Iterable[str]) -> list[str]:
    """Explain the rows of these tables of tests whose interval seems to deny their verdict."""
    clashes = defaultdict(list)
    for claim in (claim for name in tables for claim in _claims(results, name)):
        if clash := _clash(claim, results.alpha):
            clashes[clash].append(claim.name)
    sentences = []
    for (is_significant, reason), names in clashes.items():
        verb, whose = ("is", "its interval") if len(names) == 1 else ("are", "each interval")
        verdict = "significant" if is_significant else "not significant"
        where = "reaches zero" if is_significant else "lies above zero"
        sentences.append(
            f"{series(names, MAX_NAMED)} {verb} {verdict} although {whose} {where}: {reason}."
        )
    return sentences
