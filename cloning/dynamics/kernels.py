"""The inner loops of both dynamics. They share a file because they share the rule of acceptance.

An *end* is one barcode of a pair. ``copies`` are the counts c of the cost, and ``totals`` their sums by cell.
"""

from typing import Any

import numpy as np

from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import kernel

#: What a synapse holds in place of a pair's number.
EMPTY, ABSENT = -1, -2
#: The entries of ``tally``: accepted moves by kind, the counts c above zero, and the cells with a barcode.
FLIPS, JUMPS, SWAPS, GROUPS, OCCUPIED = range(5)
#: The shares of guided proposals that go to another copy's cell, and to an empty cell.
TO_A_COPY, TO_AN_EMPTY_CELL = 0.8, 0.1
# With a fractional γ or ε, a move that changes nothing can seem to cost this much.
_ROUNDING = 1e-9


@kernel
def _random_below(limit: int, rng: np.random.Generator) -> int:
    return int(rng.random() * limit)


@kernel
def _accepts(change: float, temperature: float, rng: np.random.Generator) -> bool:
    """The Metropolis rule."""
    return change <= _ROUNDING or (temperature > 0 and rng.random() < np.exp(-change / temperature))


@kernel
def _settled(tally: IntArray, n_barcodes: int) -> bool:
    """One barcode, one cell. This only stops a run, and no move depends on it."""
    return tally[GROUPS] == n_barcodes and tally[OCCUPIED] == n_barcodes


@kernel
def _move_barcode(
    barcode: int, old: int, new: int, copies: IntArray, totals: IntArray, rises: FloatArray, epsilon: float
) -> tuple[float, int, int]:
    """Count one barcode in another cell. Returns the changes of H, of GROUPS and of OCCUPIED."""
    copies[old, barcode] -= 1
    totals[old] -= 1
    left, found = copies[old, barcode], copies[new, barcode]
    total_left, total_found = totals[old], totals[new]
    copies[new, barcode] += 1
    totals[new] += 1
    attraction, repulsion = rises[found] - rises[left], rises[total_found] - rises[total_left]
    return (
        epsilon * (repulsion - attraction) - attraction,
        int(found == 0) - int(left == 0),
        int(total_found == 0) - int(total_left == 0),
    )


@kernel
def _synapse_of(cell: int, pair_in_synapse: IntArray, rng: np.random.Generator) -> tuple[int, int]:
    """Any existing synapse from or onto ``cell``."""
    while True:
        choice = _random_below(2 * len(pair_in_synapse), rng)
        pre, post = (choice >> 1, cell) if choice & 1 else (cell, choice >> 1)
        if pair_in_synapse[pre, post] != ABSENT:
            return pre, post


