"""The paper's three theorems and its corollary, tried on instances."""

from collections import Counter, defaultdict
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from brian2wiring import InputError
from brian2wiring.statements import Finding, Statement
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.figures import PALETTE, new_figure
from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, child, generator
from cloning.dynamics import kernels
from cloning.dynamics.cost import Cost
from cloning.process import METHODS, Cloning, clone
from cloning.scaling import density, erdos_renyi

#: Cells and pairs: a chain, two neurons in a loop beside an unconnected one, a self-loop, a ring, a star.
_SMALL_NETWORKS = (
    (3, ((0, 1), (1, 2))),
    (3, ((0, 1), (1, 0))),
    (3, ((0, 0), (0, 1), (2, 0))),
    (3, ((0, 1), (1, 2), (2, 0), (1, 0))),
    (4, ((0, 1), (0, 2), (3, 0))),
)
#: The size and the density of a network on which the paper's method skips attempts.
_LARGE_AND_SPARSE = 500, 0.001


class Jump(NamedTuple):
    """One end of a pair (``side`` 0 is presynaptic) goes to ``cell``, and H changes by ``change``."""

    pair: int
    side: int
    cell: int
    change: float


def downhill_jump(barcodes: ArrayLike, cells: ArrayLike, n_cells: int, epsilon: float = 10.0) -> Jump | None:
    """The jump that the proof of Theorem 2 constructs, for γ = 2, or None at one barcode, one cell.

    ``barcodes`` and ``cells`` have a row of two numbers for each pair. Below ε = 1 the jump may go uphill.

    Parameters
    ----------
    barcodes : ArrayLike
        The two barcodes of each pair, as numbers, of shape (pairs, 2).
    cells : ArrayLike
        The presynaptic and the postsynaptic cell of each pair, of shape (pairs, 2).
    n_cells : int
        The number of cells.
    epsilon : float
        The paper's ε, which sets how strongly different barcodes in one cell repel each other. By default 10.

    Returns
    -------
    Jump | None
        The end that moves, where it goes, and the change of the cost.

    Raises
    ------
    InputError
        If a cell is out of range, or there are more barcodes than cells.

    Examples
    --------
    >>> downhill_jump([[0, 1], [0, 2]], cells=[[0, 1], [2, 2]], n_cells=3)
    Jump(pair=1, side=0, cell=0, change=-22.0)
    """
    kinds, places = np.ravel(barcodes).tolist(), np.ravel(cells).tolist()
    known = range(whole_number(n_cells, "n_cells", 1, 2**31 - 1))
    if len(kinds) != len(places) or len(set(kinds)) > n_cells or not all(each in known for each in places):
        raise InputError(f"Each end needs a cell from 0 to {n_cells - 1}, and each barcode a cell to go to.")
    ends = list(zip(places, kinds, strict=True))
    copies, totals = Counter(ends), Counter(places)

    def _jump(barcode: int, old: int, new: int) -> Jump:
        """Twice the paper's Eq. 4, which is half the change of its Eq. 1."""
        left, found = copies[old, barcode], copies[new, barcode]
        change = 2.0 * (left - found - 1 + epsilon * ((totals[new] - found) - (totals[old] - left)))
        return Jump(*divmod(ends.index((old, barcode)), 2), new, change)

    cells_of_barcode, barcodes_in_cell = defaultdict(list), defaultdict(list)
    for cell, barcode in copies:
        cells_of_barcode[barcode].append(cell)
        barcodes_in_cell[cell].append(barcode)
    for barcode, (one, *others) in cells_of_barcode.items():
        if others:  # Case 2: the two opposite jumps together lower the cost, so one of them does.
            return min(_jump(barcode, one, others[0]), _jump(barcode, others[0], one), key=lambda j: j.change)
    for cell, present in barcodes_in_cell.items():
        if len(present) > 1:  # Case 1: some cell is empty, and the rarest barcode here goes there.
            rarest = min(present, key=lambda barcode: copies[cell, barcode])
            return _jump(
                rarest, cell, next(other for other in range(n_cells) if other not in barcodes_in_cell)
            )
    return None


def attempts_bound(n_neurons: int, f: float, epsilon: float = 10.0) -> float:
    """The bound of Theorem 3.

    Parameters
    ----------
    n_neurons : int
        The number of neurons.
    f : float
        The density: connections over neurons squared.
    epsilon : float
        The paper's ε, which sets how strongly different barcodes in one cell repel each other. By default 10.

    Returns
    -------
    float
        The number of attempts.
    """
    return (1 + epsilon) * f**3 * n_neurons**7


class _Landscape(NamedTuple):
    """Every state of a small network, and every jump out of it."""

    #: The cell of each end, of shape (states, ends).
    states: IntArray
    settled: BoolArray
    #: The change of H by Eq. 1, of shape (states, ends, cells).
    true_changes: FloatArray
    #: The same by each of the two kernels that decide moves, or NaN where that makes no move.
    changes: FloatArray

    @property
    def disagreements(self) -> int:
        """The jumps at which a kernel departs from Eq. 1 and the rule that no move goes up."""
        stays = self.states[..., None] == np.arange(self.true_changes.shape[-1])
        expected = np.where(stays | (self.true_changes > 0), np.nan, self.true_changes)
        return int(np.count_nonzero(~np.isclose(self.changes, expected, equal_nan=True)))


