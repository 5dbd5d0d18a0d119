"""The inner loops of all dynamics. They call each other, and so numba needs them in one file.

An *end* is one barcode of a pair. ``copies`` are the counts c of the cost, and ``totals`` their sums by cell.
"""

from typing import Any, NamedTuple

import numpy as np

from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import inlined_kernel
from brian2wiring.support.kernels import kernel_without_allocation as kernel

#: What a synapse holds in place of a pair's number.
EMPTY, ABSENT = -1, -2
#: The entries of ``tally``: accepted moves by kind, the counts c above zero, and the cells with a barcode.
FLIPS, JUMPS, SWAPS, GROUPS, OCCUPIED = range(5)
#: The shares of guided proposals that go to another copy's cell, and to an empty cell.
TO_A_COPY, TO_AN_EMPTY_CELL = 0.8, 0.1
#: The entries of `Candidates.counters`.
N_LOOSE, FLOOR, UNTIL_DRAW, UNTIL_REVIEW = range(4)
NOWHERE, NOT_ASKED = -1, -2
# With a fractional γ or ε, a move that changes nothing can seem to cost this much.
_ROUNDING = 1e-9
_DRAWS_A_PAIR_BETWEEN_REVIEWS = 32

Synapse = tuple[Any, Any]


class Rule(NamedTuple):
    """What decides a move, and what ends a run."""

    #: What `Cost.rises` returns.
    rises: FloatArray
    epsilon: float
    temperature: float
    #: The number of barcodes that occur in pairs.
    n_barcodes: int


class Board(NamedTuple):
    """The state of the paper's dynamics, in which a synapse holds one pair at most."""

    #: The two barcodes of each pair, and its presynaptic and postsynaptic cell, of shape (pairs, 2).
    barcodes: IntArray
    cells: IntArray
    #: A pair's number, `EMPTY` or `ABSENT`, of shape (cells, cells).
    pair_in_synapse: IntArray
    #: By cell and barcode.
    copies: IntArray
    totals: IntArray
    tally: IntArray


class Candidates(NamedTuple):
    """The proposals on a `Board` that may be accepted, for γ = 2 and temperature 0.

    Every proposal sends one end to some cell, while the pair's other end stays or takes the cell that was
    left. An *option* is 2 * end + 1 if it takes that cell, and else 2 * end. An option is *loose* unless its
    move would raise the cost in every cell that lacks the end's barcode. The candidates are all proposals of
    loose options, and those of the others that lead to a cell with the barcode or to the pair's other cell.
    """

    #: Barcode β has the ends ``ends[starts[β]:starts[β + 1]]``.
    starts: IntArray
    ends: IntArray
    #: The ``n_homes[β]`` cells that hold β, from ``starts[β]`` on.
    homes: IntArray
    n_homes: IntArray
    #: A Fenwick tree of each barcode's candidates if no option were loose. Entry 0 is their sum.
    tree: IntArray
    #: The loose options, and each option's place among them or `NOWHERE`.
    loose: IntArray
    place: IntArray
    #: Options were judged for totals from ``counters[FLOOR]`` up to each cell's ceiling.
    ceilings: IntArray
    counters: IntArray


class Sweep(NamedTuple):
    """The state of dynamics that visit one barcode after another, which keeps the counts linear in size."""

    #: Barcode β has its ends in the cells ``cells[starts[β]:starts[β + 1]]``.
    starts: IntArray
    cells: IntArray
    #: The barcode and the end to go on with.
    cursor: IntArray
    #: Whether each barcode is all in one cell.
    gathered: BoolArray
    #: Those of the barcode that is being visited, by cell.
    copies: IntArray
    totals: IntArray
    tally: IntArray


class Notes(NamedTuple):
    """What each cell remembers of the cells that have called on it."""

    #: A barcode and a cell that held it, of shape (cells, slots, 2).
    barcodes: IntArray
    #: A cell that was empty, or `NOWHERE`.
    vacancies: IntArray
    #: Where each cell sends the barcode that is being visited, `NOWHERE`, or `NOT_ASKED`.
    destinations: IntArray


