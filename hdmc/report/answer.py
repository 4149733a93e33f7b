"""What a run found, as plain data. Every view of a run only renders this."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel


class Listing(NamedTuple):
    """A small table. A title that starts with ">" is a number's."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    folded: bool = False
    note: str = ""


class Concern(NamedTuple):
    """A warning as it is shown: its row of the table `notes`."""

    code: str
    topic: str
    bears_on: str
    message: str
    remedy: str


class ChecklistRow(NamedTuple):
    """`outcome` says in a line what was seen, apart from the warnings of its `topic`."""

    topic: str
    status: Literal["pass", "caution", "not checked"]
    outcome: str


class Answer(BaseModel):
    """The finding, with what it takes to read it.

    Attributes
    ----------
    is_qualified : bool
        Whether the headline carries a caveat.
    study : str
        What was analysed, in a line.
    ignored : str
        What the results leave out, if the headline says that it matters.
    tests, counts, leaders : Listing
        The verdicts, the number of features in each list, and the leading features.
    hints : list of str
        How to read those tables.
    in_words : str
        What the tests say, for a view without tables.
    warnings : list of Concern
        The gravest first.
    files : str
        Where the full lists are.
    numbers : dict
        What `summary.json` has beyond the text.
    """

    headline: str
    is_qualified: bool = False
    study: str = ""
    ignored: str = ""
    tests: list[Listing] = []
    counts: Listing | None = None
    leaders: Listing | None = None
    hints: list[str] = []
    in_words: str = ""
    sentences: list[str] = []
    checks: list[ChecklistRow] = []
    warnings: list[Concern] = []
    files: str = ""
    numbers: dict[str, Any] = {}

    @property
    def paragraphs(self) -> list[str]:
        """The prose that follows the headline where there are no tables."""
        return list(filter(None, [self.ignored, self.in_words, *self.sentences]))

    @property
    def messages(self) -> list[str]:
        """The text of each warning."""
        return [warning.message for warning in self.warnings]
