"""From reads to a synapse table, with an account of every read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from brian2wiring import InputError, Neurons, SynapseTable
from brian2wiring.errors import counted
from brian2wiring.formats.messages import blaming, option
from brian2wiring.support.arrays import BoolArray, IntArray, TextArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.distinct import DistinctRows
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import whole_number
from cloning.reads.chimeras import borrowed_umis, read_thresholds
from cloning.reads.counting import MISFITS, Counts, count_reads
from cloning.reads.files import Bases, ReadBatch, read_batches
from cloning.reads.grouping import group, group_umis, n_abundant, safe_distance
from cloning.reads.layout import Layout
from cloning.reads.mates import (
    file_of_mates,
    from_one_file,
    from_two_files,
    is_interleaved,
    without_distant_mates,
)
from cloning.reads.merging import merged
from cloning.reads.spacer import checked_spacer

#: UMIs expose chimeras only if two molecules of one neuron share a UMI less often than this.
_CHANCE_OF_EQUAL_UMIS = 0.01
_LEAST_SHARE_FITTING = 0.3


@dataclass(frozen=True, eq=False)
class Recovery:
    """The wiring that reads show, and how it was found. `wiring_from_reads` makes one."""

    #: Neurons are named by their barcodes. A connection's count is its molecules, or without UMIs its reads.
    table: SynapseTable
    #: What became of the reads. The numbers add up to all of them.
    fates: dict[str, int]
    #: Each pair that was seen: ``pre``, ``post``, ``reads``, ``molecules``, ``min_reads`` and ``kept``.
    pairs: pd.DataFrame = field(repr=False)
    #: The parts of a read, such as ``12U 30B S 30B``.
    layout: str
    #: Where the UMIs were: ``"reads"``, ``"names"`` or None.
    umis: str | None
    #: The edit distance up to which barcodes were joined; of two lengths, that of the longer.
    distance: int
    #: The same for the presynaptic and for the postsynaptic barcodes.
    distances: tuple[int, ...] = ()
    #: Where the mates of the reads were and how they were joined, or None. Two mates count as one read.
    mates: str | None = None

    @property
    def share_fitting(self) -> float:
        """The share of the reads that fit the layout: they have the spacer, and a barcode on each side."""
        return 1 - sum(self.fates.get(cause, 0) for cause in MISFITS) / self.n_reads

    @property
    def n_reads(self) -> int:
        """The number of reads in all."""
        return sum(self.fates.values())

    @property
    def min_reads(self) -> tuple[int, int]:
        """The lowest and the highest threshold. Pairs of abundant barcodes need more reads."""
        return min(self.pairs.min_reads, default=1), max(self.pairs.min_reads, default=1)

    def __repr__(self) -> str:
        lowest, highest = self.min_reads
        needed = (
            counted(lowest, "read") if lowest == highest else f"{lowest} to {highest} reads, by abundance"
        )
        molecules = f"molecules, by the UMIs in the {self.umis}" if self.umis else "reads, for want of UMIs"
        shorter = min(self.distances, default=self.distance)
        errors = counted(self.distance, "error") + f" ({shorter} for the shorter)" * (shorter < self.distance)
        lines = [
            *([f"Each read is a pair of mates {self.mates}."] if self.mates else []),
            f"{counted(self.n_reads, 'read')} of layout {self.layout}, which {self.share_fitting:.1%} fit:",
            *(f"{n:14,} {n / self.n_reads:6.1%}  {fate}" for fate, n in self.fates.items() if n),
            f"Barcodes were joined across up to {errors}. A pair needed {needed}.",
            f"The counts of the {counted(self.table.n_connections, 'connection')} are {molecules}.",
        ]
        if self.distances and not shorter:
            lines.append(
                "Barcodes that short cannot be corrected, so a misread one may count as a neuron. A higher "
                "--min-reads drops most of those."
            )
        if len({side.count("B") for side in vars(Layout.parse(self.layout)).values()}) > 1:
            lines.append("The two barcodes differ in length, so no neuron is both a source and a target.")
        return "\n".join(lines)


def wiring_from_reads(
    path: PathLike,
    spacer: str,
    *,
    mates: PathLike | None = None,
    layout: str | None = None,
    min_reads: int | None = None,
    umis: bool = True,
    progress: bool = False,
) -> Recovery:
    """Find the wiring in reads of barcode pairs: correct the barcodes, count molecules and drop chimeras.

    Parameters
    ----------
    path : PathLike
        A FASTQ or FASTA file, which may be compressed. Reads may be of either strand.
    spacer : str
        The bases between the presynaptic and the postsynaptic barcode.
    mates : PathLike or None
        The file of the second reads of paired-end sequencing, or ``"none"``. By default mates are found by
        their names: in turns in ``path``, or in the file beside it that has R2 for R1 in its name.
    layout : str or None
        The parts of a read, such as ``"12U 20X 30B S 30B"``: so many bases of a UMI (U), of no use (X) and of
        a barcode (B) around the spacer (S). By default they are inferred.
    min_reads : int or None
        The fewest reads of a connection. By default this is estimated.
    umis : bool
        Whether to use UMIs, if the reads or their names have any. By default they are used.
    progress : bool
        Whether to show the progress on standard error. By default not.

    Returns
    -------
    Recovery
        Its ``table`` is the wiring.

    Raises
    ------
    InputError
        If the file is cut or malformed, or few reads hold the spacer or fit the inferred layout.
    """
    with blaming(path):
        batches, pairing = _single_reads(path, mates, checked_spacer(spacer))
        found = recover(batches, spacer, layout, min_reads, umis, progress)
        if pairing:
            _check_strands(found.table.neurons.name)
        return replace(found, mates=pairing)


def _single_reads(
    path: PathLike, mates: PathLike | None, spacer: str
) -> tuple[Iterator[ReadBatch], str | None]:
    """The reads, with each pair of mates as one; and, if there are mates, how they were joined."""
    batches = read_batches(path)
    head = list(islice(batches, 1))
    batches = chain(head, batches)
    if mates == "none" or not head:
        return batches, None
    if mates is None and is_interleaved(head[0].names):
        pairs, place = from_one_file(batches), "that follow each other"
    elif mates := mates or file_of_mates(path):
        pairs, place = from_two_files(batches, mates), f"with the second in {mates}"
    else:
        return without_distant_mates(batches), None
    batches, how = merged(pairs, spacer)
    return batches, f"{place}, {how}"


def _check_strands(barcodes: TextArray) -> None:
    """Refuse barcodes that also occur reversed, as when mates without the spacer are of both strands."""
    turned = {barcode[::-1].translate(str.maketrans("ACGT", "TGCA")) for barcode in barcodes}
    by_chance = len(barcodes) ** 2 / 4 ** min(map(len, barcodes), default=0)
    if len(turned.intersection(barcodes)) > max(len(barcodes) / 4, 4 * by_chance):
        raise InputError(
            "many barcodes also occur as their reverse complement, so the mates do not tell source from "
            "target. Give the reads as they were sequenced, long enough for one mate to reach the spacer."
        )


def recover(
    batches: Iterable[ReadBatch],
    spacer: str,
    layout: str | None = None,
    min_reads: int | None = None,
    umis: bool = True,
    progress: bool = False,
) -> Recovery:
    """`wiring_from_reads` for reads that need not be in a file."""
    if min_reads is not None:
        whole_number(min_reads, "min_reads")
    parts = None if layout is None else Layout.parse(layout)
    with reporting("Reading", None, progress) as report:
        counts = count_reads(
            batches, checked_spacer(spacer), parts, umis, lambda n: report(n, f"{n:,} reads")
        )
    if parts is None:
        _check_fit(counts)
    names, ends, legible, distances = _corrected(counts)
    pair, reads, borrowed = _molecules(
        ends[:, legible], counts.umis[legible], counts.reads[legible], len(names)
    )
    codes, pair = np.unique(pair[~borrowed], return_inverse=True)
    (pre, post), of_pair = (
        np.divmod(codes, max(len(names), 1)),
        np.bincount(pair, reads[~borrowed]).astype(np.int64),
    )
    molecules = np.bincount(pair) if counts.umis.shape[1] else of_pair
    needed = read_thresholds(pre, post, of_pair) if min_reads is None else np.full(len(pre), min_reads)
    kept = of_pair >= needed
    fates = {
        "in a connection": int(of_pair[kept].sum()),
        "in a pair with too few reads, as chimeras have": int(of_pair[~kept].sum()),
        "chimeras with the UMI of another pair": int(reads[borrowed].sum()),
        "too many unread bases": int(counts.reads[~legible].sum()),
    }
    pairs = pd.DataFrame({"pre": names[pre], "post": names[post], "reads": of_pair, "molecules": molecules})
    neurons, ends = np.unique([pre[kept], post[kept]], return_inverse=True)
    sources, targets = ends.reshape(2, -1)
    table = SynapseTable(Neurons(names[neurons]), sources, targets, molecules[kept])
    place = "names" if counts.umi_in_names else "reads" if counts.umis.shape[1] else None
    pairs = pairs.assign(min_reads=needed, kept=kept)
    return Recovery(
        table, fates | counts.unusable, pairs, str(counts.layout), place, max(distances), distances
    )


def _check_fit(counts: Counts) -> None:
    share = counts.reads.sum() / (counts.reads.sum() + sum(counts.unusable.values()))
    if share < _LEAST_SHARE_FITTING:
        causes = ", ".join(f"{n:,} {cause}" for cause, n in counts.unusable.items() if n)
        raise InputError(
            f"only {share:.1%} of the reads fit the inferred layout {counts.layout} ({causes}). Check the "
            f"spacer, or state the layout with {option('layout')} to go on with those that fit."
        )


def _corrected(counts: Counts) -> tuple[TextArray, IntArray, BoolArray, tuple[int, ...]]:
    """The corrected barcodes in alphabetical order, those of each combination, and if both are legible.

    Last come the distances of the two sides. Barcodes of each length are joined among themselves.
    """
    sides = counts.layout.before.count("B"), counts.layout.after.count("B")
    lengths, heads = np.count_nonzero(counts.barcodes, axis=1), np.arange(len(counts.barcodes))
    distances, distance = {}, np.zeros(len(heads), np.int8)
    for length in set(sides):
        own = np.flatnonzero(lengths == length)
        distance[own] = distances[length] = safe_distance(length, n_abundant(counts.barcode_reads[own]))
        heads[own] = own[group(counts.barcodes[own, :length], counts.barcode_reads[own], distances[length])]
    chosen = np.flatnonzero(heads == np.arange(len(heads)))
    rows = np.ascontiguousarray(counts.barcodes[chosen])
    names = rows.view(f"S{rows.shape[1]}").ravel()
    order, number = np.argsort(names), np.zeros(len(heads), np.int32)
    number[chosen[order]] = np.arange(len(order))
    ends = number[heads][counts.ends]
    legible = (rows[order] == ord("N")).sum(axis=1) <= distance[chosen[order]]
    return (
        names[order].astype(str).astype(object),
        ends,
        legible[ends].all(axis=0),
        tuple(map(distances.__getitem__, sides)),
    )


def _molecules(
    ends: IntArray, umis: Bases, reads: IntArray, n_barcodes: int
) -> tuple[IntArray, IntArray, BoolArray]:
    """For each molecule: its pair as one number, its reads, and whether its UMI shows it to be a chimera."""
    codes, pair = np.unique(ends[0].astype(np.int64) * n_barcodes + ends[1], return_inverse=True)
    if not umis.size:
        return codes, np.bincount(pair, reads).astype(np.int64), np.zeros(len(codes), bool)
    distinct = DistinctRows(8 + umis.shape[1])
    number = distinct.add(np.hstack([pair.astype(np.int64)[:, None].view(np.uint8), umis]))
    reads = np.bincount(number, reads).astype(np.int64)
    pair, umis = np.ascontiguousarray(distinct.rows[:, :8]).view(np.int64).ravel(), distinct.rows[:, 8:]
    # Chimeras are most of the pairs, so an average over pairs would understate the molecules of one.
    of_pair = np.bincount(pair, reads)
    distance = safe_distance(umis.shape[1], n_abundant(reads) / n_abundant(of_pair))
    heads = group_umis(umis, reads, distance, pair)
    chosen = np.flatnonzero(heads == np.arange(len(heads)))
    codes, reads = codes[pair[chosen]], np.bincount(heads, reads)[chosen].astype(np.int64)
    ends, tags = np.array(np.divmod(codes, n_barcodes)), DistinctRows(umis.shape[1])
    numbers = tags.add(umis[chosen])
    of_neuron = np.bincount(ends.ravel())[ends].mean()
    if of_neuron * _chance_of_equal(umis[chosen]) > _CHANCE_OF_EQUAL_UMIS:
        return codes, reads, np.zeros(len(codes), bool)
    return codes, reads, borrowed_umis(ends, numbers, reads)


def _chance_of_equal(umis: Bases) -> float:
    """That two UMIs are the same, if their bases are drawn independently."""
    return float(np.prod([np.sum((np.bincount(bases) / len(bases)) ** 2) for bases in umis[:10_000].T]))
