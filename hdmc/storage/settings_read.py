"""Recording which settings a stage reads, as `Store` records which tables."""

from typing import Any, Self

from pydantic import PrivateAttr

from hdmc.schemas.config import Config

_FIELDS = frozenset(Config.model_fields)


class RecordingConfig(Config):
    """A configuration that remembers which of its fields were looked at in this process."""

    _was_read: set[str] = PrivateAttr(default_factory=set)

    @classmethod
    def of(cls, config: Config) -> Self:
        """Copy `config`, with nothing read yet."""
        return cls.model_construct(**dict(config))

    def __getattribute__(self, name: str) -> Any:
        if name in _FIELDS:
            self._was_read.add(name)
        return super().__getattribute__(name)

    def settings(self) -> dict[str, Any]:
        """Return every setting, all of which then count as read."""
        self._was_read.update(_FIELDS)
        return super().settings()

    def settings_read(self) -> dict[str, Any]:
        """Return the settings that have been read so far, with their values."""
        return {key: value for key, value in super().settings().items() if key in self._was_read}
