"""The text of one cell as a number, or as missing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from hdmc_core import InputError

# What qPCR instruments write for a reaction that never rose
NO_CYCLE = frozenset({"undetermined", "undet.", "no ct", "no cq"})
MISSING = NO_CYCLE | frozenset(
    {
        *("", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "null", "none", "nil", "missing"),
        *("#n/a", "#na", "#nv", "#num!", "#div/0!", "#value!", "#null!", "\\n"),
        *("-", "--", "---", "–", "—", ".", "?", "nd", "n.d.", "filtered"),
        *("<lod", "<loq", "<lloq", "< lod", "< loq", "< lloq"),
    }
)
_NUMBER_LIKE = re.compile(
    r"[-+−]?((\d[\d.,'’\s]*|[.,]\d+)([eE][-+−]?\d+)?|inf(inity)?)", re.IGNORECASE
)
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def _grouping(marks: str, point: str) -> re.Pattern[str]:
    return re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+({re.escape(point)}\d+)?")


# Whole numbers in groups of three digits, by the decimal mark that goes with them
_GROUPED = {".": _grouping(",", "."), ",": _grouping(".", ",")}
_SPACED = {point: _grouping(r"'’\s", point) for point in ".,"}


def clean(text: str) -> str:
    text = text.strip()
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.strip("\ufeff\u200b").strip())


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def is_number(text: str) -> bool:
    """True for a number in any convention."""
    return _NUMBER_LIKE.fullmatch(text) is not None


def mostly_text(cells: Iterable[str]) -> bool:
    kinds = [is_number(cell) for cell in cells if not is_missing(cell)]
    return 2 * sum(kinds) < len(kinds)


@dataclass(frozen=True)
class NumberStyle:
    """The decimal mark, whether the other may group thousands, and more words for `missing`."""

    decimal: str = "."
    grouped: bool = False
    missing: frozenset[str] = frozenset()

    def parse(self, text: str) -> float:
        """NaN for a missing value. Raises ValueError for anything that is no number."""
        if self.decimal == "." and _PLAIN.fullmatch(text):
            return float(text)
        text = clean(text).translate(_FULL_WIDTH)
        if is_missing(text) or text in self.missing:
            return math.nan
        other = "," if self.decimal == "." else "."
        if _SPACED[self.decimal].fullmatch(text):
            text = re.sub(r"['’\s]", "", text)
        elif self.grouped and _GROUPED[self.decimal].fullmatch(text):
            text = text.replace(other, "")
        plain = text.replace("−", "-").replace(",", ".")
        if other in text or not _PLAIN.fullmatch(plain):
            raise ValueError(text)
        return float(plain)


def detect_style(
    cells: Iterable[str], delimiter: str, given: str | None, path: Path
) -> NumberStyle:
    """Tell 1,5 from 1.5 by the cells that can only be read one way."""
    if given:
        return NumberStyle(given, grouped=True)
    numbers = [cell for cell in cells if is_number(cell)]
    votes, doubtful = {".": 0, ",": 0}, {".": "", ",": ""}
    for cell in numbers:
        marks = re.findall(r"[.,]", cell)
        other = "," if marks[-1:] == ["."] else "."
        if len(marks) == 1 and _GROUPED[other].fullmatch(cell):
            doubtful[marks[0]] = cell
        elif marks:
            votes[other if len(marks) > 1 and len(set(marks)) == 1 else marks[-1]] += 1
    if any(votes.values()):
        decimal = "," if votes[","] > votes["."] else "."
        # A stray "1,234" among decimal points is an error, unless all thousands are grouped.
        ungrouped = any(re.match(r"[-+]?\d{4}", cell) for cell in numbers)
        grouped = sum(bool(_GROUPED[decimal].fullmatch(cell)) for cell in numbers)
        return NumberStyle(decimal, grouped=grouped > 1 and not ungrouped)
    # 950 beside 1.020 suggests thousands, unless commas separate the cells.
    has_whole = delimiter != "," and any(cell.isdigit() and cell.strip("0") for cell in numbers)
    unclear = doubtful[","] * (delimiter != ";") or doubtful["."] * has_whole
    if unclear:
        raise InputError(
            f"{path}: '{unclear}' may have a decimal mark or a thousands separator. Say which "
            "character is the decimal mark, with --decimal . or --decimal ,"
        )
    return NumberStyle("," if delimiter == ";" and not doubtful["."] else ".")
