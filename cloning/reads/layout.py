"""Which bases around the spacer are barcodes and which are a UMI, as a sample of the reads shows it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import groupby, takewhile

import numpy as np

from brian2wiring import InputError
from brian2wiring.formats.messages import quoted
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from cloning.reads.files import Bases
from cloning.reads.spacer import BEYOND

#: How far from the spacer barcodes and UMIs are looked for.
REACH = 160
_LONGEST_UMI, _SHORTEST_UMI = 24, 4
#: Two reads agree in a random base a quarter of the time, and in a fixed one nearly always.
_AGREEMENT_OF_FIXED = 0.65
#: In a barcode, the reads of one neuron get at least this share of the way from chance to full agreement.
_SHARED_IN_BARCODE = 0.6
#: Two molecules have the same UMI less often than this. An adapter behind a tail of any length does not.
_EQUAL_UMIS = 0.02
#: If two reads share a barcode more often than this, there are too few barcodes to tell them from flanks.
_FEW_BARCODES = 0.05
_FEWEST_COMPARISONS = 20
_LEAST_COVERAGE = 0.7
_PART = re.compile(r"([1-9]\d{0,3})([BUX])|S")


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
    elif pre.count("B") < post.count("B"):
        pre = _lengthened(pre, sides[0], -1, _barcodes(post, sides[1], 1))
    elif post.count("B") < pre.count("B"):
        post = _lengthened(post, sides[1], 1, _barcodes(pre, sides[0], -1))
    return Layout(pre.rstrip("X")[::-1], post.rstrip("X"))


def _barcodes(letters: str, side: Bases, direction: int) -> set[bytes]:
    """The barcodes of one side as they are read, which for the first is in ``direction`` -1."""
    return {row.tobytes() for row in side[:, letters.index("B") : letters.rindex("B") + 1][:, ::direction]}


def _lengthened(letters: str, side: Bases, direction: int, others: set[bytes]) -> str:
    """The shorter barcode with constant bases beside it, if that gives barcodes of the other side."""
    length, start, stop = len(next(iter(others))), letters.index("B"), letters.rindex("B") + 1
    for first in range(max(stop - length, 0), min(start, len(letters) - length) + 1):
        longer = letters[:first] + "B" * length + letters[first + length :]
        if longer.count("U") == letters.count("U") and len(_barcodes(longer, side, direction) & others) > 2:
            return longer
    return letters


def _letters(side: Bases, other_side: Bases) -> tuple[str, bool]:
    """The letters of one side from the spacer outwards, and whether it has many barcodes."""
    agreement, partners = (
        _agreement(side),
        other_side[:, _agreement(other_side) < _AGREEMENT_OF_FIXED][:, :32],
    )
    varies = agreement < _AGREEMENT_OF_FIXED
    shared, coincidence = _shared_by_a_neuron(side, varies, partners)
    # A barcode's later bases follow from its first, which tell the neuron. Those of a UMI or a tail do not.
    enough = agreement + _SHARED_IN_BARCODE * (1 - agreement)
    follows, unrelated = np.flatnonzero(shared > enough), np.flatnonzero(shared < enough)
    established = follows[1:][np.diff(follows) == 1]
    end = unrelated[unrelated > established[0]].min(initial=len(varies)) if len(established) else len(varies)
    letters = np.full(len(varies), "X")
    if not len(barcode := np.flatnonzero(varies[:end])):
        return "".join(letters), False
    letters[barcode[0] : barcode[-1] + 1] = "B"
    neuron, many = _numbered(side[:, barcode]), bool(coincidence[barcode[-1]] < _FEW_BARCODES)
    one, other = _compared(neuron, partners)
    for outwards in (range(barcode[0] - 1, -1, -1), range(barcode[-1] + 1, end)):
        letters[list(takewhile(lambda place: _differs_by_neuron(side[:, place], one, other), outwards))] = "B"
    rest = end + np.flatnonzero(varies[end:])
    # Only the nearest stretch is taken. Random bases beyond it mostly belong to a primer.
    stretches = np.split(rest, 1 + np.flatnonzero(np.diff(rest) > _SHORTEST_UMI))
    umi = next((each for each in stretches if len(each) >= _SHORTEST_UMI), rest[:0])[:_LONGEST_UMI]
    if len(umi) and not (many and _is_ragged_tail(side[:, umi], neuron)):
        letters[umi] = "U"
    return "".join(letters), many


def _agreement(side: Bases) -> FloatArray:
    """For each place, the chance that two reads have the same base there."""
    counts = np.stack([(side == base).sum(axis=0) for base in b"ACGT"]).astype(float)
    return (counts**2).sum(axis=0) / np.maximum(counts.sum(axis=0), 1) ** 2


def _numbered(rows: Bases) -> IntArray:
    return np.unique(np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel(), return_inverse=True)[1]


def _compared(group: IntArray, partners: Bases) -> tuple[IntArray, IntArray]:
    """Pairs of reads of one group; where possible with different partners, and so of different molecules."""
    order = np.argsort(group, kind="stable")
    one, other = order[:-1], order[1:]
    chosen = group[one] == group[other]
    strangers = chosen & (3 * (partners[one] != partners[other]).sum(axis=1) > partners.shape[1])
    chosen = strangers if strangers.sum() >= _FEWEST_COMPARISONS else chosen
    return one[chosen], other[chosen]


def _shared_by_a_neuron(side: Bases, varies: BoolArray, partners: Bases) -> tuple[FloatArray, FloatArray]:
    """For each place that varies, how often two reads agree there if they do in those before it.

    The second result is how often any two reads agree in all of these places.
    """
    shared, coincidence = np.full((2, side.shape[1]), np.nan)
    group = np.zeros(len(side), np.int64)
    for place in np.flatnonzero(varies):
        bases, (one, other) = side[:, place], _compared(group, partners)
        legible = np.isin(bases[one], list(b"ACGT")) & np.isin(bases[other], list(b"ACGT"))
        if legible.sum() >= _FEWEST_COMPARISONS:
            shared[place] = np.mean(bases[one[legible]] == bases[other[legible]])
        _, group, sizes = np.unique(group * 256 + bases, return_inverse=True, return_counts=True)
        coincidence[place] = np.sum((sizes / len(side)) ** 2)
    return shared, coincidence


def _differs_by_neuron(bases: Bases, one: IntArray, other: IntArray) -> bool:
    """Whether the exceptions at a nearly constant place recur in a neuron's reads, as errors do not."""
    is_rare = (bases != np.bincount(bases).argmax()) & np.isin(bases, list(b"ACGT"))
    recurring = np.count_nonzero(is_rare[one] & (bases[one] == bases[other]))
    return bool(recurring > max(2, 0.005 * len(one), 0.3 * np.sum(is_rare[one] | is_rare[other])))


def _is_ragged_tail(stretch: Bases, neuron: IntArray) -> bool:
    """Whether bases vary only because a run of one base ends at different places, and so are no UMI."""
    in_run = max(np.mean((stretch[:, :3] == base).all(axis=1)) for base in b"ACGT")
    value, strangers = _numbered(stretch[:, :8]), neuron[1:] != neuron[:-1]
    return bool(in_run > 0.2 or np.mean((value[1:] == value[:-1])[strangers]) > _EQUAL_UMIS)