@inlined_kernel
def _random_below(limit: int, rng: np.random.Generator) -> int:
    return int(rng.random() * limit)


@inlined_kernel
def _accepts(change: float, temperature: float, rng: np.random.Generator) -> bool:
    """The Metropolis rule."""
    return change <= _ROUNDING or (temperature > 0 and rng.random() < np.exp(-change / temperature))


@kernel
def _settled(tally: IntArray, n_barcodes: int) -> bool:
    """One barcode, one cell. This only stops a run, and no move depends on it."""
    return tally[GROUPS] == n_barcodes and tally[OCCUPIED] == n_barcodes


@inlined_kernel
def _change_of_jump(left: int, found: int, total_left: int, total_found: int, rule: Rule) -> float:
    """The change of H when one end moves, from the counts that it leaves behind and those that it finds."""
    attraction = rule.rises[found] - rule.rises[left]
    repulsion = rule.rises[total_found] - rule.rises[total_left]
    return rule.epsilon * (repulsion - attraction) - attraction


# The paper's moves


@inlined_kernel
def _move_barcode(barcode: int, old: int, new: int, board: Board, rule: Rule) -> float:
    """Count one barcode in another cell, and return the change of H."""
    copies, totals = board.copies, board.totals
    left, found = copies[old, barcode] - 1, copies[new, barcode]
    total_left, total_found = totals[old] - 1, totals[new]
    copies[old, barcode], copies[new, barcode] = left, found + 1
    totals[old], totals[new] = total_left, total_found + 1
    board.tally[GROUPS] += int(found == 0) - int(left == 0)
    board.tally[OCCUPIED] += int(total_found == 0) - int(total_left == 0)
    return _change_of_jump(left, found, total_left, total_found, rule)


@inlined_kernel
def _recount(pair: int, other: int, here: Synapse, there: Synapse, board: Board, rule: Rule) -> float:
    """Count ``pair`` there in place of here, and ``other`` the other way. Returns the change of H."""
    change = 0.0
    for side in range(2):
        if here[side] != there[side]:
            change += _move_barcode(board.barcodes[pair, side], here[side], there[side], board, rule)
            if other != EMPTY:
                change += _move_barcode(board.barcodes[other, side], there[side], here[side], board, rule)
    return change


@kernel
def _place(pair: int, other: int, here: Synapse, there: Synapse, board: Board) -> None:
    """Finish a move that has been counted."""
    board.pair_in_synapse[here], board.pair_in_synapse[there] = other, pair
    board.cells[pair, 0], board.cells[pair, 1] = there
    if other != EMPTY:
        board.cells[other, 0], board.cells[other, 1] = here
    board.tally[FLIPS if there == here[::-1] else JUMPS if other == EMPTY else SWAPS] += 1


@kernel
def _row(cells: IntArray, pair: int) -> Synapse:
    return np.int64(cells[pair, 0]), np.int64(cells[pair, 1])


@inlined_kernel
def _synapse_of(cell: Any, pair_in_synapse: IntArray, rng: np.random.Generator) -> tuple[int, int]:
    """Any existing synapse from or onto ``cell``."""
    while True:
        choice = _random_below(2 * len(pair_in_synapse), rng)
        pre, post = (choice >> 1, cell) if choice & 1 else (cell, choice >> 1)
        if pair_in_synapse[pre, post] != ABSENT:
            return pre, post


@inlined_kernel
def _blind_proposal(board: Board, rng: np.random.Generator) -> tuple[int, Synapse]:
    """Any pair, and any synapse of one of its two cells."""
    end = _random_below(board.barcodes.size, rng)
    return end >> 1, _synapse_of(np.int64(board.cells[end >> 1, end & 1]), board.pair_in_synapse, rng)


@inlined_kernel
def _try_exchange(
    pair: int, there: Synapse, board: Board, rule: Rule, rng: np.random.Generator
) -> tuple[bool, float]:
    """Whether the pair moves there, and the change of H."""
    here, other = _row(board.cells, pair), int(board.pair_in_synapse[there])
    if other == pair:
        return False, 0.0
    change = _recount(pair, other, here, there, board, rule)
    if _accepts(change, rule.temperature, rng):
        _place(pair, other, here, there, board)
        return True, change
    _recount(pair, other, there, here, board, rule)
    return False, 0.0


