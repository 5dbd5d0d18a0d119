import numpy as np
import pytest
from brian2 import Hz, ms, mV
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import InputError, Neurons, Spikes

NEURONS = Neurons(["cell", "a", "b"], role=["excitatory", "input", "input"])
triples = st.sets(st.tuples(st.integers(0, 2), st.integers(0, 5), st.integers(0, 1)))


def spikes_of(rows):
    return Spikes(NEURONS, *np.array(sorted(rows), int).reshape(-1, 3).T, n_trials=2)


@given(triples, triples, st.tuples(st.integers(0, 4), st.integers(0, 4)))
def test_joining_shifted_spikes_gives_the_union(first, second, shifts):
    joined = Spikes.join([spikes_of(first), spikes_of(second).shifted(shifts * ms)])
    assert joined == spikes_of(
        first | {(neuron, time + shifts[trial], trial) for neuron, time, trial in second}
    )


def test_poisson_input_fills_the_interval_of_each_trial_and_no_more():
    spikes = Spikes.poisson(NEURONS, 1000 * Hz, 8 * ms, start=[1, 5] * ms, stop=[3, 20] * ms, n_trials=2)
    assert spikes == spikes_of(
        {(n, t, k) for n in (1, 2) for k, times in enumerate([(1, 2), (5, 6, 7)]) for t in times}
    )


def test_spikes_follow_rates_over_time():
    rates = np.tile([[0, 300], [100, 20]], (400, 1, 1))
    spikes = Spikes.from_rates(
        NEURONS, rates * Hz, period=50 * ms, dt=0.5 * ms, seed=np.random.default_rng(1)
    )
    counts = [spikes.counts(start * ms, (start + 50) * ms).mean(axis=0) for start in (0, 50, 100)]
    assert np.ravel(counts) == pytest.approx([0, 0, 15, 0, 5, 1, 0, 0, 0], abs=0.4)


def test_a_wave_makes_the_chosen_neurons_fire_once_with_its_jitter():
    spikes = Spikes.wave(NEURONS, np.full(2000, 30) * ms, among=[False, True], jitter=2 * ms)
    assert (spikes.counts() == [0, 0, 1]).all()
    assert (spikes.time_ms.mean(), spikes.time_ms.var()) == pytest.approx((30, 4 + 1 / 12), abs=0.3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Spikes.join([spikes_of([]), Spikes(NEURONS)]), "of 2 and of 1 trials"),
        (lambda: Spikes.join([Spikes(NEURONS), Spikes(NEURONS.take("input"))]), "different neurons"),
        (lambda: spikes_of([(1, 2, 0)]).shifted(-3 * ms), "to -1 ms"),
        (lambda: spikes_of([]).shifted([1, 2, 3] * ms), "by has shape"),
        (lambda: Spikes.wave(NEURONS, 3 * mV), "time is"),
        (lambda: Spikes.wave(NEURONS, 3 * ms, among=[0, 1]), "true or false"),
        (lambda: Spikes.poisson(NEURONS, 1 * Hz, 9 * ms, start=5 * ms, stop=2 * ms), "start lies after stop"),
        (lambda: Spikes.from_rates(NEURONS, [1, 2] * Hz), "three axes"),
        (lambda: Spikes.from_rates(NEURONS, [[[1]]] * Hz, period=1.5 * ms), "whole number of time steps"),
    ],
)
def test_a_mistake_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
