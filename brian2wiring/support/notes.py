"""Keeps work on many networks from repeating what it has said of the first."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = [logging.getLogger(f"brian2wiring.{name}") for name in ("networks", "devices", "skeletons")]


class _FirstOfItsKind(logging.Filter):
    """Notes are of one kind if they have the same text before their arguments are filled in."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.msg not in self._said
        self._said.add(record.msg)
        return is_new


def stop_repeating() -> logging.Filter:
    """From now on, log each kind of note once."""
    first = _FirstOfItsKind()
    for logger in _LOGGERS:
        logger.addFilter(first)
    return first


@contextmanager
def each_note_once() -> Iterator[None]:
    """`stop_repeating` for a block, or for each call of a function that it decorates."""
    first = stop_repeating()
    try:
        yield
    finally:
        for logger in _LOGGERS:
            logger.removeFilter(first)
