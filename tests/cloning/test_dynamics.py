import copy
from collections import Counter
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cloning.dynamics import kernels
from cloning.dynamics.cost import Cost
from cloning.dynamics.guided import GuidedDynamics, LocalDynamics
from cloning.dynamics.kernels import ABSENT, EMPTY
from cloning.dynamics.paper import PaperDynamics, ParallelDynamics, SkippingDynamics, SparseDynamics
from tests.cloning import plain

KINDS = [PaperDynamics, SparseDynamics, ParallelDynamics, GuidedDynamics, LocalDynamics]
COSTS = [Cost(), Cost(0.3, 1.5), Cost(2, 3)]


def random_pairs(n_cells, n_pairs, rng):
    return np.column_stack(np.divmod(rng.choice(n_cells**2, n_pairs, replace=False), n_cells)).astype(
        np.int32
    )


def one_barcode_one_cell(barcodes, cells):
    placed = set(zip(barcodes.ravel(), cells.ravel(), strict=True))
    return len(placed) == len(set(barcodes.ravel())) == len(set(cells.ravel()))


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("kind", KINDS)
def test_change_of_cost_equals_the_cost_recomputed_for_every_kind_of_move(kind, cost):
    rng = np.random.default_rng(0)
    barcodes = random_pairs(6, 14, rng)
    assert (barcodes[:, 0] == barcodes[:, 1]).any()
    dynamics = kind(barcodes, 6, cost, rng)
    for _ in range(1500 if kind is ParallelDynamics else 600):
        dynamics.advance(1, temperature=300)
        assert dynamics.cost == pytest.approx(plain.cost(barcodes, dynamics.cells, cost.epsilon, cost.gamma))
    assert dynamics.cost == pytest.approx(cost.of(barcodes, dynamics.cells))
    made = {name for name, number in dynamics.accepted.items() if number > 10}
    assert made == ({"jumps"} if kind in (GuidedDynamics, LocalDynamics) else {"flips", "jumps", "swaps"})


@given(st.integers(0, 999), st.sampled_from(COSTS), st.sampled_from([0, 20]), st.integers(1, 49))
def test_kernel_takes_the_same_course_as_plain_python(seed, cost, temperature, n_pairs):
    rng = np.random.default_rng(seed)
    barcodes = random_pairs(7, n_pairs, rng)
    ours = PaperDynamics(barcodes, 7, cost, rng)
    theirs = plain.PlainDynamics(barcodes, ours.cells, 7, copy.deepcopy(rng), cost.epsilon, cost.gamma)
    ours.advance(1000, temperature)
    for _ in range(ours.attempts):
        theirs.attempt(temperature)
    assert list(map(tuple, ours.cells)) == theirs.cells
    assert ours.accepted == theirs.accepted


def test_tiny_system_visits_its_states_with_boltzmann_frequencies():
    barcodes, temperature, samples = np.array([[0, 1], [1, 1]], np.int32), 5.0, 30_000
    dynamics = PaperDynamics(barcodes, 3, Cost(epsilon=1), np.random.default_rng(0))
    dynamics._n_barcodes = -1  # No state counts as settled, so the walk goes on through the ground states.
    visits = Counter()
    for _ in range(samples):
        dynamics.advance(100, temperature)
        visits[tuple(map(tuple, dynamics.cells.tolist()))] += 1
    states = list(permutations(product(range(3), repeat=2), 2))
    costs = np.array([plain.cost(barcodes, state, epsilon=1) for state in states])

    def agreement(at):
        weights = np.exp(-costs / at)
        return stats.chisquare([visits[state] for state in states], samples * weights / weights.sum()).pvalue

    assert agreement(temperature) > 0.01
    assert max(agreement(temperature * 1.1), agreement(temperature / 1.1)) < 1e-6


@pytest.mark.parametrize("kind", [*KINDS, SkippingDynamics])
@given(seed=st.integers(0, 999), n_pairs=st.integers(0, 25))
def test_run_stops_at_the_first_state_of_one_barcode_one_cell(kind, seed, n_pairs):
    rng = np.random.default_rng(seed)
    barcodes = random_pairs(5, n_pairs, rng)
    whole = kind(barcodes, 5, Cost(), rng)
    staged = copy.deepcopy(whole)
    whole.advance(10**6)
    assert whole.settled
    assert one_barcode_one_cell(barcodes, whole.cells)
    assert whole.cost == -(np.bincount(barcodes.ravel()) ** 2).sum() == Cost().lowest(barcodes)
    while staged.attempts < whole.attempts:
        assert not one_barcode_one_cell(barcodes, staged.cells)
        staged.advance(min(7, max(1, whole.attempts - staged.attempts - 1)))
    assert np.array_equal(staged.cells, whole.cells)


