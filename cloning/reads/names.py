"""What the name of a read says: which read is its mate, and its UMI."""

import re
from collections import Counter

_MATE = re.compile(r"(\S*?)(?:[/._]([12]))?(?:\s+(?:([12]):[YN]:)?.*)?", re.S)
#: A tag that says UMI, as in ``RX:Z:ACGT`` and ``UMI_ACGT``.
_TAGGED = re.compile(r"(?:\s(?:RX|UB|UR|XM|OX):Z:|(?<![a-z])umi[=:_])([ACGTN+-]{4,40})(?![a-z\d])", re.I)
#: Any word of bases, but for the tags of cells and samples. Illumina writes r before a reversed UMI.
_BASES = re.compile(r"(?<![A-Za-z\d])(?<![CB][BRC]:Z:)r?([ACGTN]{4,}(?:[+-]r?[ACGTN]{4,})?)(?![A-Za-z\d])")
#: A sample's index looks like a UMI, but a run has at most about so many.
_MOST_INDICES, _USUAL_INDICES = 96, 24
_INDEX_FIELD = re.compile(r"\s[12]:[YN]:\d+:[ACGTN+]+\s*$")


def mate_of(name: str) -> tuple[str, str]:
    """What a read's name shares with that of its mate, and ``"1"`` or ``"2"`` if it says which it is.

    Examples
    --------
    >>> [mate_of(name) for name in ("r7/2", "M1:7 1:N:0:ACGT", "r7")]
    [('r7', '2'), ('M1:7', '1'), ('r7', '')]
    """
    parts = _MATE.fullmatch(name.strip())
    return (parts[1], parts[3] or parts[2] or "") if parts else (name, "")


def are_mates(one: str, other: str) -> bool:
    """Whether two names are the same, but for their marks of mates."""
    return mate_of(one)[0] == mate_of(other)[0]


def _words(name: str) -> list[str]:
    return [tagged[1].upper()] if (tagged := _TAGGED.search(name)) else _BASES.findall(name)


def umis_in_names(names: list[str], place: int) -> list[str]:
    """The word of bases at ``place`` of each name, where the last is -1. It is empty if there is none."""
    return [words[place] if len(words) >= -place else "" for words in map(_words, names)]


def find_umis(names: list[str]) -> tuple[int, int] | None:
    """The place and the length of the last word of bases that nearly all names have, and that varies."""
    for place in (-1, -2, -3):
        counts = Counter(umis_in_names(names, place))
        # Misread indices add many rare values, so values count by how often they occur.
        n_values = len(names) ** 2 / sum(count**2 for count in counts.values())
        # In Illumina's own field for the index, a few different values are those of a few samples.
        is_index = place == -1 and _INDEX_FIELD.search(names[0])
        fewest = max(len(names) / 100 + 1.5, _USUAL_INDICES if is_index else 0)
        if counts[""] <= 0.1 * len(names) and n_values > min(fewest, _MOST_INDICES):
            return place, Counter(map(len, counts.elements())).most_common(1)[0][0]
    return None
