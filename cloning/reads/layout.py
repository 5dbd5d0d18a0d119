"""Which bases around the spacer are barcodes and which are a UMI, as a sample of the reads shows it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from brian2wiring import InputError
from brian2wiring.formats.messages import quoted
from brian2wiring.support.arrays import FloatArray, IntArray
from cloning.reads.files import Bases
from cloning.reads.spacer import BEYOND

#: How far from the spacer barcodes and UMIs are looked for.
REACH = 160
_LONGEST_UMI, _SHORTEST_UMI = 24, 4
#: Two reads agree in a random base a quarter of the time, and in a fixed one nearly always.
_AGREEMENT_OF_FIXED, _AGREEMENT_OF_SHARED = 0.65, 0.7
#: If two reads share a barcode more often than this, there are too few barcodes to tell them from flanks.
_FEW_BARCODES = 0.05
_FEWEST_COMPARISONS = 20
_LEAST_COVERAGE = 0.7
_PART = re.compile(r"([1-9]\d{0,3})([BUX])|S")
#: As UMI-tools and Illumina append a UMI to the name, or as a tag in the comment.
_UMI_IN_NAME = re.compile(
    r"(?:\s(?:RX|UB|UR):Z:|(?<![a-z])umi[=:_])([ACGTN+-]{4,25})(?!\w)|(?-i:^\S*[_:#]([ACGTN+]{4,25})(?:/\d)?(?!\S))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """A letter for each base before and after the spacer: B for a barcode, U for a UMI, X for neither.

    Examples
    --------
    >>> layout = Layout.parse("4U 2X 3B S 3B")
    >>> layout.before, layout.offsets("B").tolist(), str(layout)
    ('UUUUXXBBB', [-3, -2, -1, 0, 1, 2], '4U 2X 3B S 3B')
    """

    before: str
    after: str

    @classmethod
    def parse(cls, text: str) -> Layout:
        """The layout that is written like ``12U 20X 30B S 30B``, where S is the spacer."""
        parts = "".join(str(text).upper().split())
        sides = _PART.sub(lambda part: int(part[1]) * part[2] if part[1] else "S", parts).split("S")
        if _PART.sub("", parts) or len(sides) != 2 or not all("B" in side for side in sides):
            raise InputError(
                f'the layout is {quoted(text)}, but must be like "12U 20X 30B S 30B": so many bases of a UMI '
                "(U), of no use (X) and of a barcode (B), with a barcode on each side of the spacer (S)."
            )
        return cls(*sides)

    def offsets(self, letter: str) -> IntArray:
        """The places of one kind of base: -1 is the last before the spacer, and 0 the first after it."""
        return np.flatnonzero(np.array(list(self.before + self.after)) == letter) - len(self.before)

    def __str__(self) -> str:
        runs = groupby(f"{self.before}S{self.after}")
        return " ".join(letter if letter == "S" else f"{len(list(run))}{letter}" for letter, run in runs)


def infer_layout(before: Bases, after: Bases) -> Layout:
    """Tell the parts apart: flanks are alike in all reads, and a barcode in all the pairs of one neuron.

    Each side has shape (reads, `REACH`), and is counted outwards from the spacer.
    """
    sides = [
        side[:, : np.count_nonzero((side != BEYOND).mean(axis=0) > _LEAST_COVERAGE)]
        for side in (before, after)
    ]
    widths = [side.shape[1] for side in sides]
    if not min(widths):
        raise InputError("most reads have no bases on one side of the spacer, and so no pair of barcodes.")
    (pre, many_pre), (post, many_post) = _letters(*sides), _letters(*sides[::-1])
    if not (many_pre and many_post):
        # Few barcodes can agree in a base by chance, so that it looks like a flank.
        length = max(
            pre.count("B") if many_pre else pre.rfind("B") + 1,
            post.count("B") if many_post else post.rfind("B") + 1,
        )
        if not (many_pre or many_post) and (not length or (widths[0] == widths[1] < length + _SHORTEST_UMI)):
            length = min(widths)
        pre = pre if many_pre else "B" * min(length, widths[0]) + pre[length:]
        post = post if many_post else "B" * min(length, widths[1]) + post[length:]
    return Layout(pre.rstrip("X")[::-1], post.rstrip("X"))


def _letters(side: Bases, other_side: Bases) -> tuple[str, bool]:
    """The letters of one side from the spacer outwards, and whether it has many barcodes."""
    varies = _agreement(side) < _AGREEMENT_OF_FIXED
    shared, coincidence = _shared_by_a_neuron(
        side, other_side[:, _agreement(other_side) < _AGREEMENT_OF_FIXED]
    )
    # A barcode's first bases tell the neuron, its later ones follow from them, and a UMI's do not.
    follows = np.flatnonzero(varies & (shared > _AGREEMENT_OF_SHARED))
    unrelated = np.flatnonzero(varies & (shared < _AGREEMENT_OF_SHARED))
    established = follows[1:][np.diff(follows) == 1]
    end = unrelated[unrelated > established[0]].min(initial=len(varies)) if len(established) else len(varies)
    letters = np.full(len(varies), "X")
    if len(barcode := np.flatnonzero(varies[:end])):
        letters[barcode[0] : barcode[-1] + 1] = "B"
    rest = end + np.flatnonzero(varies[end:])
    # Only the nearest stretch is taken. Random bases beyond it mostly belong to a primer.
    stretches = np.split(rest, 1 + np.flatnonzero(np.diff(rest) > _SHORTEST_UMI))
    letters[next((each for each in stretches if len(each) >= _SHORTEST_UMI), rest[:0])[:_LONGEST_UMI]] = "U"
    return "".join(letters), bool(len(barcode) and coincidence[barcode[-1]] < _FEW_BARCODES)


def _agreement(side: Bases) -> FloatArray:
    """For each place, the chance that two reads have the same base there."""
    counts = np.stack([(side == base).sum(axis=0) for base in b"ACGT"]).astype(float)
    return (counts**2).sum(axis=0) / np.maximum(counts.sum(axis=0), 1) ** 2


def _shared_by_a_neuron(side: Bases, partners: Bases) -> tuple[FloatArray, FloatArray]:
    """For each place, how often two reads agree there if they do up to there, and how often any two do both.

    The reads that are compared have different partners where possible, so that they are not of one molecule.
    """
    shared, coincidence = np.full((2, side.shape[1]), np.nan)
    group, partners = np.zeros(len(side), np.int64), partners[:, :32]
    for place, bases in enumerate(side.T):
        order = np.argsort(group, kind="stable")
        one, other = order[:-1], order[1:]
        legible = np.isin(bases, list(b"ACGT"))
        comparable = (group[one] == group[other]) & legible[one] & legible[other]
        strangers = comparable & (3 * (partners[one] != partners[other]).sum(axis=1) > partners.shape[1])
        chosen = strangers if strangers.sum() >= _FEWEST_COMPARISONS else comparable
        if chosen.sum() >= _FEWEST_COMPARISONS:
            shared[place] = np.mean(bases[one[chosen]] == bases[other[chosen]])
        _, group, sizes = np.unique(group * 256 + bases, return_inverse=True, return_counts=True)
        coincidence[place] = np.sum((sizes / len(side)) ** 2)
    return shared, coincidence


def umis_in_names(names: list[str]) -> list[str]:
    """The UMI in each read's name, or an empty text."""
    return [(found[1] or found[2]).upper() if found else "" for found in map(_UMI_IN_NAME.search, names)]
