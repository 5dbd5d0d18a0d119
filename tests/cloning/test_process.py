import doctest
from importlib import import_module

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from brian2wiring import InputError, Neurons, SynapseTable, TooLargeError
from cloning import BarcodePairs, Cloning, NotConvergedError, clone
from cloning.matching import dominant_barcodes
from cloning.process import METHODS
from cloning.scaling import erdos_renyi, heavy_tailed

VARIANTS = [*({"method": method} for method in METHODS), {"method": "paper", "dynamic_synapses": True}]
matrices = st.integers(1, 7).flatmap(lambda n: arrays(int, (n, n), elements=st.integers(-2, 3)))


def assert_exact(copy, original):
    order = copy.neuron_of_cell
    assert sorted(order) == list(range(original.n_neurons))
    for values in ("count", "weight_pA", "delay_ms"):
        assert (copy.table.to_matrix(values) != original.to_matrix(values)[order][:, order]).nnz == 0


@pytest.mark.parametrize("variant", VARIANTS)
@given(matrix=matrices, seed=st.integers(0, 99))
def test_copy_is_the_original_up_to_a_permutation(variant, matrix, seed):
    copy = clone(SynapseTable.from_matrix(matrix), seed=seed, **variant)
    order = copy.neuron_of_cell
    assert np.array_equal(copy.table.to_matrix().toarray(), matrix[np.ix_(order, order)])


@pytest.mark.parametrize("variant", VARIANTS)
def test_cells_take_on_everything_that_their_neurons_had(variant, awkward):
    copy = clone(awkward, seed=2, **variant)
    assert copy.in_original_order() == awkward
    cells = copy.table.neurons
    assert list(cells.name) == [f"cell_{k}" for k in range(5)]
    assert cells == awkward.neurons.take(copy.neuron_of_cell).replace(name=cells.name)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("names", [[], ["a"], ["a", "b"]])
def test_empty_network_is_cloned_at_once(variant, names):
    copy = clone(SynapseTable(Neurons(names), [], []), **variant)
    assert (copy.converged, copy.attempts, copy.table.n_neurons) == (True, 0, len(names))


@pytest.mark.parametrize(
    ("file", "method", "connections"),
    [
        ("celegans/aconnectome_white_1986_whole.csv", "paper", 2386),
        ("drosophila/right_adjacency.csv", "paper", 7536),
        ("drosophila/right_adjacency.csv", "local", 7536),
        ("drosophila/unmatched_full_edgelist.csv", "guided", 111_243),
    ],
)
def test_real_connectomes_are_cloned_exactly(shared_data, monkeypatch, file, method, connections):
    monkeypatch.setattr("cloning.process._CELLS_WORTH_SKIPPING", 200)
    original = SynapseTable.load(shared_data / file)
    assert original.n_connections == connections
    assert_exact(clone(original, method=method), original)


def test_guided_method_needs_few_attempts_despite_hubs():
    original = heavy_tailed(3000, 60_000)
    copy = clone(original)
    assert_exact(copy, original)
    assert copy.attempts < 50 * 60_000


def test_every_assignment_of_neurons_to_cells_can_arise():
    pairs = BarcodePairs.from_table(SynapseTable.from_matrix([[0, 1, 1], [0, 0, 1], [0, 0, 0]]))
    assert len({tuple(clone(pairs, method="paper", seed=seed).neuron_of_cell) for seed in range(40)}) == 6


def test_dynamics_do_not_depend_on_the_order_of_the_neurons():
    pairs = BarcodePairs.from_table(erdos_renyi(12, 0.3))
    order = np.random.default_rng(0).permutation(12)
    shuffled = BarcodePairs(pairs.sequences[order], pairs.to_table().keep_neurons(order))
    assert clone(shuffled, method="paper").table == clone(pairs, method="paper").table


