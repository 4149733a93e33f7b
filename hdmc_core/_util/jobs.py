"""The seam through which a caller runs independent pieces of work in parallel."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")
Runner = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterable[Any]]


def in_turn(function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    """Run the jobs one after another, in this thread. This is the default runner."""
    return [function(shared, item) for item in items]


_runner: ContextVar[Runner] = ContextVar("runner", default=in_turn)


def stream_jobs(
    function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any]
) -> Iterable[Result]:
    """Like `run_jobs`, but the runner may give each result as soon as it has it."""
    return _runner.get()(function, shared, items)


def run_jobs(
    function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any]
) -> list[Result]:
    """Return `function(shared, item)` for each item, in order. Jobs must not start jobs."""
    return list(stream_jobs(function, shared, items))


@contextmanager
def jobs_run_by(runner: Runner) -> Iterator[None]:
    """Hand every `run_jobs` call within the `with` statement to `runner`."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)
