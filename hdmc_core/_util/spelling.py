"""How a message names a setting: as a keyword here, and as its caller's users type it elsewhere."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Spelling:
    """Names settings as the library's keywords. A caller with other names overrides this."""

    def setting(self, name: str, value: object) -> str:
        """Write a setting with its value, or alone if that is None."""
        return f"`{name}`" if value is None else f"{name}={value!r}"

    def means(self, name: str, value: object) -> str:
        """Write "with" and a setting that the library lacks, such as one that selects samples."""
        return ""


_KEYWORDS = Spelling()
_spelling: ContextVar[Spelling] = ContextVar("spelling", default=_KEYWORDS)


def setting(name: str, value: object = None) -> str:
    """Name a setting for a message, with a value if one is given."""
    return _spelling.get().setting(name, value)


def with_setting(name: str, value: object = None) -> str:
    """End a piece of advice with the setting that follows it, if the caller has one."""
    return _spelling.get().means(name, value)


def excluding(names: Iterable[object]) -> str:
    """Write the settings that leave out these samples or features, if the caller has them."""
    return " ".join(setting("exclude", name) for name in names) if with_setting("exclude") else ""


@contextmanager
def spelled_by(spelling: Spelling) -> Iterator[None]:
    """Name settings in this way within the `with` statement."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)
