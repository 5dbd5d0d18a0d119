"""Dynamics in which one end jumps at a time, to a cell that is likely to suit it."""

import math

import numpy as np

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory
from cloning.dynamics import kernels
from cloning.dynamics.kernels import NOT_ASKED, NOWHERE, Notes, Rule, Sweep
from cloning.dynamics.state import Dynamics


class _SweepingDynamics(Dynamics):
    """Pairs start in random synapses, which they may share."""

    @property
    def cells(self) -> IntArray:
        """For each pair, the presynaptic and the postsynaptic cell of its synapse."""
        cells = np.empty_like(self._sweep.cells)
        cells[self._ends] = self._sweep.cells
        return cells.reshape(-1, 2)

    def _scattered(self) -> IntArray:
        cells = np.empty(self.barcodes.size, np.int32)
        cells[self._ends_by_barcode()[1]] = self._rng.integers(
            max(self.n_cells, 1), size=len(cells), dtype=np.int32
        )
        return cells.reshape(-1, 2)

    def _begin(self, cells: IntArray) -> None:
        starts, self._ends = self._ends_by_barcode()
        cursor, gathered, copies = (
            np.zeros(2, np.int64),
            np.zeros(self.n_cells, bool),
            np.zeros_like(self._totals),
        )
        self._sweep = Sweep(
            starts, cells.ravel()[self._ends], cursor, gathered, copies, self._totals, self._tally
        )


class GuidedDynamics(_SweepingDynamics):  # numpydoc ignore=PR01
    """The proposals are those of the proof of Theorem 2, and use more than any cell knows."""

    def _begin(self, cells: IntArray) -> None:
        super()._begin(cells)
        self._ranked = np.argsort(self._totals == 0, kind="stable").astype(np.int32)
        self._rank = np.argsort(self._ranked).astype(np.int32)

    def _attempt(self, attempts: int, rule: Rule) -> tuple[int, float]:
        return kernels.guide_ends(self._sweep, self._ranked, self._rank, rule, attempts, self._rng)


class LocalDynamics(_SweepingDynamics):  # numpydoc ignore=PR01
    """A proposal comes from the notes of one random neighbour. A cell has room for √N notes."""

    def _begin(self, cells: IntArray) -> None:
        super()._begin(cells)
        shape = self.n_cells, math.isqrt(self.n_cells) + 1, 2
        remedy = "The guided method (--method guided) needs memory only for the pairs."
        require_memory(4.0 * math.prod(shape), f"The local method on {self.n_cells:,} cells", remedy)
        self._sweep.cursor[1] = NOWHERE
        self._notes = Notes(
            barcodes=np.full(shape, NOWHERE, np.int32),
            vacancies=np.full(self.n_cells, NOWHERE, np.int32),
            destinations=np.full(self.n_cells, NOT_ASKED, np.int32),
        )

    def _attempt(self, attempts: int, rule: Rule) -> tuple[int, float]:
        return kernels.follow_notes(self._sweep, self._notes, rule, attempts, self._rng)
