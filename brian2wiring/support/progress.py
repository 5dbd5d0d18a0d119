"""Progress of long work, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 15.0


class Reporter:
    """Call it with the work done so far. Work that ends within a second shows nothing."""

    def __init__(self, description: str, total: float | None, show: bool) -> None:
        self._description, self._total, self._show = description, total, show
        self._started = self._last_line = time.monotonic()
        self._bar: Progress | None = None

    def __call__(self, done: float, note: str = "") -> None:
        now = time.monotonic()
        if not self._show or now - self._started < _QUIET_SECONDS:
            return
        text = f"{self._description} {note}".rstrip()
        console = Console(stderr=True)
        if console.is_terminal or console.is_jupyter:
            if self._bar is None:
                self._bar = Progress(console=console, transient=True, redirect_stdout=False)
                self._bar.add_task(text, total=self._total)
                self._bar.start()
            self._bar.update(self._bar.task_ids[0], completed=done, description=text.replace("[", r"\["))
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            share = "" if self._total is None else f": {done / (self._total or 1):.0%}"
            console.print(text + share, markup=False, soft_wrap=True)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.stop()


def part_of(report: Callable[[float], None], start: float, size: float) -> Callable[[float], None]:
    """What takes the share that is done of one part of the work, from 0 to 1."""
    return lambda share: report(start + share * size)


@contextmanager
def reporting(description: str, total: float | None, show: bool = True) -> Iterator[Reporter]:
    """A bar on a terminal, and an occasional line in a log."""
    reporter = Reporter(description, total, show)
    try:
        yield reporter
    finally:
        reporter.close()
