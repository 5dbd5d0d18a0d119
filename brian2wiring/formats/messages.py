"""The readers' messages: notes on what they assumed, and the parts of their errors."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from brian2wiring.errors import InputError
from brian2wiring.errors import counted as counted

#: The version of the network files that we write.
FORMAT = 1


def note(source: object, sentences: Iterable[str]) -> None:
    """Tell, in one line, what was assumed or left out.

    Parameters
    ----------
    source : object
        What a message calls the input, such as its file's name.
    sentences : Iterable[str]
        What to tell. A repeated sentence is told once.
    """
    if text := " ".join(filter(None, dict.fromkeys(sentences))):
        logging.getLogger("brian2wiring.formats").warning("%s: %s", source, text)


def option(name: str) -> str:
    """An option of the readers as Python and the command line spell it.

    Parameters
    ----------
    name : str
        The name of the Python argument.

    Returns
    -------
    str
    """
    return f"{name}= or --{name.replace('_', '-')}"


def quoted(text: object) -> str:
    """A user's text, short and printable, in quotation marks.

    Parameters
    ----------
    text : object
        The text.

    Returns
    -------
    str
    """
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text)[:61])
    return f'"{printable[:59]}…"' if len(printable) > 60 else f'"{printable}"'


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few of ``names``.

    Parameters
    ----------
    names : Iterable[object]
        The names to list.
    most : int, default 8
        The most that are shown.

    Returns
    -------
    str
    """
    every = list(names)
    return ", ".join(map(quoted, every[:most])) + (", …" if len(every) > most else "")


def check_format(version: object, source: object, newest: int = FORMAT) -> None:
    """Refuse a file that a later brian2wiring wrote.

    Parameters
    ----------
    version : object
        The version that the file states.
    source : object
        What a message calls the input, such as its file's name.
    newest : int, default FORMAT
        The newest version that can be read.
    """
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{source}: format is {quoted(version)}, but must be a number such as {FORMAT}.")
    if version > newest:
        raise InputError(
            f"{source} has format {version}, which is newer than the format {newest} that this "
            "brian2wiring reads. Upgrade brian2wiring."
        )


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put ``source`` in front of the message of any `InputError` that the block raises.

    Parameters
    ----------
    source : object
        What a message calls the input, such as its file's name.
    """
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(source)):
            raise
        raise InputError(f"{source}: {error}") from None
