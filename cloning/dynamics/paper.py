"""The paper's dynamics: blind flips, jumps and swaps, with at most one pair in a synapse."""

import numpy as np

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory
from cloning.dynamics import kernels
from cloning.dynamics.kernels import ABSENT, EMPTY, NOWHERE, Board, Candidates, Rule
from cloning.dynamics.state import Dynamics

#: Of the ordered pairs of cells that hold no barcodes, the share that a sparse network connects.
SPARE_SYNAPSES = 0.3
_RELOCATIONS_IN_A_RUN = 100


def expected_attempts(n_cells: int, n_pairs: int) -> float:
    """A rough length of a run: the paper's f^1.5 N^3.5, plus the wait for the last pair.

    Parameters
    ----------
    n_cells : int
        The number of cells.
    n_pairs : int
        The number of pairs.

    Returns
    -------
    float
        The number of attempts.
    """
    return 8 * n_pairs**1.5 * n_cells**0.5 + 4 * n_pairs * n_cells * float(np.log1p(n_pairs))


class PaperDynamics(Dynamics):  # numpydoc ignore=PR01
    """Pairs start in random synapses of a fully connected network, self-connections included."""

    @property
    def cells(self) -> IntArray:
        """For each pair, the presynaptic and the postsynaptic cell of its synapse."""
        return self._board.cells.copy()

    def _scattered(self) -> IntArray:
        remedy = "The guided method (--method guided) needs memory only for the pairs."
        require_memory(24.0 * self.n_cells**2, f"The paper's method on {self.n_cells:,} cells", remedy)
        synapses = self._rng.choice(self.n_cells**2, len(self.barcodes), replace=False)
        return np.column_stack(np.divmod(synapses, max(self.n_cells, 1)))

    def _begin(self, cells: IntArray) -> None:
        #: The pair in the synapse from each cell onto each cell, or EMPTY, or ABSENT.
        self.pair_in_synapse = np.full((self.n_cells, self.n_cells), EMPTY, np.int32)
        self.pair_in_synapse[tuple(cells.T)] = np.arange(len(cells))
        copies = np.zeros((self.n_cells, self.n_cells), np.int32)
        np.add.at(copies, (cells, self.barcodes), 1)
        self._board = Board(self.barcodes, cells, self.pair_in_synapse, copies, self._totals, self._tally)

    def _attempt(self, attempts: int, rule: Rule) -> tuple[int, float]:
        return kernels.exchange_pairs(self._board, rule, attempts, self._rng)


class SkippingDynamics(PaperDynamics):  # numpydoc ignore=PR01
    """The same chain for γ = 2 and temperature 0. Attempts that must fail are counted, but not made."""

    def _begin(self, cells: IntArray) -> None:
        super()._begin(cells)
        starts, ends = self._ends_by_barcode()
        self._index = Candidates(
            starts,
            ends,
            homes=np.zeros_like(ends),
            n_homes=np.zeros(self.n_cells, np.int64),
            tree=np.zeros(self.n_cells + 1, np.int64),
            loose=np.zeros(2 * len(ends), np.int32),
            place=np.full(2 * len(ends), NOWHERE, np.int32),
            ceilings=np.zeros_like(self._totals),
            counters=np.zeros(4, np.int64),
        )
        if len(ends):
            kernels.list_candidates(self._board, self._index, self._epsilon)

    def _attempt(self, attempts: int, rule: Rule) -> tuple[int, float]:
        return kernels.exchange_skipping(self._board, self._index, rule, attempts, self._rng)


class ParallelDynamics(PaperDynamics):  # numpydoc ignore=PR01
    """All pairs attempt a move at once, in rounds. A cell takes part in one move a round."""

    def _begin(self, cells: IntArray) -> None:
        super()._begin(cells)
        self._busy_in = np.full(self.n_cells, -1, np.int64)

    def _attempt(self, attempts: int, rule: Rule) -> tuple[int, float]:
        return kernels.exchange_in_rounds(
            self._board, self._busy_in, self.attempts, rule, attempts, self._rng
        )


class SparseDynamics(PaperDynamics):  # numpydoc ignore=PR01
    """Only 0.3 (1 - f) N² empty synapses exist, and now and then they move to unconnected pairs of cells."""

    def _begin(self, cells: IntArray) -> None:
        super()._begin(cells)
        self._n_spare = int(np.ceil(SPARE_SYNAPSES * (self.n_cells**2 - len(cells))))
        # The paper relocates 100 times in a run, whose length is not known beforehand.
        self.interval = 1 + int(expected_attempts(self.n_cells, len(cells)) / _RELOCATIONS_IN_A_RUN)
        self.pair_in_synapse[self.pair_in_synapse == EMPTY] = ABSENT
        self._relocate()

    def _relocate(self) -> None:
        unconnected = np.flatnonzero(self.pair_in_synapse == ABSENT)
        if len(unconnected):
            self.pair_in_synapse[self.pair_in_synapse == EMPTY] = ABSENT
            self.pair_in_synapse.flat[self._rng.choice(unconnected, self._n_spare, replace=False)] = EMPTY

    def _attempt(self, attempts: int, rule: Rule) -> tuple[int, float]:
        made, change = 0, 0.0
        while made < attempts and not self.settled:
            until_relocation = self.interval - (self.attempts + made) % self.interval
            more, further = super()._attempt(min(attempts - made, until_relocation), rule)
            made, change = made + more, change + further
            if more == until_relocation:
                self._relocate()
        return made, change