@kernel
def exchange_pairs(board: Board, rule: Rule, attempts: int, rng: np.random.Generator) -> tuple[int, float]:
    """The paper's move: two synapses of one cell, at least one of them full, exchange their contents.

    Parameters
    ----------
    board : Board
        The state, which is changed.
    rule : Rule
        The cost and the temperature.
    attempts : int
        The most moves to propose.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    tuple[int, float]
        The attempts made, and the change of H.
    """
    total_change = 0.0
    for attempt in range(attempts):
        if _settled(board.tally, rule.n_barcodes):
            return attempt, total_change
        pair, there = _blind_proposal(board, rng)
        total_change += _try_exchange(pair, there, board, rule, rng)[1]
    return attempts, total_change


# The paper's moves in parallel rounds


@kernel
def exchange_in_rounds(
    board: Board, busy_in: IntArray, first: int, rule: Rule, attempts: int, rng: np.random.Generator
) -> tuple[int, float]:
    """In each round every pair makes one of the paper's attempts, and a cell takes part in one move at most.

    The moves of a round share no cell, so making them in turn is the same as making them at once.

    Parameters
    ----------
    board : Board
        The state, which is changed.
    busy_in : IntArray
        The last round in which each cell took part in a move.
    first : int
        The number of attempts that were made before.
    rule : Rule
        The cost and the temperature.
    attempts : int
        The most moves to propose.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    tuple[int, float]
        The attempts made, and the change of H.
    """
    total_change = 0.0
    for attempt in range(attempts):
        if _settled(board.tally, rule.n_barcodes):
            return attempt, total_change
        this_round, pair = divmod(first + attempt, len(board.cells))
        here = _row(board.cells, pair)
        there = _synapse_of(here[_random_below(2, rng)], board.pair_in_synapse, rng)
        if max(busy_in[here[0]], busy_in[here[1]], busy_in[there[0]], busy_in[there[1]]) < this_round:
            moved, change = _try_exchange(pair, there, board, rule, rng)
            if moved:
                total_change += change
                for cell in here + there:
                    busy_in[cell] = this_round
    return attempts, total_change


# The paper's moves, without the attempts that are sure to be rejected


@kernel
def _judge(pair: int, board: Board, index: Candidates, epsilon: float) -> None:
    """Decide anew which of a pair's four options are loose."""
    for option in range(4 * pair, 4 * pair + 4):
        side = option >> 1 & 1
        source, other_cell = board.cells[pair, side], board.cells[pair, 1 - side]
        # Half of what the sum of squared counts loses. The pair of a swap can win back 1 if both ends move.
        loss, least = board.copies[source, board.barcodes[pair, side]] - 1, 1
        if option & 1 and source != other_cell:
            partner = board.barcodes[pair, 1 - side]
            # One copy is assumed in any case, so that single copies can wander without a new judgement.
            loss += board.copies[other_cell, partner] - 1 - max(board.copies[source, partner], 1)
            source, least = other_cell, 2
        gain = epsilon * (index.ceilings[source] - 1 - index.counters[FLOOR])
        _set_loose(option, loss < least or (1 + epsilon) * loss <= gain + _ROUNDING, index)


@inlined_kernel
def _set_loose(option: int, loose: bool, index: Candidates) -> None:
    place, n_loose = index.place[option], index.counters[N_LOOSE]
    if loose and place == NOWHERE:
        index.loose[n_loose], index.place[option] = option, n_loose
        index.counters[N_LOOSE] += 1
    elif not loose and place != NOWHERE:
        last = index.loose[n_loose - 1]
        index.loose[place], index.place[last] = last, place
        index.place[option] = NOWHERE
        index.counters[N_LOOSE] -= 1


@kernel
def _add_candidates(barcode: int, number: int, tree: IntArray) -> None:
    tree[0] += number
    node = barcode + 1
    while node < len(tree):
        tree[node] += number
        node += node & -node


