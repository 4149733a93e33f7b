"""`study.json`: which batches a pooled run holds, and what it spent of its study's α."""

from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from hdmc.schemas.manifest import FileRecord, InputRecord
from hdmc.schemas.spending import HALF_SPENT_AT

LOOK_FILE = "study.json"


class Member(BaseModel):
    """One version of a batch.

    `identity` and `inputs` are those of its own run. `kept` has the files that the study keeps of
    it, by their paths in the study's folder.
    """

    batch: str
    identity: str
    inputs: dict[str, InputRecord]
    n_samples: int
    zeros_missing: bool
    values: str
    labels: str
    kept: dict[str, FileRecord]

    @property
    def kept_hashes(self) -> list[str]:
        """The same for two versions that hold the same values and labels."""
        return [record.sha256 for record in self.kept.values()]


class Look(BaseModel):
    """One pooled analysis. The batch whose arrival caused it is the last of its `members`.

    `settings` are those that all members share, with the study's whole α. `level` is this look's
    part of it, and `spent` that of all looks so far. `run` names the folder under the root.
    """

    study: str
    number: int
    planned_looks: int | None
    level: float
    spent: float
    settings: dict[str, Any]
    members: list[Member]
    run: str
    format_version: int | None = None  # recorded from format 4 on

    @classmethod
    def of_run(cls, folder: Path) -> Self | None:
        """Read a run's look, if it is a pooled run."""
        path = folder / LOOK_FILE
        return cls.model_validate_json(path.read_bytes()) if path.is_file() else None

    @property
    def _place(self) -> str:
        planned = f" of {self.planned_looks}" if self.planned_looks else ""
        return f"look {self.number}{planned}"

    @property
    def _batches(self) -> str:
        return f"{len(self.members)} {'batch' if len(self.members) == 1 else 'batches'}"

    def headline(self) -> str:
        """Say what a reader of the verdict alone must know."""
        return (
            f"This is {self._place} at the study “{self.study}” ({self._batches}), so it is tested "
            f"at α = {self.level:g}, its share of {self.settings['alpha']:g}."
        )

    def methods(self) -> str:
        """Describe the repeated testing, for a manuscript."""
        rule = f"in equal shares over {self.planned_looks} planned looks"
        if not self.planned_looks:
            rule = f"so that the first k looks used at most αk/(k + {HALF_SPENT_AT})"
        blocked = ", with the batch as a block" if len(self.members) > 1 else ""
        return (
            f"The data were analysed each time a batch arrived; this is {self._place}, of "
            f"{self._batches}{blocked}. An overall α of {self.settings['alpha']:g} was spent "
            f"{rule}, so every test, false discovery rate and interval here uses the level "
            f"{self.level:g} ({self.spent:g} spent so far). P-values and estimates are not "
            "adjusted for the repeated looks."
        )
