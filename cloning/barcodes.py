"""A network as a set of barcode pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brian2wiring import InputError, SynapseTable
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.seeds import Seed, generator
from cloning.fasta import read_fasta, write_fasta
from cloning.reads.spacer import SPACER as SPACER

_CHANCE_OF_EQUAL_BARCODES = 1e-3


def barcode_length(n_neurons: int) -> int:
    """The nucleotides that make even independent random barcodes all differ, 999 times in 1,000.

    Parameters
    ----------
    n_neurons : int
        The number of neurons.

    Returns
    -------
    int
        The number of nucleotides.
    """
    return math.ceil(math.log(max(n_neurons, 2) ** 2 / 2 / _CHANCE_OF_EQUAL_BARCODES, 4))


@dataclass(frozen=True, eq=False)
class BarcodePairs:
    """One pair of barcodes for each connection.

    A pair carries its connection's count, weight, delay and further columns. A barcode carries its
    neuron's name, type, role, position and model, and its gap junctions and drive, which are no pairs.

    Parameters
    ----------
    sequences : numpy.ndarray of bytes
        The DNA of each neuron, as bytes, of shape (neurons,).

    Examples
    --------
    >>> table = SynapseTable.from_matrix([[0, 5], [-2, 0]])
    >>> pairs = BarcodePairs.from_table(table, seed=1)
    >>> pairs
    <BarcodePairs: 2 pairs of 2 barcodes, 6 nucleotides each>
    >>> pairs.to_table() == table
    True
    """

    #: The DNA of each neuron of ``_table``, as bytes.
    sequences: NDArray[np.bytes_]
    _table: SynapseTable

    @classmethod
    def from_table(cls, table: SynapseTable, seed: Seed = 0) -> BarcodePairs:
        """Give each neuron a random barcode of its own.

        Parameters
        ----------
        table : SynapseTable
            The network.
        seed : Seed
            The seed of all random choices. By default 0.

        Returns
        -------
        BarcodePairs
            One pair for each connection.

        Raises
        ------
        InputError
            If ``table`` is not a synapse table.
        """
        if not isinstance(table, SynapseTable):
            raise InputError(
                f"A {type(table).__name__} is not a SynapseTable. "
                "Make one with SynapseTable.load or SynapseTable.from_brian2."
            )
        length = barcode_length(table.n_neurons)
        numbers = generator(seed).choice(4**length, table.n_neurons, replace=False)
        letters = np.frombuffer(b"ACGT", np.uint8)[numbers[:, None] >> 2 * np.arange(length) & 3]
        return cls(letters.view(f"S{length}").ravel(), table)

    def to_table(self) -> SynapseTable:
        """The network that the pairs describe.

        Returns
        -------
        SynapseTable
            The neurons and their connections.
        """
        return self._table

    def __len__(self) -> int:
        return self._table.n_connections

    def __repr__(self) -> str:
        sizes = f"{len(self):,} pairs of {len(self.sequences):,} barcodes"
        return f"<BarcodePairs: {sizes}, {self.sequences.itemsize} nucleotides each>"

    def numbered(self) -> tuple[IntArray, IntArray]:
        """The pairs, with barcodes numbered in alphabetical order, and the neuron of each number.

        The first is all that the dynamics get. Its numbers say nothing of the neurons' own order.

        Returns
        -------
        tuple[IntArray, IntArray]
            The pairs, of shape (pairs, 2), and the neuron of each number.
        """
        neuron_of_barcode = np.argsort(self.sequences)
        barcode = np.argsort(neuron_of_barcode).astype(np.int32)
        return np.column_stack([barcode[end] for end in self._table.connections.ends]), neuron_of_barcode

    def save(self, path: PathLike) -> None:
        """Write FASTA, gzipped if ``path`` ends in ``.gz``. Each pair reads barcode, spacer, barcode.

        Parameters
        ----------
        path : PathLike
            A file that ends in ``.fasta``, ``.fa``, ``.fna`` or ``.fas``, with or without ``.gz``.
        """
        write_fasta(path, self.sequences, self._table, SPACER)

    @classmethod
    def load(cls, path: PathLike, *, spacer: str | None = None, encoding: str | None = None) -> BarcodePairs:
        """Read what `save` wrote, or bare reads of either strand with ``spacer`` in their middle.

        Reads of one pair add up. A barcode that has no record of its own is named by its sequence.

        Parameters
        ----------
        path : PathLike
            A FASTA file, which may be gzipped.
        spacer : str or None
            The bases between the two barcodes. By default the file's own, or else ours.
        encoding : str or None
            The encoding of the text. By default it is detected.

        Returns
        -------
        BarcodePairs
            The pairs in the file.
        """
        return cls(*read_fasta(path, spacer, SPACER, encoding))
