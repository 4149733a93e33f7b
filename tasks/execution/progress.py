"""Progress of long work, told to whoever is listening. By default nobody is."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import TypeVar

from hdmc.report.answer import Answer
from hdmc.storage.scoped import holding

Item = TypeVar("Item")
# A new activity's name, the share of the current one that is done, or a run's answer
News = str | float | Answer
Listener = Callable[[News], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def listening(listener: Listener) -> AbstractContextManager[None]:
    return holding(_listener, listener)


def tell(news: News) -> None:
    if listener := _listener.get():
        listener(news)


def counted(items: Iterable[Item], total: int) -> Iterator[Item]:
    for done, item in enumerate(items, 1):
        yield item
        tell(min(1.0, done / max(1, total)))
