import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, pA, second
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from brian2wiring import InputError, Neurons, Spikes, SynapseTable

ABC = Neurons(["a", "b", "c"])


@given(arrays(int, (5, 5), elements=st.integers(-3, 3)), st.booleans())
def test_a_matrix_of_counts_comes_back_unchanged(matrix, as_sparse):
    table = SynapseTable.from_matrix(sparse.csc_array(matrix) if as_sparse else matrix, weight=2 * pA)
    assert table.n_synapses == np.abs(matrix).sum()
    assert np.array_equal(table.to_matrix().toarray(), matrix)
    assert np.array_equal(table.to_matrix("total_pA").toarray(), 2 * matrix)


def test_fractional_entries_are_strengths():
    table = SynapseTable.from_matrix([[0, 0.25], [-3, 0]])
    assert (table.count.tolist(), table.weight_pA.tolist()) == ([1, 1], [0.25, -3.0])
    assert table.neurons.role.tolist() == ["excitatory", "inhibitory"]


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 4), st.integers(-5, 5))))
def test_repeated_rows_add_up_as_in_a_loop(rows):
    counts, totals = np.zeros((2, 3, 3))
    for pre, post, count, weight in rows:
        counts[pre, post] += count
        totals[pre, post] += count * weight
    table = SynapseTable.from_rows(ABC, *np.reshape(rows, (-1, 4)).T)
    assert np.array_equal(table.to_matrix("count").toarray(), counts)
    assert table.to_matrix("total_pA").toarray() == pytest.approx(totals)


@given(st.integers(0, 99))
def test_frames_hold_the_whole_table(random_table, seed):
    table = random_table(seed, size=12)
    table = table.replace(extra={"region": np.resize(["left", "right"], table.n_connections).astype(object)})
    assert SynapseTable.from_frame(table.to_frame(), table.neurons.to_frame()) == table


def test_a_frame_needs_only_names():
    table = SynapseTable.from_frame(pd.DataFrame({"pre": ["007", "007", "NA"], "post": ["NA", "NA", "NA"]}))
    assert table.to_frame()[["pre", "post", "count"]].to_numpy().tolist() == [
        ["007", "NA", 2],
        ["NA", "NA", 1],
    ]


def test_keeping_neurons_keeps_their_submatrix(random_table):
    table, chosen = random_table(), [7, 3, 20, 11, 42]
    expected = table.to_matrix().toarray()[np.ix_(chosen, chosen)]
    assert np.array_equal(table.keep_neurons(chosen).to_matrix().toarray(), expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SynapseTable(ABC, [1, 0, 1], [2, 1, 2]), 'from "b" to "c" is listed twice'),
        (lambda: SynapseTable(ABC, [0], [3]), "post holds 3, but must lie between 0 and 2"),
        (lambda: SynapseTable(ABC, [0], [1], count=1.5), "not a whole number"),
        (lambda: SynapseTable(ABC, [0], [1], weight_pA=np.nan), "not a finite number"),
        (lambda: SynapseTable(ABC, [0], [1], delay_ms=2 * ms), "plain numbers"),
        (lambda: SynapseTable.from_matrix([[0, 1, 2]]), "must have shape"),
        (lambda: SynapseTable.from_matrix([[0, 1], [1]]), "rectangle of numbers"),
        (lambda: SynapseTable.from_matrix([[1]], weight=3 * ms), "weight is .* must be a quantity in pA"),
        (lambda: Neurons(["a", "a"]), 'Two neurons are named "a"'),
        (lambda: Neurons(["a"], role="inhibitery"), 'Did you mean "inhibitory"'),
        (lambda: ABC.indices("d"), "no type, role or neuron"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_poisson_input_has_its_rates_and_repeats_with_its_seed():
    neurons = Neurons(range(4), role="input")
    rates = [0, 10, 400, 1000] * Hz
    spikes = Spikes.poisson(neurons, rates, 1 * second, n_trials=200)
    chance = np.array([0, 0.01, 0.4, 1])
    assert spikes.counts().mean(axis=0) == pytest.approx(1000 * chance, rel=0.06)
    assert spikes.counts().var(axis=0) == pytest.approx(1000 * chance * (1 - chance), rel=0.3)
    assert spikes == Spikes.poisson(neurons, rates, 1 * second, n_trials=200)
    assert spikes != Spikes.poisson(neurons, rates, 1 * second, n_trials=200, seed=1)


def test_a_counting_window_includes_its_start_but_not_its_end():
    spikes = Spikes(Neurons(["a", "b"], type=["T", "T"]), [0, 1, 0, 0], [1, 2, 3, 4])
    assert spikes.counts(2 * ms, 4 * ms).tolist() == [[1, 1]]
    assert spikes.counts_by_type(2 * ms).tolist() == [[3]]
