from fractions import Fraction

import numpy as np
import pytest
from brian2 import Hz, PoissonGroup, ms
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import InputError, UnsupportedError
from formal import (
    Ensemble,
    Feedforward,
    defeat,
    depth_two,
    find_counterexamples,
    find_violation,
    integrate_and_fire,
    is_consistent,
    random_network,
    spike_response,
    theorem_example,
    theorem_network,
)
from formal.checks.depth import every_third
from formal.sampling import random_input, random_path_plural
from formal.theory.coding import EMPTY, decoded, extended


@given(st.integers(1, 2), st.integers(1, 15), st.integers(3, 7))
def test_two_neurons_effect_every_instance(theorem, i, order):
    inputs, output = theorem_example(theorem, i, order)
    assert theorem_network(theorem, order)(inputs) == output


def test_theorem_2_has_the_input_of_figure_9():
    inputs, output = theorem_example(2, i=1, order=3)
    assert inputs == Ensemble([[5, 6, 11, 12], [1, 2, 7, 8], [3, 4, 6, 9, 10, 12]])
    assert list(output) == [13]


@given(st.integers(0, 10**6), st.integers(3, 5))
def test_any_path_plural_network_confuses_two_instants(seed, order):
    found = defeat(random_path_plural(order, np.random.default_rng(seed)), theorem=2)
    assert found.windows[0].inputs == found.windows[1].inputs
    assert found.confused


def test_a_quiet_neuron_has_the_very_same_windows_at_both_instants():
    found = defeat(spike_response([0.01, 0.3], window=20), theorem=1)
    assert found.windows[0] == found.windows[1]
    assert any(found.windows[0].inputs)


@pytest.mark.parametrize(("theorem", "message"), [(1, "depth 2"), (2, 'meet at "N1"'), (3, "1 or 2")])
def test_a_theorem_refuses_a_network_that_it_is_not_about(theorem, message):
    with pytest.raises(InputError, match=message):
        defeat(theorem_network(2, 3), theorem)


@given(st.sets(st.tuples(st.fractions(0, 50, max_denominator=30), st.integers(0, 2)), min_size=2), st.data())
def test_code_holds_any_history_however_it_is_appended(events, data):
    events, unit = sorted(events), Fraction(3, 2)
    cut = data.draw(st.integers(1, len(events)))
    code = extended(extended(EMPTY, None, events[:cut], 3, unit), events[cut - 1][0], events[cut:], 3, unit)
    assert 0 < code < 1
    assert list(decoded(code, 3, unit)) == [(time - events[0][0], source) for time, source in events]


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_depth_two_equals_a_deep_network_on_input_with_and_without_resets(seed):
    rng, deep = np.random.default_rng(seed), random_network(1 + seed % 3, 3 + seed % 3, seed)
    shallow = depth_two(deep)
    # Silences just under and over the reset, and over the time for which J's clock runs on.
    gaps = rng.permutation([*[2, 3] * 6, *(deep.memory + extra for extra in range(-1, 12))])
    times = [Fraction(int(time) * 3 + int(rng.integers(3)), 3) for time in np.cumsum(gaps)]
    inputs = Ensemble([time for time in times if rng.random() < 0.8] for _ in range(deep.order))
    activity = shallow.run(inputs)
    assert (shallow.depth, activity["O"]) == (2, deep(inputs))
    assert is_consistent(shallow.neurons["J"], inputs, activity["J"])
    for name, neuron in shallow.neurons.items():
        visited = [shallow.windows(name, activity, now) for now in activity[name]]
        assert find_violation(neuron, samples=20, also=visited, seed=seed) is None


def test_o_knows_the_distant_past_only_through_j():
    shallow, inputs = depth_two(every_third, order=1, reset=12, refractory=1), Ensemble([range(0, 600, 5)])
    activity, output = shallow.run(inputs), shallow.neurons["O"]
    assert activity["O"] == every_third(inputs)
    assert not is_consistent(output, Ensemble([[]]).join(inputs), activity["O"])
    # A new O, which has seen no run, gives the same answer from the windows alone.
    fresh = depth_two(every_third, order=1, reset=12, refractory=1).neurons["O"]
    assert [fresh.fires(shallow.windows("O", activity, now)) for now in (596, 591, 586, 581)] == [
        True,
        False,
        False,
        True,
    ]


def test_a_code_that_fits_no_clock_is_refused():
    shallow = depth_two(Feedforward.of(integrate_and_fire([1.0], window=4)))
    with pytest.raises(UnsupportedError, match="No practical clock"):
        shallow.run(random_input(1, 60, np.random.default_rng(0)), device="numpy")
    with pytest.raises(UnsupportedError, match="between two steps"):
        shallow.to_brian2([[0, 2]], dt=0.5 * ms)
    with pytest.raises(UnsupportedError, match="known beforehand"):
        shallow.to_brian2(PoissonGroup(1, 5 * Hz))


@pytest.mark.parametrize(
    ("transformation", "lacks"),
    [
        (every_third, set()),
        (lambda inputs: inputs.project(0), {"causal"}),
        (lambda inputs: [time + 1 for time in inputs.times if time % 2], {"time-invariant"}),
        (lambda inputs: every_third(inputs, reset=13), {"resettable"}),
    ],
)
def test_counterexamples_name_the_one_property_that_is_lacking(transformation, lacks):
    assert set(find_counterexamples(transformation, order=1, reset=12)) == lacks
