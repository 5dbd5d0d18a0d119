"""Compares a half-cloned network with its original, to report progress. The dynamics never use this."""

import numpy as np
from scipy import sparse

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import kernel
from cloning.dynamics.cost import copies_in_cells


def dominant_barcodes(barcodes: IntArray, cells: IntArray, n_cells: int) -> IntArray:
    """A different barcode for each cell, by the paper's greedy rule: the largest counts choose first.

    Barcodes that are left over, such as those of unconnected neurons, go to the cells that are left over.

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
    IntArray
        The barcode of each cell, of shape (cells,).
    """
    copies = copies_in_cells(barcodes, cells, n_cells).tocoo()
    most = copies.data.max(initial=0)
    # In their smallest type, the keys are sorted in linear time.
    order = np.argsort((most - copies.data).astype(np.min_scalar_type(most)), kind="stable")
    barcode_of_cell = _match_greedily(order, copies.row, copies.col, n_cells)
    barcode_of_cell[barcode_of_cell < 0] = np.setdiff1d(np.arange(n_cells), barcode_of_cell)
    return barcode_of_cell


def connected(pairs: IntArray, size: int) -> sparse.csr_array:
    """The matrix that is true at each row's two numbers.

    Parameters
    ----------
    pairs : IntArray
        A row and a column for each entry, of shape (pairs, 2).
    size : int
        The number of rows and of columns.

    Returns
    -------
    sparse.csr_array
        A mask of shape (size, size).
    """
    return sparse.csr_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), shape=(size, size))


def share_right(target: sparse.csr_array, actual: sparse.csr_array) -> float:
    """The share of the target's connections that exist. With none to make, all do.

    Parameters
    ----------
    target : sparse.csr_array
        The connections that should exist.
    actual : sparse.csr_array
        Those that do.

    Returns
    -------
    float
        A share from 0 to 1.
    """
    return target.multiply(actual).nnz / target.nnz if target.nnz else 1.0


@kernel
def _match_greedily(order: IntArray, barcode: IntArray, cell: IntArray, n_cells: int) -> IntArray:
    barcode_of_cell = np.full(n_cells, -1, np.int32)
    taken = np.zeros(n_cells, np.bool_)
    for entry in order:
        if not taken[barcode[entry]] and barcode_of_cell[cell[entry]] < 0:
            barcode_of_cell[cell[entry]] = barcode[entry]
            taken[barcode[entry]] = True
    return barcode_of_cell