@kernel
def _barcode_of_candidate(number: int, tree: IntArray) -> tuple[int, int]:
    """The barcode that has the candidate of that number, and the candidate's number among its own."""
    barcode, step = 0, 1
    while 2 * step < len(tree):
        step *= 2
    while step:
        if barcode + step < len(tree) and tree[barcode + step] <= number:
            barcode, number = barcode + step, number - tree[barcode + step]
        step //= 2
    return barcode, number


@kernel
def _set_home(barcode: int, cell: int, is_home: bool, index: Candidates) -> None:
    first, n_homes = index.starts[barcode], index.n_homes[barcode]
    place = first
    while place < first + n_homes and index.homes[place] != cell:
        place += 1
    if is_home != (place < first + n_homes):
        index.homes[place] = cell if is_home else index.homes[first + n_homes - 1]
        step = 1 if is_home else -1
        index.n_homes[barcode] += step
        _add_candidates(barcode, step * 2 * (index.starts[barcode + 1] - first), index.tree)


@kernel
def _review(board: Board, index: Candidates, epsilon: float) -> None:
    """Draw the bounds on the totals tight, and judge every option."""
    lowest = board.totals[0]
    for cell, total in enumerate(board.totals):
        index.ceilings[cell], lowest = total, min(lowest, total)
    index.counters[FLOOR] = max(lowest - 1, 0)
    index.counters[UNTIL_REVIEW] = _DRAWS_A_PAIR_BETWEEN_REVIEWS * len(board.cells)
    for pair in range(len(board.cells)):
        _judge(pair, board, index, epsilon)


@kernel
def list_candidates(board: Board, index: Candidates, epsilon: float) -> None:
    """Fill an empty index.

    Parameters
    ----------
    board : Board
        The state.
    index : Candidates
        An index without homes or loose options.
    epsilon : float
        The paper's ε.
    """
    for pair in range(len(board.cells)):
        for side in range(2):
            _add_candidates(board.barcodes[pair, side], 2, index.tree)
            _set_home(board.barcodes[pair, side], board.cells[pair, side], True, index)
    _review(board, index, epsilon)


@kernel
def _follow_pair(
    pair: int, old: Synapse, new: Synapse, board: Board, index: Candidates, epsilon: float
) -> None:
    """Judge anew all that the move of a pair can have loosened, and list its barcodes' new homes."""
    _judge(pair, board, index, epsilon)
    for side in range(2):
        barcode, cell = board.barcodes[pair, side], new[side]
        if old[side] == cell:
            continue
        _set_home(barcode, cell, True, index)
        if board.copies[old[side], barcode] or board.copies[cell, barcode] > 1:
            for place in range(index.starts[barcode], index.starts[barcode + 1]):
                _judge(index.ends[place] >> 1, board, index, epsilon)
        if board.totals[old[side]] < index.counters[FLOOR]:
            _review(board, index, epsilon)
        if board.totals[cell] > index.ceilings[cell]:
            index.ceilings[cell] = board.totals[cell]
            for neighbour in range(len(board.totals)):
                for held in board.pair_in_synapse[cell, neighbour], board.pair_in_synapse[neighbour, cell]:
                    if held != EMPTY:
                        _judge(held, board, index, epsilon)


@kernel
def _follow(pair: int, other: int, here: Synapse, board: Board, index: Candidates, epsilon: float) -> None:
    """Bring the index up to date, once ``pair`` has left ``here`` to ``other``."""
    there = _row(board.cells, pair)
    # Homes are given up first, since a barcode has room for only as many as it has ends.
    for moved, old in (np.int64(pair), here), (np.int64(other), there):
        for side in range(0 if moved == EMPTY else 2):
            if not board.copies[old[side], board.barcodes[moved, side]]:
                _set_home(board.barcodes[moved, side], old[side], False, index)
    _follow_pair(pair, here, there, board, index, epsilon)
    if other != EMPTY:
        _follow_pair(other, there, here, board, index, epsilon)


