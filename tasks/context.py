"""What a stage is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hdmc.readers.gmt import GeneSets, read_gene_sets
from hdmc.schemas.config import Config, option_of
from hdmc.storage.run_data import RunData
from hdmc.storage.store import Store
from hdmc.tasks.execution.engine import Engine
from hdmc_core import Note


@dataclass(frozen=True)
class Context:
    """What a stage works with: the settings, the run's tables, and a way to run jobs.

    Unless it `follows_features`, their tables may be half written.
    """

    config: Config
    store: Store
    engine: Engine
    follows_features: bool = False

    @property
    def run(self) -> RunData:
        """The tables as objects, which the stages of a run share."""
        return RunData(self.store)

    def input(self, role: str) -> Path:
        """Return an input file's path, and record that the stage read it."""
        self.store.was_read.add(f"input:{role}")
        return self.config.inputs()[role]

    def gene_sets(self, notes: list[Note]) -> GeneSets:
        """Read the sets of every file of `--gene-sets`."""
        paths = [self.input(r) for r in self.config.inputs() if option_of(r) == "gene_sets"]
        return read_gene_sets(paths, self.store.scratch, self.config.encoding, notes)

    @property
    def resampling(self) -> dict[str, Any]:
        """The keywords that every resampled test of means takes."""
        return {
            "alpha": self.config.alpha,
            "resamples": self.config.resamples,
            "rng": self.config.seed,
            "schemes": self.config.schemes,
        }

    @property
    def verdict(self) -> dict[str, Any]:
        """The keywords of a test whose verdict may combine the distance with the features."""
        return self.resampling | feature_keywords(self.config, self.store, self.follows_features)


def feature_keywords(config: Config, store: Store, has_tables: bool = True) -> dict[str, Any]:
    """The keywords that give a test the features, if this run's verdict looks at them."""
    if config.no_features or config.verdict == "distance":
        return {}
    matrix = RunData(store).matrix_with_findings if has_tables else RunData(store).matrix
    return {"x": matrix, "moderation": config.moderation}
