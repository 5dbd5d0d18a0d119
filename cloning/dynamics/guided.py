"""Guided dynamics: the paper's cost, with the proposals that the proof of its Theorem 2 suggests."""

import numpy as np
from scipy import sparse

from brian2wiring.support.arrays import IntArray
from cloning.dynamics.cost import Cost
from cloning.dynamics.kernels import guide_ends
from cloning.dynamics.state import Dynamics


class GuidedDynamics(Dynamics):
    """Pairs start in random synapses, which they may share. One end jumps at a time.

    Parameters
    ----------
    barcodes : IntArray
        The two barcodes of each pair, as numbers, of shape (pairs, 2).
    n_cells : int
        The number of cells.
    cost : Cost
        The cost that the moves lower.
    rng : numpy.random.Generator
        The source of random numbers.
    """

    def __init__(self, barcodes: IntArray, n_cells: int, cost: Cost, rng: np.random.Generator) -> None:
        self._starts, self._ends = _ends_by_barcode(barcodes, n_cells)
        self._cells = rng.integers(max(n_cells, 1), size=barcodes.size, dtype=np.int32)
        super().__init__(barcodes, self.cells, n_cells, cost, rng)
        self._cursor = np.zeros(2, np.int64)
        self._gathered = np.zeros(n_cells, bool)
        self._ranked = np.argsort(self._totals == 0, kind="stable").astype(np.int32)
        self._rank = np.argsort(self._ranked).astype(np.int32)
        self._rises = cost.rises(barcodes.size)

    @property
    def cells(self) -> IntArray:
        """For each pair, the presynaptic and the postsynaptic cell of its synapse."""
        cells = np.empty_like(self._cells)
        cells[self._ends] = self._cells
        return cells.reshape(-1, 2)

    def _attempt(self, attempts: int, temperature: float) -> tuple[int, float]:
        sweep = self._starts, self._cells, self._cursor, self._gathered
        counts = self._ranked, self._rank, self._totals, self._tally
        return guide_ends(
            *sweep, *counts, self._rises, self._epsilon, temperature, attempts, self._n_barcodes, self._rng
        )


def _ends_by_barcode(barcodes: IntArray, n_cells: int) -> tuple[IntArray, IntArray]:
    """Where each barcode's ends begin, and the ends in that order. SciPy sorts them in linear time."""
    size = barcodes.size
    entries = np.ones(size, bool), (barcodes.ravel(), np.arange(size, dtype=np.int32))
    ends = sparse.csr_array(entries, shape=(n_cells, size))
    return ends.indptr.astype(np.int64), ends.indices
