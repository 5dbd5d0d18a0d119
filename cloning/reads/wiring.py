"""From reads to a synapse table, with an account of every read."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from brian2wiring import Neurons, SynapseTable
from brian2wiring.errors import counted
from brian2wiring.formats.messages import blaming
from brian2wiring.support.arrays import BoolArray, IntArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import whole_number
from cloning.reads.chimeras import borrowed_umis, read_thresholds
from cloning.reads.counting import Counts, count_reads
from cloning.reads.distinct import DistinctRows
from cloning.reads.files import Bases, Batch, read_batches
from cloning.reads.grouping import group, n_abundant, safe_distance
from cloning.reads.layout import Layout
from cloning.reads.spacer import checked_spacer

#: UMIs expose chimeras only if two molecules of one neuron share a UMI less often than this.
_CHANCE_OF_EQUAL_UMIS = 0.01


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
    #: The edit distance up to which barcodes were joined.
    distance: int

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
        lines = [
            f"{counted(self.n_reads, 'read')} of layout {self.layout}:",
            *(f"{n:14,} {n / self.n_reads:6.1%}  {fate}" for fate, n in self.fates.items() if n),
            f"Barcodes were joined across up to {counted(self.distance, 'error')}. A pair needed {needed}.",
            f"The counts of the {counted(self.table.n_connections, 'connection')} are {molecules}.",
        ]
        if len({side.count("B") for side in vars(Layout.parse(self.layout)).values()}) > 1:
            lines.append("The two barcodes differ in length, so no neuron is both a source and a target.")
        return "\n".join(lines)


def wiring_from_reads(
    path: PathLike,
    spacer: str,
    *,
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
        If the file is cut or malformed, or hardly any read holds the spacer.
    """
    with blaming(path):
        return recover(read_batches(path), spacer, layout, min_reads, umis, progress)


def recover(
    batches: Iterable[Batch],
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
    distance = safe_distance(counts.barcodes.shape[1], n_abundant(counts.barcode_reads))
    names, ends, legible = _corrected(counts, distance)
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
    return Recovery(table, fates | counts.unusable, pairs, str(counts.layout), place, distance)


def _corrected(counts: Counts, distance: int) -> tuple[np.ndarray, IntArray, BoolArray]:
    """The corrected barcodes in alphabetical order, those of each combination, and if both are legible."""
    heads = group(counts.barcodes, counts.barcode_reads, distance)
    chosen = np.flatnonzero(heads == np.arange(len(heads)))
    rows = np.ascontiguousarray(counts.barcodes[chosen])
    names = rows.view(f"S{rows.shape[1]}").ravel()
    order, number = np.argsort(names), np.zeros(len(heads), np.int32)
    number[chosen[order]] = np.arange(len(order))
    ends = number[heads][counts.ends]
    legible = (rows[order] == ord("N")).sum(axis=1) <= distance
    return names[order].astype(str).astype(object), ends, legible[ends].all(axis=0)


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
    heads = group(umis, reads, distance, pair)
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