@kernel
def _is_candidate(pair: int, there: Synapse, board: Board, index: Candidates) -> bool:
    """Whether the proposal to move the pair there is among the candidates."""
    for option in range(4 * pair, 4 * pair + 4):
        side = option >> 1 & 1
        if there[1 - side] == board.cells[pair, side if option & 1 else 1 - side]:
            return (
                index.place[option] != NOWHERE
                or board.copies[there[side], board.barcodes[pair, side]] > 0
                or there[side] == board.cells[pair, 1 - side]
            )
    return False


@kernel
def _candidate(number: int, board: Board, index: Candidates) -> tuple[int, Synapse]:
    """The pair and the synapse of that candidate. One that is listed twice gives `EMPTY` once."""
    if number >= index.tree[0]:
        place, cell = divmod(number - index.tree[0], len(board.totals))
        option = np.int64(index.loose[place])
    else:
        barcode, number = _barcode_of_candidate(number, index.tree)
        first, n_homes = index.starts[barcode], index.n_homes[barcode]
        own_option, home = divmod(number, n_homes + 1)
        end = index.ends[first + (own_option >> 1)]
        option = 2 * end + (own_option & 1)
        cell = index.homes[first + home] if home < n_homes else board.cells[end >> 1, 1 - (end & 1)]
        if index.place[option] != NOWHERE or (home == n_homes and board.copies[cell, barcode]):
            return EMPTY, (0, 0)
    pair, side = int(option >> 2), option >> 1 & 1
    kept = np.int64(board.cells[pair, side if option & 1 else 1 - side])
    return pair, (kept, np.int64(cell)) if side else (np.int64(cell), kept)


@kernel
def exchange_skipping(
    board: Board, index: Candidates, rule: Rule, attempts: int, rng: np.random.Generator
) -> tuple[int, float]:
    """The chain of `exchange_pairs`, in which only candidates are drawn and the rest are counted.

    A swap may be a candidate of only one of its pairs, though either can propose it. Candidates are
    therefore drawn at twice their rate, and all but such swaps are tried every other time.

    Parameters
    ----------
    board : Board
        The state, which is changed.
    index : Candidates
        The proposals that may be accepted.
    rule : Rule
        The cost and the temperature.
    attempts : int
        The most moves to propose.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    tuple[int, float]
        The attempts made, and the change of H.
    """
    counters, n_proposals = index.counters, len(index.place) * len(board.totals)
    made, total_change = 0, 0.0
    while made < attempts and not _settled(board.tally, rule.n_barcodes):
        n_candidates = index.tree[0] + counters[N_LOOSE] * len(board.totals)
        chance = 2 * n_candidates / n_proposals
        if chance >= 1:
            made += 1
            pair, there = _blind_proposal(board, rng)
        else:
            if not counters[UNTIL_DRAW]:
                counters[UNTIL_DRAW] = 1 + int(np.log1p(-rng.random()) / np.log1p(-chance))
            skipped = min(counters[UNTIL_DRAW], attempts - made)
            made, counters[UNTIL_DRAW] = made + skipped, counters[UNTIL_DRAW] - skipped
            if counters[UNTIL_DRAW]:
                break
            pair, there = _candidate(_random_below(n_candidates, rng), board, index)
        if pair != EMPTY:
            here, other = _row(board.cells, pair), int(board.pair_in_synapse[there])
            if (
                chance >= 1
                or rng.random() < 0.5
                or not (other == EMPTY or _is_candidate(other, here, board, index))
            ):
                moved, change = _try_exchange(pair, there, board, rule, rng)
                if moved:
                    total_change += change
                    _follow(pair, other, here, board, index, rule.epsilon)
        counters[UNTIL_REVIEW] -= 1
        if not counters[UNTIL_REVIEW]:
            _review(board, index, rule.epsilon)
    return made, total_change


# Jumps of single ends, with any number of pairs in a synapse