@pytest.mark.parametrize("variant", VARIANTS)
def test_stages_and_a_restart_give_the_result_of_one_run(variant):
    options = variant | {"seed": 0, "temperature": lambda rounds: 30 * 0.9**rounds}
    state = np.random.get_state()[1].copy()
    whole, staged = clone(erdos_renyi(12, 0.3), **options), Cloning(erdos_renyi(12, 0.3), **options)
    while not staged.converged:
        staged.advance(101)
    assert staged.attempts == whole.attempts == whole.restarted().run().attempts
    assert staged.table == whole.table
    assert np.array_equal(np.random.get_state()[1], state)


def test_heat_lets_the_cost_rise_and_cooling_ends_in_a_copy():
    original = erdos_renyi(15, 0.3)
    cold = clone(original, method="paper").history
    assert (np.diff(cold.cost) <= 0).all()
    assert cold.share_right.iloc[0] < 0.6 < cold.share_right.iloc[-1] == 1
    assert cold[["flips", "jumps", "swaps"]].iloc[-1].all()
    annealed = clone(original, method="paper", temperature=lambda rounds: 500 if rounds < 1000 else 0)
    assert (np.diff(annealed.history.cost) > 0).any()
    assert annealed.converged
    assert annealed.attempts > 1000 * original.n_connections


def test_unconverged_run_passes_off_no_partial_copy():
    original = erdos_renyi(20, 0.2).with_inputs([0, 1])
    copy = clone(original, max_attempts=100)
    assert "NOT converged" in repr(copy)
    for ask in (lambda: copy.table, lambda: copy.neuron_of_cell, copy.in_original_order):
        with pytest.raises(NotConvergedError, match="after 100 attempts"):
            ask()
    assert not np.isin(copy.in_original_order(partial=True).post, [0, 1]).any()


def test_share_right_counts_the_connections_that_the_half_cloned_network_has():
    original = erdos_renyi(20, 0.2)
    copy = Cloning(original).advance(300)
    half = copy.in_original_order(partial=True)
    both = original.to_matrix().toarray() * half.to_matrix().toarray()
    assert 0 < copy.share_right == np.count_nonzero(both) / 80 < 1
    assert half.n_synapses == 80


def test_largest_count_chooses_its_cell_first():
    barcodes, cells = np.array([[0, 0], [1, 1], [1, 0]]), np.array([[2, 2], [2, 2], [2, 1]])
    assert dominant_barcodes(barcodes, cells, 3).tolist() == [2, 0, 1]


def test_long_run_is_announced_before_it_starts(caplog, monkeypatch):
    def interrupt(self, attempts):
        raise KeyboardInterrupt

    clone(erdos_renyi(10, 0.3), method="paper")
    assert not caplog.text
    monkeypatch.setattr(Cloning, "_attempt", interrupt)
    with pytest.raises(KeyboardInterrupt):
        clone(erdos_renyi(2000, 0.1), method="paper", temperature=1)
    assert "hours" in caplog.text
    assert "--method guided" in caplog.text


def test_papers_method_refuses_what_cannot_fit(monkeypatch):
    monkeypatch.setattr("brian2wiring.support.machine.memory_bytes", lambda: 2**20)
    with pytest.raises(TooLargeError, match="guided"):
        clone(erdos_renyi(1000, 0.001), method="paper")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "papr"}, 'Did you mean "paper"'),
        ({"dynamic_synapses": True}, "variant of the paper's"),
        ({"epsilon": -1}, "epsilon is -1"),
        ({"gamma": 1}, "must be above 1"),
        ({"temperature": np.nan}, "temperature is nan"),
        ({"temperature": lambda rounds: -1}, r"temperature\(0\) is -1"),
        ({"max_attempts": -5}, "max_attempts"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        clone(erdos_renyi(9, 0.3), **options)


@pytest.mark.parametrize("module", ["barcodes", "dynamics.cost", "process", "pruning", "theorems"])
def test_examples_in_docstrings(module):
    failed, tried = doctest.testmod(import_module(f"cloning.{module}"))
    assert tried > failed == 0
