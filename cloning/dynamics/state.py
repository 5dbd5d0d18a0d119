"""What all dynamics keep track of."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from brian2wiring.support.arrays import IntArray
from cloning.dynamics.cost import Cost, copies_in_cells
from cloning.dynamics.kernels import FLIPS, GROUPS, JUMPS, OCCUPIED, SWAPS, Rule


class Dynamics(ABC):
    """Pairs in the synapses of ``n_cells`` cells. ``barcodes`` has a row of two numbers for each pair.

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
    cells : IntArray or None
        The presynaptic and the postsynaptic cell in which each pair starts. By default they are random.
    """

    def __init__(
        self,
        barcodes: IntArray,
        n_cells: int,
        cost: Cost,
        rng: np.random.Generator,
        cells: IntArray | None = None,
    ) -> None:
        self.barcodes, self.n_cells, self.attempts = barcodes, n_cells, 0
        self._epsilon, self._rng = float(cost.epsilon), rng
        cells = (self._scattered() if cells is None else cells).astype(np.int32)
        self._rises = cost.rises(barcodes.size)
        self._n_barcodes = int(np.count_nonzero(np.bincount(barcodes.ravel())))
        self._totals = np.bincount(cells.ravel(), minlength=n_cells).astype(np.int32)
        copies = copies_in_cells(barcodes, cells, n_cells).data
        self._tally = np.zeros(5, np.int64)
        self._tally[[GROUPS, OCCUPIED]] = len(copies), np.count_nonzero(self._totals)
        #: H at the start, plus the change that the kernel computed for each move since.
        self.cost = cost.of_counts(copies, self._totals)
        self._begin(cells)

    @property
    @abstractmethod
    def cells(self) -> IntArray:
        """For each pair, the presynaptic and the postsynaptic cell of its synapse."""

    @property
    def settled(self) -> bool:
        """Whether each barcode is in one cell, and alone there."""
        return bool(self._tally[GROUPS] == self._tally[OCCUPIED] == self._n_barcodes)

    @property
    def accepted(self) -> dict[str, int]:
        """The moves made so far, by kind."""
        kinds = {"flips": FLIPS, "jumps": JUMPS, "swaps": SWAPS}
        return {name: int(self._tally[kind]) for name, kind in kinds.items()}

    def advance(self, attempts: int, temperature: float = 0.0) -> None:
        """Make that many attempts, or fewer if the barcodes settle.

        Parameters
        ----------
        attempts : int
            The most moves to propose.
        temperature : float
            The temperature of the Metropolis rule. At 0, no move raises the cost. By default 0.
        """
        rule = Rule(self._rises, self._epsilon, float(temperature), self._n_barcodes)
        made, change = self._attempt(int(attempts), rule)
        self.attempts += made
        self.cost += change

    @abstractmethod
    def _scattered(self) -> IntArray:
        """Random cells for the pairs to start in."""

    @abstractmethod
    def _begin(self, cells: IntArray) -> None:
        """Build the kernel's state, with the pairs in those cells."""

    @abstractmethod
    def _attempt(self, attempts: int, rule: Rule) -> tuple[int, float]:
        """Make at most ``attempts``, and return their number and the change of H."""

    def _ends_by_barcode(self) -> tuple[IntArray, IntArray]:
        """Where each barcode's ends begin, and the ends in that order. SciPy sorts them in linear time."""
        size = self.barcodes.size
        entries = np.ones(size, bool), (self.barcodes.ravel(), np.arange(size, dtype=np.int32))
        ends = sparse.csr_array(entries, shape=(self.n_cells, size))
        return ends.indptr.astype(np.int64), ends.indices.astype(np.int32, copy=False)
