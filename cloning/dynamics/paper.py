"""The paper's dynamics: blind flips, jumps and swaps, with at most one pair in a synapse."""

import numpy as np

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory
from cloning.dynamics.cost import Cost
from cloning.dynamics.kernels import ABSENT, EMPTY, exchange_pairs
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


class PaperDynamics(Dynamics):
    """Pairs start in random synapses of a fully connected network, self-connections included.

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
        remedy = "The guided method (--method guided) needs memory only for the pairs."
        require_memory(24.0 * n_cells**2, f"The paper's method on {n_cells:,} cells", remedy)
        synapses = rng.choice(n_cells**2, len(barcodes), replace=False)
        self._cells = np.column_stack(np.divmod(synapses, max(n_cells, 1))).astype(np.int32)
        super().__init__(barcodes, self._cells, n_cells, cost, rng)
        #: The pair in the synapse from each cell onto each cell, or EMPTY, or ABSENT.
        self.pair_in_synapse = np.full((n_cells, n_cells), EMPTY, np.int32)
        self.pair_in_synapse.flat[synapses] = np.arange(len(barcodes))
        self._copies = np.zeros((n_cells, n_cells), np.int32)
        np.add.at(self._copies, (self._cells, barcodes), 1)
        self._rises = cost.rises(2 * n_cells + 2)

    @property
    def cells(self) -> IntArray:
        """For each pair, the presynaptic and the postsynaptic cell of its synapse."""
        return self._cells.copy()

    def _attempt(self, attempts: int, temperature: float) -> tuple[int, float]:
        state = self.barcodes, self._cells, self.pair_in_synapse, self._copies, self._totals, self._tally
        return exchange_pairs(
            *state, self._rises, self._epsilon, temperature, attempts, self._n_barcodes, self._rng
        )


class SparseDynamics(PaperDynamics):
    """Only 0.3 (1 - f) N² empty synapses exist, and now and then they move to unconnected pairs of cells.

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
        super().__init__(barcodes, n_cells, cost, rng)
        self._n_spare = int(np.ceil(SPARE_SYNAPSES * (n_cells**2 - len(barcodes))))
        # The paper relocates 100 times in a run, whose length is not known beforehand.
        self.interval = 1 + int(expected_attempts(n_cells, len(barcodes)) / _RELOCATIONS_IN_A_RUN)
        self.pair_in_synapse[self.pair_in_synapse == EMPTY] = ABSENT
        self._relocate()

    def _relocate(self) -> None:
        unconnected = np.flatnonzero(self.pair_in_synapse == ABSENT)
        if len(unconnected):
            self.pair_in_synapse[self.pair_in_synapse == EMPTY] = ABSENT
            self.pair_in_synapse.flat[self._rng.choice(unconnected, self._n_spare, replace=False)] = EMPTY

    def _attempt(self, attempts: int, temperature: float) -> tuple[int, float]:
        made, change = 0, 0.0
        while made < attempts and not self.settled:
            until_relocation = self.interval - (self.attempts + made) % self.interval
            more, further = super()._attempt(min(attempts - made, until_relocation), temperature)
            made, change = made + more, change + further
            if more == until_relocation:
                self._relocate()
        return made, change
