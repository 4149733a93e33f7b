"""Numbers and names as a reader wants them."""

import re
from collections.abc import Iterable, Sequence
from math import floor, isinf, isnan, log10
from typing import Any

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
# A spreadsheet would run a cell that starts so.
FORMULA_START = r"^([=+@\t\r]|-.*[^0-9.])"


def printable(text: object) -> str:
    """Control characters in a user's label must not reach a terminal or an SVG file."""
    return _CONTROL.sub("\ufffd", str(text))


def shortened(text: object, most: int = 26) -> str:
    """Long names often differ only at the end, so the middle goes."""
    name = printable(text).replace("\n", " ")
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most - most // 2 - 1) :]}"


def abbreviations(labels: Sequence[str], most: int = 28) -> dict[str, str]:
    """Short, distinct names: first without the words that all share, then cut and numbered."""
    names = list(labels)
    words = [re.split(r"[\s_,]+", name) for name in names]
    if max(map(len, names)) > most and (shared := set(words[0]).intersection(*words)):
        names = [" ".join(word for word in parts if word not in shared) for parts in words]
        names = [short or label for short, label in zip(names, labels, strict=True)]
    names = [shortened(name, most) for name in names]
    if len(set(names)) < len(names):
        names = [f"{i}. {shortened(label, most - 4)}" for i, label in enumerate(labels, 1)]
    return dict(zip(labels, names, strict=True))


def number(value: float) -> str:
    """Three significant digits, without an exponent where that is readable."""
    if isnan(value):
        return "–"
    if value == 0 or isinf(value):
        text = "0" if value == 0 else "∞" if value > 0 else "-∞"
    elif 1e-3 <= abs(value) < 1e7:
        text = f"{value:,.{max(0, 2 - floor(log10(abs(float(f'{value:.3g}')))))}f}"
    else:
        text = f"{value:.2e}"
    return re.sub("^-", "−", text)


def interval(lower: float, upper: float) -> str:
    return f"{number(lower)} to {number(upper)}"


def effect_of(row: Any, confidence: str) -> str:
    ends = interval(row.effect_lower, row.effect_upper)
    return f"{number(row.effect_size)} standard deviations ({confidence} interval {ends})"


def probability(p: float, *, bound: bool = False) -> str:
    """`bound` marks a p-value at the floor that resampling can reach."""
    if isnan(p):
        return "–"
    if p < 1e-16:
        return "< 1e-16"
    text = f"{p:.3g}" if 0.04 < p < 0.06 else f"{p:.2g}"
    return f"≤ {text}" if bound and p < 1 else text


def p_of(row: Any, column: str = "p_value") -> str:
    return probability(getattr(row, column), bound=row.p_value <= row.p_floor * (1 + 1e-9))


def _with_sign(text: str) -> str:
    return f"p {text}" if text[0] in "≤<" else f"p = {text}"


def p_phrase(row: Any, column: str = "p_value") -> str:
    return _with_sign(p_of(row, column))


def p_equals(p: float) -> str:
    """Phrase a p-value whose resampling floor is not known."""
    return _with_sign(probability(p))


def percent(share: float) -> str:
    return "< 0.1%" if 0 < share < 0.001 else f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def series(items: Iterable[str], most: int = 6) -> str:
    names = list(items)
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def versus(row: Any) -> str:
    return f"{row.target} vs {row.reference}"


def fold_change(doublings: float) -> str:
    """Say a log2 fold change as people do, such as "4.0× lower"."""
    if isnan(doublings):
        return "on/off"
    fold = 2 ** min(abs(doublings), 100)
    decimals = 2 if fold < 2 else 1 if fold < 10 else 0
    return f"{fold:,.{decimals}f}× {'higher' if doublings > 0 else 'lower'}"


def safe_stem(text: str, most: int = 40) -> str:
    """Make a label part of a file's name, on any system and in any shell."""
    return re.sub(r"[^\w+.-]+", "_", text).strip("._-")[:most] or "unnamed"
