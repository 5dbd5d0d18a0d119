"""The one pass over the reads, which leaves the counts of their distinct barcodes and molecules."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from brian2wiring import InputError
from brian2wiring.formats.messages import option
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.distinct import DistinctRows
from cloning.reads.files import Bases, ReadBatch
from cloning.reads.layout import REACH, Layout, infer_layout
from cloning.reads.names import find_umis, umis_in_names
from cloning.reads.spacer import BEYOND, BOTH_STRANDS, NO_SPACER, cut, find_spacer

#: A sample of the reads in the file's first so many bases shows the layout.
_BASES_SAMPLED_FROM, _READS_SAMPLED = 40_000_000, 12_000
#: With a smaller share of good matches, they may be there by chance.
_LEAST_SHARE_WITH_SPACER = 0.05
#: Gaps can leave a barcode this much too short at the end of a read.
_MOST_BASES_MISSING = 2
#: Why a read does not fit the layout.
MISFITS = ("no spacer", "strand unclear", "barcode cut off")


class Counts(NamedTuple):
    """What the reads hold, before any error is corrected."""

    layout: Layout
    umi_in_names: bool
    #: The reads that gave no pair, by cause.
    unusable: dict[str, int]
    #: The distinct barcodes of both sides, and the reads of each.
    barcodes: Bases
    barcode_reads: IntArray
    #: For each distinct combination: the numbers of its barcodes, of shape (2, combinations), UMI and reads.
    ends: IntArray
    umis: Bases
    reads: IntArray


def count_reads(
    batches: Iterable[ReadBatch],
    spacer: str,
    layout: Layout | None,
    use_umis: bool,
    report: Callable[[int], None],
) -> Counts:
    """Cut the barcodes and the UMI out of every read, and count them.

    Without a ``layout``, it is inferred. ``report`` is told the number of reads so far.
    """
    sample, batches = _sample(iter(batches))
    usual_starts = _usual_starts(sample, spacer)
    layout = layout or _layout(sample, spacer, usual_starts)
    offsets, umi_offsets = layout.offsets("B"), layout.offsets("U")[: None if use_umis else 0]
    sides = offsets[offsets < 0], offsets[offsets >= 0]
    named = find_umis(sample.names) if use_umis and not len(umi_offsets) else None
    named_place, named_length = named or (0, 0)
    width = max(map(len, sides))
    barcodes, molecules = DistinctRows(width), DistinctRows(8 + (named_length or len(umi_offsets)))
    unusable, n_reads = dict.fromkeys(MISFITS, 0), 0
    for batch in batches:
        matches = find_spacer(batch, spacer, usual_starts)
        pre, post = (cut(batch, matches, side) for side in sides)
        whole = (pre[:, min(_MOST_BASES_MISSING, len(sides[0]) - 1)] != BEYOND) & (
            post[:, -min(_MOST_BASES_MISSING + 1, len(sides[1]))] != BEYOND
        )
        unusable["no spacer"] += int(np.count_nonzero(matches.strand == NO_SPACER))
        unusable["strand unclear"] += int(np.count_nonzero(matches.strand == BOTH_STRANDS))
        unusable["barcode cut off"] += int(np.count_nonzero((matches.strand >= 0) & ~whole))
        ends = np.column_stack([barcodes.add(_padded(side[whole], width)) for side in (pre, post)])
        if named_length:
            umis = np.array(umis_in_names(batch.names, named_place), f"S{named_length}")[:, None].view(
                np.uint8
            )
        else:
            umis = _padded(cut(batch, matches, umi_offsets), len(umi_offsets))
        molecules.add(np.hstack([ends.view(np.uint8), umis[whole]]))
        report(n_reads := n_reads + len(batch.names))
    ends = np.ascontiguousarray(molecules.rows[:, :8]).view(np.int32).T
    found = barcodes.rows, barcodes.counts, ends, molecules.rows[:, 8:], molecules.counts
    return Counts(layout, bool(named_length), unusable, *found)


def _padded(rows: Bases, width: int) -> Bases:
    """With missing bases as unread ones, and with zeros up to the width."""
    padded = np.zeros((len(rows), width), np.uint8)
    padded[:, : rows.shape[1]] = rows + (rows == BEYOND) * np.uint8(ord("N") - BEYOND)
    return padded


def _sample(batches: Iterator[ReadBatch]) -> tuple[ReadBatch, Iterator[ReadBatch]]:
    """Reads from all over the start of the file, in random order, and all the batches still."""
    head, n_bases = [], 0
    while n_bases < _BASES_SAMPLED_FROM and (batch := next(batches, None)) is not None:
        head.append(batch)
        n_bases += len(batch.bases) + 40 * len(batch.names)
    firsts = np.cumsum([0, *(len(batch.names) for batch in head)])
    if not firsts[-1]:
        raise InputError("there are no reads.")
    chosen = np.random.default_rng(0).permutation(firsts[-1])[:_READS_SAMPLED]
    homes = np.searchsorted(firsts, chosen, "right") - 1
    places = [(head[home], k) for home, k in zip(homes, chosen - firsts[homes], strict=True)]
    reads = [batch.bases[batch.starts[k] : batch.starts[k + 1]].tobytes() for batch, k in places]
    sample = ReadBatch.of(reads, (batch.names[k] for batch, k in places))
    return sample, chain(head, batches)


def _usual_starts(sample: ReadBatch, spacer: str) -> tuple[int, int]:
    matches = find_spacer(sample, spacer)
    good = (matches.strand >= 0) & (matches.errors <= len(spacer) // 10)
    if good.mean() < _LEAST_SHARE_WITH_SPACER:
        raise InputError(
            f"only {good.mean():.1%} of the first reads hold the spacer {spacer}, on either strand. Name the "
            f"bases between the two barcodes with {option('spacer')}, and the file of any mates with "
            f"{option('mates')}."
        )
    tallies = [
        np.bincount(matches.start[good & (matches.strand == strand)], minlength=1) for strand in (0, 1)
    ]
    # A strand that has only stray matches has no usual start.
    forward, backward = (
        int(each.argmax()) if 20 * each.max() > max(map(max, tallies)) else -1 for each in tallies
    )
    return forward, backward


def _layout(sample: ReadBatch, spacer: str, usual_starts: tuple[int, int]) -> Layout:
    matches = find_spacer(sample, spacer, usual_starts)
    good = (matches.strand >= 0) & (matches.errors <= len(spacer) // 10)
    return infer_layout(*(cut(sample, matches, side)[good] for side in (~np.arange(REACH), np.arange(REACH))))