def _landscape(n_cells: int, barcodes: IntArray, epsilon: float) -> _Landscape:
    shape, cells = (n_cells,) * barcodes.size, np.arange(n_cells)
    states = np.column_stack(np.unravel_index(np.arange(np.prod(shape)), shape))
    in_cell = states.T[..., None] == cells
    copies = np.stack([in_cell[barcodes.ravel() == barcode].sum(axis=0) for barcode in cells])
    cost = -(1 + epsilon) * (copies**2).sum(axis=(0, -1)) + epsilon * (copies.sum(axis=0) ** 2).sum(axis=-1)
    settled = ((copies > 0).sum(axis=0) <= 1).all(axis=-1) & ((copies > 0).sum(axis=-1) <= 1).all(axis=0)
    strides = n_cells ** np.arange(barcodes.size)[::-1, None]
    reached = np.arange(len(states))[:, None, None] + (cells - states[..., None]) * strides
    changes = _changes_by_kernels(states, barcodes, n_cells, epsilon)
    return _Landscape(states, settled, cost[reached] - cost[:, None, None], changes)


def _changes_by_kernels(states: IntArray, barcodes: IntArray, n_cells: int, epsilon: float) -> FloatArray:
    barcodes, tally = barcodes.astype(np.int32), np.zeros(5, np.int64)
    synapses, copies = np.zeros((2, n_cells, n_cells), np.int32)
    totals, own_copies = np.zeros((2, n_cells), np.int32)
    board = kernels.Board(barcodes, barcodes.copy(), synapses, copies, totals, tally)
    unused = np.zeros(0, np.int64)
    sweep = kernels.Sweep(unused, barcodes.flatten(), unused, unused > 0, own_copies, totals, tally)
    rule = kernels.Rule(Cost(epsilon).rises(barcodes.size), epsilon, 0.0, n_cells)
    changes = np.empty((2, *states.shape, n_cells))
    kernels.survey_jumps(states, board, sweep, rule, generator(0), changes)
    return changes


def _check_permutation(seed: Seed) -> Finding:
    copies, exact = [], 0
    for k, (method, size, f) in enumerate(product(METHODS, (5, 12, 24), (0.05, 0.3, 0.8))):
        original = erdos_renyi(size, f, child(seed, 0, k))
        copies.append(copy := clone(original, method=method, seed=child(seed, 1, k)))
        if copy.converged:
            identity = np.eye(original.n_neurons)
            mapping = identity[:, copy.neuron_of_cell]
            moved = mapping @ copy.table.to_matrix().toarray() @ mapping.T
            one_to_one = np.array_equal(mapping @ mapping.T, identity)
            lowest = copy.history.cost.iloc[-1] == copy.lowest_cost
            exact += one_to_one and lowest and np.array_equal(moved, original.to_matrix().toarray())
    return Finding(
        exact == len(copies),
        f"In {exact} of {len(copies)} clonings of up to 24 neurons, M was a permutation and W_B = M W_N Mᵀ.",
        partial(_permutation_figure, copies[-2]),
        {"clonings": len(copies), "exact": exact},
    )


