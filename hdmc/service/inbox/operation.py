"""The operator's settings, which no batch can change."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, PositiveFloat, PositiveInt

from hdmc.schemas.config import Config


class Operation(BaseModel):
    """Where each batch runs, who signs it, and its limits, in seconds and in bytes."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    scheduler: str | None = None
    threads: PositiveInt | None = None
    time_limit: PositiveFloat | None = None
    memory_limit: PositiveInt | None = None
    wait_for_workers: NonNegativeFloat | None = None
    sign: Path | None = None

    def applied_to(self, config: Config) -> Config:
        """Return a batch's settings with the operator's. Its identity stays the same."""
        return config.model_copy(update=self.model_dump(exclude={"time_limit", "memory_limit"}))