@inlined_kernel
def _try_jump(end: int, new: int, sweep: Sweep, rule: Rule, rng: np.random.Generator) -> tuple[bool, float]:
    """Whether an end of the barcode that is being visited moves to ``new``, and the change of H."""
    old, copies, totals = sweep.cells[end], sweep.copies, sweep.totals
    change = _change_of_jump(copies[old] - 1, copies[new], totals[old] - 1, totals[new], rule)
    if new == old or not _accepts(change, rule.temperature, rng):
        return False, 0.0
    sweep.cells[end] = new
    sweep.tally[JUMPS] += 1
    sweep.tally[GROUPS] += int(copies[new] == 0) - int(copies[old] == 1)
    sweep.tally[OCCUPIED] += int(totals[new] == 0) - int(totals[old] == 1)
    copies[old], copies[new] = copies[old] - 1, copies[new] + 1
    totals[old], totals[new] = totals[old] - 1, totals[new] + 1
    return True, change


@inlined_kernel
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
    sweep: Sweep, ranked: IntArray, rank: IntArray, rule: Rule, attempts: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Go round the unsettled barcodes, and propose one jump for each of their ends.

    Parameters
    ----------
    sweep : Sweep
        The state, which is changed.
    ranked : IntArray
        The cells, the occupied ones first.
    rank : IntArray
        The place of each cell in ``ranked``.
    rule : Rule
        The cost and the temperature.
    attempts : int
        The most moves to propose.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    tuple[int, float]
        The attempts made, and the change of H.
    """
    starts, cells, cursor, gathered, copies, totals, tally = sweep
    made, total_change = 0, 0.0
    while made < attempts and not _settled(tally, rule.n_barcodes):
        barcode, end = cursor[0], cursor[1]
        own_cells = cells[starts[barcode] : starts[barcode + 1]]
        degree = len(own_cells)
        if degree == 0 or (end == 0 and gathered[barcode] and totals[own_cells[0]] == degree):
            cursor[0] = (barcode + 1) % len(totals)
            continue
        for cell in own_cells:
            copies[cell] += 1
        while end < degree and made < attempts and not _settled(tally, rule.n_barcodes):
            old, occupied = own_cells[end], tally[OCCUPIED]
            new = _proposal(own_cells, end, ranked, occupied, rng)
            moved, change = _try_jump(starts[barcode] + end, new, sweep, rule, rng)
            if moved and totals[new] == 1:
                _rerank(new, occupied, ranked, rank)
            if moved and totals[old] == 0:
                _rerank(old, tally[OCCUPIED], ranked, rank)
            end, made, total_change = end + 1, made + 1, total_change + change
        gathered[barcode] = copies[own_cells[0]] == degree
        for cell in own_cells:
            copies[cell] = 0
        cursor[0], cursor[1] = ((barcode + 1) % len(totals), 0) if end == degree else (barcode, end)
    return made, total_change


@inlined_kernel
def _ask(cell: int, barcode: int, crowded: bool, notes: Notes, rng: np.random.Generator) -> int:
    """Call on any neighbour, leave a note of the barcode there, and return the cell that it names."""
    neighbour = _random_below(len(notes.vacancies), rng)
    note = notes.barcodes[neighbour, barcode % notes.barcodes.shape[1]]
    named = note[1] if note[0] == barcode and note[1] != cell else NOWHERE
    note[0], note[1] = barcode, cell
    if named == NOWHERE and crowded:
        named, notes.vacancies[neighbour] = notes.vacancies[neighbour], NOWHERE
    return named


@kernel
def _visit(
    barcode: int, sweep: Sweep, notes: Notes, rule: Rule, attempts: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Each cell that holds the barcode asks once, and sends its copies to the cell named until one stays."""
    starts, cells, cursor, gathered, copies, totals, tally = sweep
    made, total_change, degree = 0, 0.0, starts[barcode + 1] - starts[barcode]
    while cursor[1] < degree and made < attempts and not _settled(tally, rule.n_barcodes):
        end = starts[barcode] + cursor[1]
        cell = cells[end]
        cursor[1] += 1
        if notes.destinations[cell] == NOWHERE:
            continue
        made += 1
        if notes.destinations[cell] == NOT_ASKED:
            notes.destinations[cell] = _ask(cell, barcode, totals[cell] > copies[cell], notes, rng)
        moved = False
        if notes.destinations[cell] != NOWHERE:
            moved, change = _try_jump(end, notes.destinations[cell], sweep, rule, rng)
            total_change += change
        if moved:
            gathered[barcode] = False
            if not copies[cell]:
                notes.destinations[cell] = NOT_ASKED
        else:
            notes.destinations[cell] = NOWHERE
            if gathered[barcode]:
                cursor[1] = degree
    return made, total_change