@pytest.mark.parametrize("kind", [PaperDynamics, SparseDynamics])
def test_a_move_stays_within_the_synapses_of_one_cell_and_no_synapse_holds_two_pairs(kind):
    rng = np.random.default_rng(1)
    dynamics = kind(random_pairs(9, 30, rng), 9, Cost(), rng)
    for _ in range(1000):
        before, existing = dynamics.cells, dynamics.pair_in_synapse != ABSENT
        dynamics.advance(1, temperature=50)
        after = dynamics.cells
        moved = (before != after).any(axis=1)
        assert set(range(9)).intersection(*before[moved], *after[moved])
        assert existing[tuple(after.T)].all()
        assert len(set(map(tuple, after))) == 30


def test_empty_synapses_move_to_cells_that_were_not_connected():
    rng = np.random.default_rng(0)
    dynamics = SparseDynamics(random_pairs(20, 100, rng), 20, Cost(), rng)
    unconnected = dynamics.pair_in_synapse == ABSENT
    dynamics.advance(dynamics.interval - 1)
    assert np.array_equal(dynamics.pair_in_synapse == ABSENT, unconnected)
    dynamics.advance(1)
    assert (dynamics.pair_in_synapse == EMPTY).sum() == 0.3 * (400 - 100)
    assert unconnected[dynamics.pair_in_synapse == EMPTY].all()


@pytest.mark.parametrize("epsilon", [0.5, 10])
@given(seed=st.integers(0, 999), n_pairs=st.integers(3, 40))
def test_skipping_leaves_out_no_move_that_would_be_accepted(epsilon, seed, n_pairs):
    rng = np.random.default_rng(seed)
    barcodes = random_pairs(7, n_pairs, rng)
    dynamics = SkippingDynamics(barcodes, 7, Cost(epsilon), rng)
    dynamics.advance(rng.integers(20 * n_pairs))
    board, index = dynamics._board, dynamics._index
    n_candidates = index.tree[0] + 7 * index.counters[kernels.N_LOOSE]
    listed = {kernels._candidate(number, board, index) for number in range(n_candidates)}
    theirs = plain.PlainDynamics(barcodes, dynamics.cells, 7, rng, epsilon)
    for (pair, here), there in product(enumerate(theirs.cells), product(range(7), repeat=2)):
        if there != here and set(here) & set(there):
            other = theirs.holder.get(there)
            change = theirs.move(pair, here, there) + theirs.move(other, there, here)
            theirs.move(pair, there, here), theirs.move(other, here, there)
            assert change > 0 or {(pair, there), (other, here)} & listed


def test_skipping_takes_as_many_attempts_and_moves_as_making_them_all():
    rng = np.random.default_rng(0)
    barcodes = random_pairs(24, 90, rng)
    begun = PaperDynamics(barcodes, 24, Cost(), rng)
    begun.advance(15_000)
    ends = {PaperDynamics: [], SkippingDynamics: []}
    for kind, _ in product(ends, range(250)):
        dynamics = kind(barcodes, 24, Cost(), rng, begun.cells)
        dynamics.advance(10**7)
        ends[kind].append([dynamics.attempts, *dynamics.accepted.values()])
    made, skipped = map(np.array, ends.values())
    assert stats.ks_2samp(made, skipped).pvalue.min() > 0.002
    assert stats.ks_2samp(made[:, 0], 1.3 * skipped[:, 0]).pvalue < 0.002


def test_moves_of_one_round_share_no_cell():
    rng = np.random.default_rng(0)
    dynamics, most_moves = ParallelDynamics(random_pairs(20, 60, rng), 20, Cost(), rng), 0
    for _ in range(10):
        moves = []
        for _ in range(60):
            before = dynamics.cells
            dynamics.advance(1)
            if (moved := (before != dynamics.cells).any(axis=1)).any():
                moves.append({*before[moved].flat, *dynamics.cells[moved].flat})
        assert sum(map(len, moves)) == len(set().union(*moves))
        most_moves = max(most_moves, len(moves))
    assert most_moves > 3
