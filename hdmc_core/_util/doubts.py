"""Warnings with an identity. A `Check` is declared beside its threshold, and gives `Doubt`s."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from hdmc_core._util.base import Note


class Bearing(StrEnum):
    """What a doubt bears on, from the gravest down."""

    VERDICT = "verdict"  # whether the groups differ at all
    LIST = "list"  # which features differ, or by how much
    ASIDE = "aside"  # neither, but something else that a user may act on, such as the classifier
    RECORD = "record"  # nothing to act on: it is kept as a note of level "info"


class Topic(StrEnum):
    """The line of the checklist that a doubt belongs to."""

    INPUT = "Input"
    SAMPLES = "Samples"
    DESIGN = "Design"
    NORMALISATION = "Normalisation"
    HIDDEN = "Hidden factors"
    RESULTS = "Results"


class Doubt(Note):
    """A `Note` that says which check raised it. It still unpacks as (level, message)."""

    code: str
    topic: Topic
    bears_on: Bearing
    headline: str  # a sentence for the finding, if the finding should not be read without it
    remedy: str  # the options that its message advises, exactly as they are typed
    samples: tuple[str, ...]  # all that are concerned, though the message may name only a few
    n_features: int  # the number of features concerned


@dataclass(frozen=True)
class Check:
    """One thing that can be wrong with a study. Assign it to a constant at the top of a module.

    `hdmc explain` and the manual find it there, and give its three sentences: what the warning
    means, when it can be ignored, and what to do. A released `code` keeps its meaning.
    """

    code: str
    topic: Topic
    bears_on: Bearing
    meaning: str
    harmless: str
    action: str

    def doubt(
        self,
        message: str,
        *,
        headline: str = "",
        remedy: str = "",
        samples: Iterable[object] = (),
        n_features: int = 0,
        bears_on: Bearing | None = None,
    ) -> Doubt:
        """Raise the doubt. Give `bears_on` where this case matters more or less than is usual."""
        bearing = bears_on or self.bears_on
        doubt = Doubt("info" if bearing is Bearing.RECORD else "warning", message)
        doubt.code, doubt.topic, doubt.bears_on = self.code, self.topic, bearing
        doubt.headline, doubt.remedy = headline, remedy
        doubt.samples, doubt.n_features = tuple(map(str, samples)), int(n_features)
        return doubt
