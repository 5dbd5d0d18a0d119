"""The errors that brian2wiring raises on purpose."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import SupportsInt


class WiringError(Exception):
    """Base of our errors. Its message says where, what, and what to do."""


class InputError(WiringError, ValueError):
    """An argument or a file is not what it must be."""


class UnsupportedError(WiringError):
    """The request is sound, but this device or this installation cannot carry it out."""


class TooLargeError(WiringError, MemoryError):
    """The request would not fit in memory."""


def counted(number: SupportsInt, noun: str) -> str:
    """Such as ``1 row`` and ``2,000 rows``."""
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"


def quotes_hint(value: object) -> str:
    """The sentence, with a space in front, that ends a message about a number which was given as text."""
    is_quoted = isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", value)
    return " Write it without quotes." if is_quoted else ""


def require_instance(value: object, cls: type, name: str, remedy: str) -> None:
    """Refuse an argument of the wrong class, before it fails somewhere less telling."""
    if not isinstance(value, cls):
        raise InputError(f"{name} is a {type(value).__name__}, but must be {remedy}.")


def suggestion(name: object, known: Iterable[str]) -> str:
    """The sentence that ends a message about an unknown name, with a space in front."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names[:10_000]}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    if close:
        return f' Did you mean "{by_lower_case[close[0]]}"?'
    if not names:
        return ""
    return f" Choose from {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
