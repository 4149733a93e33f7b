"""Reading a contrast such as `A + B - 2*C` into weights. Nothing is evaluated as code."""

import re
from collections.abc import Sequence
from typing import NoReturn

from hdmc_core._util import InputError, Label, listing
from hdmc_core._util.inputs import MAX_GROUPS

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_QUOTED = re.compile(r"\"([^\"]*)\"|'([^']*)'|`([^`]*)`")
_OPERATORS = "+-*/)"

# Weights by label. A plain number is held under the key None.
_Value = dict[str | None, float]


class _Parser:
    """A recursive-descent parser of contrasts.

    sum = product (± product)*; product = factor ([*/] factor)*; factor = ±factor | (sum) | atom.

    The longest known label wins, so `BCR/ABL` and `left palm` need no quotes.
    """

    def __init__(self, text: str, labels: Sequence[str]) -> None:
        self.text = text
        self.rest = text.replace("−", "-").strip()  # what is still to be read
        self.labels = labels

    def fail(self, problem: str) -> NoReturn:
        """Refuse the contrast, saying what is wrong and how to write one."""
        raise InputError(
            f"Cannot read the contrast '{self.text}': {problem}. Write it like 'A + B - 2*C', "
            "with double quotes round a label if need be. The groups are "
            f"{listing(self.labels, MAX_GROUPS)}."
        )

    def advance(self, length: int) -> None:
        """Move past `length` characters and any space after them."""
        self.rest = self.rest[length:].lstrip()

    def take(self, symbols: str) -> str:
        """Read the next character if it is one of `symbols`. If not, return an empty string."""
        symbol = self.rest[:1]
        if not symbol or symbol not in symbols:
            return ""
        self.advance(1)
        return symbol

    def sum(self) -> _Value:
        """Read products joined by + and −."""
        total = self.product()
        while sign := self.take("+-"):
            for key, weight in self.product().items():
                total[key] = total.get(key, 0.0) + (weight if sign == "+" else -weight)
        return total

    def product(self) -> _Value:
        """Read factors joined by * and /, of which at most one may hold groups."""
        value = self.factor()
        while operator := self.take("*/"):
            other = self.factor(number_first=operator == "/" or set(value) != {None})
            if operator == "*" and set(value) == {None}:
                value, other = other, value
            if set(other) != {None}:
                self.fail("a group can only be multiplied or divided by a number")
            if operator == "/" and other[None] == 0:
                self.fail("it divides by zero")
            factor = other[None] if operator == "*" else 1 / other[None]
            value = {key: weight * factor for key, weight in value.items()}
        return value

    def factor(self, number_first: bool = False) -> _Value:
        """Read a label, a number, a signed factor or a sum in brackets.

        With `number_first`, text that is both a number and a label is read as the number.
        """
        if quoted := _QUOTED.match(self.rest):
            name = quoted[quoted.lastindex or 0]
            if name not in self.labels:
                self.fail(f"there is no group '{name}'")
            self.advance(quoted.end())
            return {name: 1.0}
        number = _NUMBER.match(self.rest)
        for label in sorted(self.labels, key=len, reverse=True):
            after = self.rest[len(label) :].lstrip()[:1]
            if self.rest.startswith(label) and after in _OPERATORS:
                # In `2*1`, with groups named 1 and 2, the number before the star is a weight.
                if number and number[0] == label and (number_first or after == "*"):
                    break
                self.advance(len(label))
                return {label: 1.0}
        if sign := self.take("+-"):
            return {key: w if sign == "+" else -w for key, w in self.factor(number_first).items()}
        if self.take("("):
            value = self.sum()
            return value if self.take(")") else self.fail("a bracket is not closed")
        if number and self.rest[number.end() :].lstrip()[:1] in _OPERATORS:
            self.advance(number.end())
            return {None: float(number[0])}
        word = re.split(r"[-+*/()]", self.rest)[0].strip()
        return self.fail(f"there is no group '{word}'" if word else "a group is missing")


def parse_contrast(text: str, labels: Sequence[Label]) -> dict[Label, float]:
    """Read `text` into a weight for each of the `labels` that it names."""
    by_text = {str(label): label for label in labels}
    parser = _Parser(text, list(by_text))
    try:
        weights = parser.sum()
    except RecursionError:
        parser.fail("it has too many brackets")
    if parser.rest:
        parser.fail(f"'{parser.rest}' is left over")
    if None in weights:
        parser.fail("it holds a number that multiplies no group")
    if not any(weights.values()):
        parser.fail("its weights cancel out")
    return {by_text[str(name)]: weight for name, weight in weights.items()}
