"""The operator's settings, which no batch can change."""

from pydantic import BaseModel, ConfigDict, PositiveFloat, PositiveInt

from hdmc.schemas.config import Config


class Operation(BaseModel):
    """Where each batch runs, and its limits: `time_limit` in seconds, `memory_limit` in bytes."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    scheduler: str | None = None
    threads: PositiveInt | None = None
    time_limit: PositiveFloat | None = None
    memory_limit: PositiveInt | None = None

    def applied_to(self, config: Config) -> Config:
        """Return a batch's settings with the operator's. Its identity stays the same."""
        return config.model_copy(update={"scheduler": self.scheduler, "threads": self.threads})
