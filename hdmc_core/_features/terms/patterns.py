"""A short name for how a feature runs over the levels of a term, such as "higher in A, C"."""

from typing import NamedTuple, Self

import numpy as np

from hdmc_core._design.hypotheses import Comparison, Term
from hdmc_core._util import Array


def higher_levels(profiles: Array) -> Array:
    """Split each column of levels × features in two, with the least spread left within the parts.

    Returns whether each level is in the higher part.
    """
    k = len(profiles)
    ordered = np.sort(profiles, axis=0)
    lower = np.arange(1, k)[:, None]
    sums = np.cumsum(ordered - ordered.mean(axis=0), axis=0)[:-1]
    last_of_lower = (sums**2 / (lower * (k - lower))).argmax(axis=0)
    return np.asarray(profiles > ordered[last_of_lower, np.arange(profiles.shape[1])])


class Patterns(NamedTuple):
    """The patterns of one term, as whole numbers until they are named.

    A term with levels has a bit for each that is higher. Any other, such as an interaction, has its
    largest part and that part's sign.
    """

    term: Term
    parts: list[Comparison]

    @classmethod
    def of(cls, term: Term, testable: list[Comparison]) -> Self:
        steps = [part.names for part in term.parts[: len(term.levels) - 1]]
        if term.levels and [part.names for part in testable[: len(steps)]] == steps:
            return cls(term, testable[: len(steps)])
        return cls(term._replace(levels=()), testable)

    def codes(self, differences: Array) -> Array:
        """From `parts` × features."""
        if self.term.levels:
            higher = higher_levels(np.insert(differences, self.term.reference, 0, axis=0))
            return np.asarray(2 ** np.arange(len(higher)) @ higher)
        largest = np.abs(differences).argmax(axis=0)
        return np.asarray(2 * largest + (differences[largest, np.arange(len(largest))] > 0))

    def name(self, code: int) -> str:
        if not self.term.levels:
            sign = "positive" if code % 2 else "negative"
            return sign if len(self.parts) == 1 else f"{sign} in {self.parts[code // 2].title}"
        higher = [level for i, level in enumerate(self.term.levels) if code >> i & 1]
        lower = [level for level in self.term.levels if level not in higher]
        if len(higher) > len(lower):
            return f"lower {self.term.where} {', '.join(lower)}"
        return f"higher {self.term.where} {', '.join(higher)}"
