"""The errors that brian2wiring raises on purpose."""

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
    """Such as ``1 row`` and ``2,000 rows``.

    Parameters
    ----------
    number : SupportsInt
        How many there are.
    noun : str
        The singular, whose plural takes an s.

    Returns
    -------
    str
    """
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """The sentence that ends a message about an unknown name, with a space in front.

    Parameters
    ----------
    name : object
        The unknown name.
    known : Iterable[str]
        The names that exist.

    Returns
    -------
    str
    """
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names[:10_000]}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    if close:
        return f' Did you mean "{by_lower_case[close[0]]}"?'
    if not names:
        return ""
    return f" Choose from {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
