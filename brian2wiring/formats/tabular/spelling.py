"""Matches names across files whose programs store an accent differently, as macOS and Windows do."""

import unicodedata
from collections.abc import Iterable


def respelled(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """``names``, each as ``known`` has it if the two are the same text to a reader."""
    accented = {name for name in known if not name.isascii()}
    if not accented:
        return list(names)
    spelling = {unicodedata.normalize("NFC", name): name for name in sorted(accented)}
    return [
        name if name in accented else spelling.get(unicodedata.normalize("NFC", name), name) for name in names
    ]