@kernel
def follow_notes(
    sweep: Sweep, notes: Notes, rule: Rule, attempts: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Every cell keeps calling on random neighbours, which pass on what earlier callers have told them.

    Each call is an attempt, and so is each further end that a cell sends after the first. ``gathered`` only
    saves time here. The cursor's end is `NOWHERE` between two visits.

    Parameters
    ----------
    sweep : Sweep
        The state, which is changed.
    notes : Notes
        What the cells remember.
    rule : Rule
        The cost and the temperature.
    attempts : int
        The most moves to propose.
    rng : numpy.random.Generator
        The source of random numbers.

    Returns
    -------
    tuple[int, float]
        The attempts made, and the change of H.
    """
    starts, cells, cursor, gathered, copies, totals, tally = sweep
    made, total_change = 0, 0.0
    while made < attempts and not _settled(tally, rule.n_barcodes):
        turn = cursor[0]
        own_cells = cells[starts[turn] : starts[turn + 1]]
        if cursor[1] == NOWHERE:
            cursor[1] = 0
            if gathered[turn]:
                copies[own_cells[0]] = len(own_cells)
            for cell in own_cells[: 0 if gathered[turn] else len(own_cells)]:
                copies[cell] += 1
            # The cell of the same number has its turn too, and if it is empty, it says so.
            if not totals[turn]:
                notes.vacancies[_random_below(len(totals), rng)] = turn
                made += 1
        more, change = _visit(turn, sweep, notes, rule, attempts - made, rng)
        made, total_change = made + more, total_change + change
        if cursor[1] == len(own_cells):
            gathered[turn] = len(own_cells) > 0 and copies[own_cells[0]] == len(own_cells)
            for cell in own_cells[: 1 if gathered[turn] else len(own_cells)]:
                copies[cell], notes.destinations[cell] = 0, NOT_ASKED
            cursor[0], cursor[1] = (turn + 1) % len(totals), NOWHERE
    return made, total_change


# For the checks of the theorems


@kernel
def survey_jumps(
    states: IntArray, board: Board, sweep: Sweep, rule: Rule, rng: np.random.Generator, changes: FloatArray
) -> None:
    """Offer every jump out of each state to the two functions that decide all moves. Synapses may be shared.

    Parameters
    ----------
    states : IntArray
        The cell of each end, of shape (states, ends).
    board : Board
        The barcodes, and room for the rest.
    sweep : Sweep
        Room for the state, with the board's totals.
    rule : Rule
        The cost and the temperature.
    rng : numpy.random.Generator
        The source of random numbers.
    changes : FloatArray
        Gets the change of H, or NaN where nothing moves, of shape (2, states, ends, cells).
    """
    for deciding, state, end, cell in np.ndindex(changes.shape):
        board.pair_in_synapse[:], board.copies[:], board.totals[:] = EMPTY, 0, 0
        for each, home in enumerate(states[state]):
            board.cells[each >> 1, each & 1] = sweep.cells[each] = home
            board.copies[home, board.barcodes[each >> 1, each & 1]] += 1
            board.totals[home] += 1
        if deciding:
            for home in range(len(sweep.copies)):
                sweep.copies[home] = board.copies[home, board.barcodes[end >> 1, end & 1]]
            moved, change = _try_jump(end, cell, sweep, rule, rng)
        else:
            here = _row(board.cells, end >> 1)
            board.pair_in_synapse[here] = end >> 1
            there = (here[0], cell) if end & 1 else (cell, here[1])
            moved, change = _try_exchange(end >> 1, there, board, rule, rng)
        changes[deciding, state, end, cell] = change if moved else np.nan
