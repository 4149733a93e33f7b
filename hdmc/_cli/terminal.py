"""Results on standard output; progress and warnings on standard error. Labels stay plain text."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from rich.cells import cell_len
from rich.console import Console

from hdmc.report.answer import Answer
from hdmc.report.wording import printable
from hdmc.tasks.execution.progress import News, listening

# Without a terminal, a line is logged only this often.
LOG_SECONDS = 5


def say(text: str = "", *, error: bool = False) -> None:
    """Prose wraps at a terminal's width, and is left on one line for a pipe."""
    console = Console(stderr=error, markup=False, highlight=False, emoji=False)
    console.print(printable(text), soft_wrap=not console.is_terminal)


def write(line: str) -> None:
    """A line that must not be wrapped."""
    print(printable(line), flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"Warning: {message}", error=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A title that starts with '>' is a right-aligned column's."""
    lines = [
        [title.lstrip(">") for title in header],
        *([printable(c).replace("\n", " ") for c in row] for row in rows),
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = zip(header, line, gaps, strict=True)
        padded = (gap + cell if title[0] == ">" else cell + gap for title, cell, gap in cells)
        write("  ".join(padded).rstrip())


def _logging_progress(on_answer: Callable[[Answer], None]) -> AbstractContextManager[None]:
    activity, last = "", time.monotonic()

    def log(news: News) -> None:
        nonlocal activity, last
        if isinstance(news, Answer):
            on_answer(news)
            return
        if isinstance(news, str):
            activity = news
        if time.monotonic() - last > LOG_SECONDS and news != 1:
            share = "" if isinstance(news, str) else f" {news:.0%}"
            print(f"{activity}...{share}", file=sys.stderr, flush=True)
            last = time.monotonic()

    return listening(log)


@contextmanager
def _drawing_progress(on_answer: Callable[[Answer], None]) -> Iterator[None]:
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)

    def show(news: News) -> None:
        if isinstance(news, Answer):
            bar.stop()
            on_answer(news)
            bar.start()
        elif isinstance(news, str):
            for old in bar.task_ids:
                bar.remove_task(old)
            bar.add_task(news, total=None)
        elif bar.task_ids:
            bar.update(bar.task_ids[0], total=1.001, completed=news)

    with bar, listening(show):
        yield


def showing_progress(
    on_answer: Callable[[Answer], None] = lambda answer: None,
) -> AbstractContextManager[None]:
    """Show a bar at a terminal, and otherwise log a line now and then. `on_answer` may print."""
    return (_drawing_progress if Console(stderr=True).is_terminal else _logging_progress)(on_answer)
