"""How the readers speak: of what they assumed, of their options, and of a file that is not right."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from brian2wiring.errors import InputError
from brian2wiring.errors import counted as counted

#: The version of the network files that we write.
FORMAT = 1


def note(source: object, sentences: Iterable[str]) -> None:
    """Tell, in one line, what was assumed or left out."""
    if text := " ".join(dict.fromkeys(sentences)):
        logging.getLogger("brian2wiring.formats").warning("%s: %s", source, text)


def option(name: str) -> str:
    """An option of the readers as Python and the command line spell it."""
    return f"{name}= or --{name.replace('_', '-')}"


def quoted(text: object) -> str:
    """A user's text, short and printable, in quotation marks."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text)[:61])
    return f'"{printable[:59]}…"' if len(printable) > 60 else f'"{printable}"'


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few of ``names``."""
    every = list(names)
    return ", ".join(map(quoted, every[:most])) + (", …" if len(every) > most else "")


def check_format(version: object, source: object, newest: int = FORMAT) -> None:
    """Refuse a file that a later brian2wiring wrote."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{source}: format is {quoted(version)}, but must be a number such as {FORMAT}.")
    if version > newest:
        raise InputError(
            f"{source} has format {version}, which is newer than the format {newest} that this "
            "brian2wiring reads. Upgrade brian2wiring."
        )


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put ``source`` in front of the complaints of code that knows no files."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(source)):
            raise
        raise InputError(f"{source}: {error}") from None
