"""Matches names across files that store an accent or a space differently, as macOS and web pages do."""

import unicodedata
from collections.abc import Iterable


def respelled(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """``names``, each as ``known`` has it if the two are the same text to a reader."""
    written, exact = list(names), set(known)
    if all(map(str.isascii, written)) and all(map(str.isascii, exact)):
        return written
    spelling = {_as_seen(name): name for name in sorted(exact)}
    return [name if name in exact else spelling.get(_as_seen(name), name) for name in written]


def spelled_alike(names: list[str]) -> list[str]:
    """``names``, each as the first that is the same text to a reader."""
    first: dict[str, str] = {}
    return names if "".join(names).isascii() else [first.setdefault(_as_seen(name), name) for name in names]


def _as_seen(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\xa0", " ")