def _permutation_figure(copy: Cloning) -> Figure:
    figure = new_figure(10, 3.7)
    panels = {
        "The original, $W_B$": (copy.pairs.to_table().to_matrix().toarray(), "neuron", "neuron"),
        "The cells, $W_N$": (copy.table.to_matrix().toarray(), "cell", "cell"),
        "$M$, which turns one into the other": (np.eye(24)[:, copy.neuron_of_cell], "cell", "neuron"),
    }
    for ax, (title, (matrix, across, down)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        ax.imshow(matrix, cmap="Greys")
        ax.set(title=title, xlabel=across, ylabel=down)
    return figure


def _check_downhill(seed: Seed) -> Finding:
    changes: dict[float, list[float]] = {1.0: [], 10.0: []}
    states = faults = 0
    for epsilon, (n_cells, pairs) in product(changes, _SMALL_NETWORKS):
        barcodes = np.array(pairs)
        landscape = _landscape(n_cells, barcodes, epsilon)
        states += len(landscape.states)
        for number, state in enumerate(landscape.states):
            if (jump := downhill_jump(barcodes, state, n_cells, epsilon)) is None:
                faults += not landscape.settled[number]
                continue
            place = number, 2 * jump.pair + jump.side, jump.cell
            change, (by_exchange, by_jump) = landscape.true_changes[place], landscape.changes[:, *place]
            faults += not by_exchange == by_jump == change == jump.change < 0
            changes[epsilon].append(change)
    return Finding(
        not faults,
        f"In all {states // 2:,} states of {len(_SMALL_NETWORKS)} small networks, at ε = 1 and 10, the "
        f"kernels were offered the proof's jump. They failed to go down by what Eq. 1 says in {faults}.",
        partial(_downhill_figure, changes),
        {"states": states // 2, "faults": int(faults), "smallest_descent": -max(map(max, changes.values()))},
    )


def _downhill_figure(changes: dict[float, list[float]]) -> Figure:
    figure = new_figure(7, 4)
    ax = figure.add_subplot()
    for colour, (epsilon, values) in zip(PALETTE, changes.items(), strict=False):
        ax.semilogy(*np.unique(values, return_counts=True), "o", color=colour, label=f"ε = {epsilon:g}")
    ax.axvline(0, color="grey")
    ax.set(xlabel="change of the cost H", ylabel="states", title="The proof's jump always goes down")
    ax.legend(frameon=False)
    return figure


def _check_minima(seed: Seed) -> Finding:
    false_minima: dict[float, int] = {}
    example: dict[str, object] = {}
    disagreements = 0
    for epsilon in (0.125, 0.25, 0.5, 0.75, 1.0, 2.0, 10.0):
        false_minima[epsilon] = 0
        for n_cells, pairs in _SMALL_NETWORKS:
            landscape = _landscape(n_cells, np.array(pairs), epsilon)
            disagreements += landscape.disagreements
            stuck = landscape.states[~landscape.settled & ~(landscape.changes < 0).any(axis=(0, 2, 3))]
            false_minima[epsilon] += len(stuck)
            if len(stuck) and epsilon == 0.25 and not example:
                cells = stuck[0].reshape(-1, 2).tolist()
                example = {"epsilon": epsilon, "pairs": np.array(pairs).tolist(), "cells": cells}
    from_one = sum(count for epsilon, count in false_minima.items() if epsilon >= 1)
    return Finding(
        not from_one and not disagreements and bool(example),
        f"All states of {len(_SMALL_NETWORKS)} small networks have {from_one} false minima at ε = 1, 2 and "
        f"10. At ε = 0.25 they have {false_minima[0.25]}, such as the pairs {example.get('pairs')} in the "
        f"cells {example.get('cells')}. The kernels departed from Eq. 1 at {disagreements:,} jumps.",
        partial(_minima_figure, false_minima),
        {"false_minima": false_minima, "example": example, "disagreements": disagreements},
    )


def _minima_figure(false_minima: dict[float, int]) -> Figure:
    figure = new_figure(7, 4)
    ax = figure.add_subplot()
    ax.bar_label(ax.bar([f"{e:g}" for e in false_minima], list(false_minima.values()), color=PALETTE[0]))
    ax.set(xlabel="ε", ylabel="unsettled states that no jump lowers", title="False minima need ε below 1")
    return figure


def _check_bound(seed: Seed) -> Finding:
    runs, within = [], 0
    for k, (size, f) in enumerate([*product((8, 12, 18, 27, 40), (0.1, 0.3, 0.6)), _LARGE_AND_SPARSE]):
        original = erdos_renyi(size, f, child(seed, 0, k))
        copy = clone(original, method="paper", seed=child(seed, 1, k))
        runs.append((bound := attempts_bound(size, density(original)), copy.attempts))
        within += copy.converged and copy.attempts <= bound
    largest = max(attempts / bound for bound, attempts in runs)
    return Finding(
        within == len(runs),
        f"{within} of {len(runs)} runs of the paper's method on 8 to 500 neurons ended within (1 + ε) f³ N⁷ "
        f"attempts. The closest took {largest:.1%} of that.",
        partial(_bound_figure, np.array(runs)),
        {"runs": len(runs), "within_bound": within, "largest_share_of_bound": largest},
    )


def _bound_figure(runs: FloatArray) -> Figure:
    figure, bounds = new_figure(7, 4), np.sort(runs[:, 0])
    ax = figure.add_subplot()
    ax.loglog(bounds, bounds, color="grey", label="the bound")
    ax.loglog(*runs.T, "o", color=PALETTE[0], label="measured")
    ax.set(xlabel="$(1 + ε) f^3 N^7$", ylabel="attempts", title="Runs end far below the bound")
    ax.legend(frameon=False)
    return figure


STATEMENTS = (
    Statement(
        "cloning-theorem-1",
        "With one barcode in each cell, the cells are wired like the original, up to a permutation.",
        _check_permutation,
    ),
    Statement(
        "cloning-theorem-2",
        "For γ = 2 and ε ≥ 1, every state but one barcode, one cell has a jump that lowers the cost.",
        _check_downhill,
    ),
    Statement(
        "cloning-corollary",
        "For γ = 2 and ε ≥ 1, every minimum of the cost is one barcode, one cell.",
        _check_minima,
    ),
    Statement(
        "cloning-theorem-3",
        "For γ = 2 and ε ≥ 1, the attempts until a minimum are bounded by a polynomial in the neurons.",
        _check_bound,
    ),
)
