"""The cost H of the paper's Eq. 1."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from brian2wiring.errors import InputError
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.quantities import fraction

_LARGEST_GAMMA = 8
#: Beyond it, rounding would lose the attraction beside the repulsion.
_LARGEST_EPSILON = 1e9


@dataclass(frozen=True)
class Cost:
    """H = -(1 + ε) Σ_n Σ_β c[n, β]^γ + ε Σ_n (Σ_β c[n, β])^γ, for c[n, β] copies of barcode β in cell n.

    ``barcodes`` and ``cells`` have a row for each pair: its presynaptic end, then its postsynaptic end.

    Parameters
    ----------
    epsilon : float
        The paper's ε, which sets how strongly different barcodes in one cell repel each other. By default 10.
    gamma : float
        The paper's γ, the exponent of the cost: above 1 and at most 8. By default 2.

    Examples
    --------
    >>> Cost().of(np.array([[0, 1], [0, 2]]), cells=np.array([[2, 0], [2, 1]]))
    -6.0
    """

    epsilon: float = 10.0
    gamma: float = 2.0

    def __post_init__(self) -> None:
        fraction(self.epsilon, "epsilon", _LARGEST_EPSILON)
        if not 1 < fraction(self.gamma, "gamma", math.inf) <= _LARGEST_GAMMA:
            raise InputError(
                f"gamma is {self.gamma}, but must be above 1, so that equal barcodes attract, "
                f"and at most {_LARGEST_GAMMA}."
            )

    def of(self, barcodes: IntArray, cells: IntArray) -> float:
        """H, computed from the beginning.

        Parameters
        ----------
        barcodes : IntArray
            The two barcodes of each pair, as numbers, of shape (pairs, 2).
        cells : IntArray
            The presynaptic and the postsynaptic cell of each pair, of shape (pairs, 2).

        Returns
        -------
        float
            The cost.
        """
        size = 1 + max(barcodes.max(initial=0), cells.max(initial=0))
        copies = copies_in_cells(barcodes, cells, size).data
        return self.of_counts(copies, np.bincount(cells.ravel()))

    def of_counts(self, copies: IntArray, totals: IntArray) -> float:
        """H, from all c[n, β] in any order and from each cell's sum of them.

        Parameters
        ----------
        copies : IntArray
            The counts c, in any order.
        totals : IntArray
            The number of barcodes in each cell.

        Returns
        -------
        float
            The cost.
        """
        attraction, repulsion = (np.sum(counts ** float(self.gamma)) for counts in (copies, totals))
        return float(self.epsilon * (repulsion - attraction) - attraction)

    def lowest(self, barcodes: IntArray) -> float:
        """H when every barcode has a cell to itself.

        Parameters
        ----------
        barcodes : IntArray
            The two barcodes of each pair, as numbers, of shape (pairs, 2).

        Returns
        -------
        float
            The cost of a finished copy.
        """
        degrees = np.bincount(barcodes.ravel())
        return self.of_counts(degrees, degrees)

    def rises(self, most: int) -> FloatArray:
        """(c + 1)^γ - c^γ for each c up to ``most``, from which the kernels get every change of H.

        Parameters
        ----------
        most : int
            The largest count.

        Returns
        -------
        FloatArray
            The differences, of shape (most + 1,).
        """
        return np.diff(np.arange(most + 2.0) ** self.gamma)


def copies_in_cells(barcodes: IntArray, cells: IntArray, n_cells: int) -> sparse.csr_array:
    """The counts c, with a row for each barcode and a column for each cell.

    Parameters
    ----------
    barcodes : IntArray
        The two barcodes of each pair, as numbers, of shape (pairs, 2).
    cells : IntArray
        The presynaptic and the postsynaptic cell of each pair, of shape (pairs, 2).
    n_cells : int
        The number of cells.

    Returns
    -------
    sparse.csr_array
        The counts, of shape (cells, cells).
    """
    ones = np.ones(barcodes.size, np.int32)
    return sparse.csr_array((ones, (barcodes.ravel(), cells.ravel())), shape=(n_cells, n_cells))
