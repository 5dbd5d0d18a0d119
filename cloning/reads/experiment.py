"""A barcoding experiment, simulated: the reads that a lab would get from a network."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brian2wiring import InputError, SynapseTable
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import fraction, whole_number
from brian2wiring.support.seeds import Seed, generator
from cloning.reads.files import READS_IN_A_BATCH, Bases, ReadBatch, write_batches
from cloning.reads.layout import Layout
from cloning.reads.spacer import COMPLEMENT, SPACER, checked_spacer

_BASES = np.frombuffer(b"ACGT", np.uint8)
_SHARES = ("unformed", "chimeras", "substitutions", "gaps", "unread", "shared_barcodes", "double_barcodes")


@dataclass(frozen=True)
class Experiment:
    """Each synapse makes one molecule, which reads UMI, presynaptic barcode, spacer, postsynaptic barcode.

    Parameters
    ----------
    depth : float
        The mean number of reads for each connection. By default 30.
    barcode_length : int
        The bases of a barcode. Each is drawn on its own, so short ones can coincide. By default 30.
    umi_length : int
        The bases of a UMI, or 0 for none. By default 12.
    spacer : str
        The bases between the two barcodes. By default that of `BarcodePairs`.
    unformed : float
        The share of synapses that form no pair. By default 0.
    unevenness : float
        The standard deviation of the logarithm of a molecule's amplification. By default 0.5.
    chimeras : float
        The share of reads that go on, after the spacer, with another molecule. By default 0.05.
    substitutions : float
        The chance that a base is misread. By default 0.01.
    gaps : float
        The chance that a base is lost or has another put before it. By default 0.001.
    unread : float
        The chance that a base is read as N. By default 0.
    shared_barcodes : float
        The share of cells that get the barcode of another cell. By default 0.
    double_barcodes : float
        The share of cells with a second barcode, which half of their molecules carry. By default 0.

    Examples
    --------
    >>> Experiment(depth=10).library(SynapseTable.from_matrix([[0, 5], [2, 0]]))
    <Library: 7 molecules of 2 barcodes, for 20 reads>
    """

    depth: float = 30.0
    barcode_length: int = 30
    umi_length: int = 12
    spacer: str = SPACER
    unformed: float = 0.0
    unevenness: float = 0.5
    chimeras: float = 0.05
    substitutions: float = 0.01
    gaps: float = 0.001
    unread: float = 0.0
    shared_barcodes: float = 0.0
    double_barcodes: float = 0.0

    def __post_init__(self) -> None:
        fraction(self.depth, "depth", math.inf)
        fraction(self.unevenness, "unevenness", 10)
        fraction(whole_number(self.barcode_length, "barcode_length"), "barcode_length", 1000)
        fraction(whole_number(self.umi_length, "umi_length", minimum=0), "umi_length", 1000)
        object.__setattr__(self, "spacer", checked_spacer(self.spacer))
        for name in _SHARES:
            fraction(getattr(self, name), name)

    @property
    def layout(self) -> str:
        """The parts of a read, as `wiring_from_reads` takes them."""
        return str(Layout("U" * self.umi_length + "B" * self.barcode_length, "B" * self.barcode_length))

    def library(self, table: SynapseTable, seed: Seed = 0) -> Library:
        """Give the cells their barcodes, and let the synapses form molecules.

        Parameters
        ----------
        table : SynapseTable
            The network.
        seed : Seed
            The seed of all random choices. By default 0.

        Returns
        -------
        Library
        """
        connections, size, rng = table.connections, table.n_neurons, generator(seed, 0)
        require_memory(
            (60.0 + self.umi_length) * table.n_synapses, "A molecule for each synapse", "Take fewer."
        )
        doubled = np.flatnonzero(rng.random(size) < self.double_barcodes)
        second = np.arange(size)
        second[doubled] = size + np.arange(len(doubled))
        synapses = np.repeat(connections.ends, rng.binomial(connections.count, 1 - self.unformed), axis=1)
        if not synapses.size:
            raise InputError("No synapse forms a pair of barcodes, so there is nothing to sequence.")
        ends = np.where(rng.random(synapses.shape) < 0.5, synapses, second[synapses])
        barcodes = generator(seed, 1).choice(_BASES, (size + len(doubled), self.barcode_length))
        takers = np.flatnonzero(rng.random(size) < self.shared_barcodes)
        givers = np.setdiff1d(np.arange(size), takers) if len(takers) < size else takers[:1]
        barcodes[takers] = barcodes[rng.choice(givers, len(takers))]
        amplified = rng.lognormal(0, self.unevenness, ends.shape[1:])
        umis = rng.choice(_BASES, (ends.shape[1], self.umi_length))
        return Library(
            self, table, barcodes, np.append(np.arange(size), doubled), ends, umis, amplified, seed
        )


@dataclass(frozen=True, eq=False, repr=False)
class Library:
    """The molecules of one experiment on one network. `Experiment.library` makes it."""

    experiment: Experiment
    table: SynapseTable
    _barcodes: Bases
    #: The neuron of each of `barcodes`.
    owners: IntArray
    _ends: IntArray
    _umis: Bases
    _amplified: np.ndarray
    _seed: Seed

    @property
    def barcodes(self) -> np.ndarray:
        """The first barcode of each neuron, and then the second ones, as texts."""
        return self._barcodes.view(f"S{self._barcodes.shape[1]}").ravel().astype(str).astype(object)

    @property
    def n_reads(self) -> int:
        """The number of reads at the experiment's depth."""
        return round(self.experiment.depth * self.table.n_connections)

    def __repr__(self) -> str:
        sizes = f"{len(self._umis):,} molecules of {len(self.owners):,} barcodes"
        return f"<Library: {sizes}, for {self.n_reads:,} reads>"

    def save(self, path: PathLike) -> None:
        """Sequence the molecules, from either strand.

        Parameters
        ----------
        path : PathLike
            A FASTQ or FASTA file, which is compressed if it ends in ``.gz``.
        """
        write_batches(path, self.batches(), round(-10 * math.log10(max(self.experiment.substitutions, 1e-4))))

    def batches(self) -> Iterator[ReadBatch]:
        """The reads that `save` writes.

        Yields
        ------
        ReadBatch
        """
        rng, bounds = generator(self._seed, 2), np.cumsum(self._amplified)
        spacer = np.frombuffer(self.experiment.spacer.encode(), np.uint8)
        for first in range(0, self.n_reads, READS_IN_A_BATCH):
            size = min(READS_IN_A_BATCH, self.n_reads - first)
            begun, other = np.searchsorted(bounds, rng.random((2, size)) * bounds[-1])
            ended = np.where(rng.random(size) < self.experiment.chimeras, other, begun)
            pre, post = self._barcodes[self._ends[0, begun]], self._barcodes[self._ends[1, ended]]
            reads = np.hstack([self._umis[begun], pre, np.tile(spacer, (size, 1)), post])
            turned = rng.random(size) < 0.5
            reads[turned] = COMPLEMENT[reads[turned, ::-1]]
            yield ReadBatch(*_misread(reads, self.experiment, rng), [f"read{first + k}" for k in range(size)])


def _misread(reads: Bases, experiment: Experiment, rng: np.random.Generator) -> tuple[Bases, IntArray]:
    """All bases in a row, with the sequencer's errors, and where each read starts."""
    bases = reads.ravel()

    def _places(chance: float) -> IntArray:
        return rng.choice(len(bases), rng.binomial(len(bases), chance), replace=False)

    wrong = _places(experiment.substitutions)
    bases[wrong] = _BASES[(np.searchsorted(_BASES, bases[wrong]) + rng.integers(1, 4, len(wrong))) % 4]
    bases[_places(experiment.unread)] = ord("N")
    gaps = np.sort(_places(experiment.gaps))
    lost = rng.random(len(gaps)) < 0.5
    deleted, inserted = gaps[lost], gaps[~lost]
    starts = np.arange(len(reads) + 1) * reads.shape[1]
    starts += np.searchsorted(inserted, starts) - np.searchsorted(deleted, starts)
    places = inserted - np.searchsorted(deleted, inserted)
    return np.insert(np.delete(bases, deleted), places, rng.choice(_BASES, len(places))), starts