@kernel
def exchange_pairs(
    barcodes: IntArray,
    cells: IntArray,
    pair_in_synapse: IntArray,
    copies: IntArray,
    totals: IntArray,
    tally: IntArray,
    rises: FloatArray,
    epsilon: float,
    temperature: float,
    attempts: int,
    n_barcodes: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """The paper's move: two synapses of one cell, at least one of them full, exchange their contents.

    Parameters
    ----------
    barcodes : IntArray
        The two barcodes of each pair, as numbers, of shape (pairs, 2).
    cells : IntArray
        The presynaptic and the postsynaptic cell of each pair, of shape (pairs, 2).
    pair_in_synapse : IntArray
        The pair in each synapse, or `EMPTY` or `ABSENT`, of shape (cells, cells).
    copies : IntArray
        The counts c, by cell and barcode.
    totals : IntArray
        The number of barcodes in each cell.
    tally : IntArray
        The counters that `FLIPS` to `OCCUPIED` index.
    rises : FloatArray
        What `Cost.rises` returns.
    epsilon : float
        The paper's ε, which sets how strongly different barcodes in one cell repel each other.
    temperature : float
        The temperature of the Metropolis rule. At 0, no move raises the cost.
    attempts : int
        The most moves to propose.
    n_barcodes : int
        The number of barcodes that occur in pairs.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    tuple[int, float]
        The attempts made, and the change of H.
    """
    total_change = 0.0
    for attempt in range(attempts):
        if _settled(tally, n_barcodes):
            return attempt, total_change
        end = _random_below(barcodes.size, rng)
        pair = end >> 1
        here: tuple[Any, Any] = (np.int64(cells[pair, 0]), np.int64(cells[pair, 1]))
        there = _synapse_of(here[end & 1], pair_in_synapse, rng)
        other = pair_in_synapse[there]
        if other == pair:
            continue
        change, groups, occupied = 0.0, 0, 0
        for side in range(2):
            if here[side] != there[side]:
                step = _move_barcode(
                    barcodes[pair, side], here[side], there[side], copies, totals, rises, epsilon
                )
                change, groups, occupied = change + step[0], groups + step[1], occupied + step[2]
                if other != EMPTY:
                    step = _move_barcode(
                        barcodes[other, side], there[side], here[side], copies, totals, rises, epsilon
                    )
                    change, groups, occupied = change + step[0], groups + step[1], occupied + step[2]
        if _accepts(change, temperature, rng):
            total_change += change
            pair_in_synapse[here], pair_in_synapse[there] = other, pair
            cells[pair, 0], cells[pair, 1] = there
            if other != EMPTY:
                cells[other, 0], cells[other, 1] = here
            tally[FLIPS if there == here[::-1] else JUMPS if other == EMPTY else SWAPS] += 1
            tally[GROUPS] += groups
            tally[OCCUPIED] += occupied
            continue
        for side in range(2):
            if here[side] != there[side]:
                _move_barcode(barcodes[pair, side], there[side], here[side], copies, totals, rises, epsilon)
                if other != EMPTY:
                    _move_barcode(
                        barcodes[other, side], here[side], there[side], copies, totals, rises, epsilon
                    )
    return attempts, total_change


@kernel
def _proposal(
    own_cells: IntArray, end: int, ranked: IntArray, occupied: int, rng: np.random.Generator
) -> int:
    """Where an end might go. A kind of destination that does not exist gives way to the next."""
    kind = rng.random()
    if kind < TO_A_COPY and len(own_cells) > 1:
        other = _random_below(len(own_cells) - 1, rng)
        return own_cells[other + (other >= end)]
    if kind < TO_A_COPY + TO_AN_EMPTY_CELL and occupied < len(ranked):
        return ranked[occupied + _random_below(len(ranked) - occupied, rng)]
    return _random_below(len(ranked), rng)


@kernel
def _rerank(cell: int, place: int, ranked: IntArray, rank: IntArray) -> None:
    displaced = ranked[place]
    ranked[rank[cell]], rank[displaced] = displaced, rank[cell]
    ranked[place], rank[cell] = cell, place


@kernel
def guide_ends(
    starts: IntArray,
    cells: IntArray,
    cursor: IntArray,
    gathered: BoolArray,
    ranked: IntArray,
    rank: IntArray,
    totals: IntArray,
    tally: IntArray,
    rises: FloatArray,
    epsilon: float,
    temperature: float,
    attempts: int,
    n_barcodes: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Go round the unsettled barcodes, and propose one jump for each of their ends.

    Barcode β has its ends in ``cells[starts[β]:starts[β + 1]]``, and is ``gathered`` if that is one cell.
    Only one barcode's counts exist at a time, which keeps memory linear.

    Parameters
    ----------
    starts : IntArray
        Where the ends of each barcode begin in ``cells``.
    cells : IntArray
        The cell of each end, in order of barcode.
    cursor : IntArray
        The barcode and the end to go on with.
    gathered : BoolArray
        Whether each barcode is all in one cell.
    ranked : IntArray
        The cells, the occupied ones first.
    rank : IntArray
        The place of each cell in ``ranked``.
    totals : IntArray
        The number of barcodes in each cell.
    tally : IntArray
        The counters that `FLIPS` to `OCCUPIED` index.
    rises : FloatArray
        What `Cost.rises` returns.
    epsilon : float
        The paper's ε, which sets how strongly different barcodes in one cell repel each other.
    temperature : float
        The temperature of the Metropolis rule. At 0, no move raises the cost.
    attempts : int
        The most moves to propose.
    n_barcodes : int
        The number of barcodes that occur in pairs.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    tuple[int, float]
        The attempts made, and the change of H.
    """
    copies = np.zeros(len(totals), np.int32)
    made, total_change = 0, 0.0
    while made < attempts and not _settled(tally, n_barcodes):
        barcode, first = cursor[0], cursor[1]
        own_cells = cells[starts[barcode] : starts[barcode + 1]]
        degree = len(own_cells)
        if degree == 0 or (first == 0 and gathered[barcode] and totals[own_cells[0]] == degree):
            cursor[0] = (barcode + 1) % len(totals)
            continue
        for cell in own_cells:
            copies[cell] += 1
        end = first
        while end < degree and made < attempts and not _settled(tally, n_barcodes):
            old, new = own_cells[end], _proposal(own_cells, end, ranked, tally[OCCUPIED], rng)
            attraction = rises[copies[new]] - rises[copies[old] - 1]
            repulsion = rises[totals[new]] - rises[totals[old] - 1]
            change = epsilon * (repulsion - attraction) - attraction
            if new != old and _accepts(change, temperature, rng):
                total_change += change
                own_cells[end] = new
                tally[JUMPS] += 1
                tally[GROUPS] += int(copies[new] == 0) - int(copies[old] == 1)
                if totals[new] == 0:
                    _rerank(new, tally[OCCUPIED], ranked, rank)
                    tally[OCCUPIED] += 1
                if totals[old] == 1:
                    tally[OCCUPIED] -= 1
                    _rerank(old, tally[OCCUPIED], ranked, rank)
                copies[old], copies[new] = copies[old] - 1, copies[new] + 1
                totals[old], totals[new] = totals[old] - 1, totals[new] + 1
            end, made = end + 1, made + 1
        gathered[barcode] = copies[own_cells[0]] == degree
        for cell in own_cells:
            copies[cell] = 0
        cursor[0], cursor[1] = ((barcode + 1) % len(totals), 0) if end == degree else (barcode, end)
    return made, total_change
