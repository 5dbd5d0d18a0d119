from dataclasses import replace

import numpy as np
import pytest
from brian2 import Hz, ms, pA

from brian2wiring import (
    GLIF1,
    SHORT_TERM,
    STDP,
    THREE_FACTOR,
    Batch,
    InputError,
    Lifetime,
    Spikes,
    SynapseTable,
    UnsupportedError,
    simulate,
)

FAN_OUT = SynapseTable.from_matrix([[0, 1, 1], [0, 0, 0], [0, 0, 0]], weight=60 * pA).with_inputs([0])


def poisson(n_trials):
    return Spikes.poisson(FAN_OUT.neurons, 200 * Hz, 40 * ms, n_trials=n_trials)


@pytest.mark.parametrize("device", ["batch", "numpy"])
def test_each_trial_starts_from_rest_with_the_weights_that_the_last_one_left(device):
    table = FAN_OUT.with_synapse_model(STDP.with_parameters(A_plus=0.1), target=[1])
    table, inputs = table.with_synapse_model(SHORT_TERM, target=[2]), poisson(3)
    life = Lifetime(table, device=device)
    spikes = life.run(40 * ms, inputs)
    for trial in range(3):
        fresh = Batch(table)
        assert fresh.run(40 * ms, inputs.in_trials(trial)) == spikes.in_trials(trial)
        table = fresh.learned()
    assert table.weight_pA[0] > 80
    assert life.learned().weight_pA == pytest.approx(table.weight_pA)


@pytest.mark.parametrize("device", ["batch", "numpy"])
def test_a_reward_changes_the_synapses_that_it_reaches_by_the_product_of_three_factors(device):
    weak = FAN_OUT.replace(weight_pA=2.0, delay_ms=0.0)
    table = weak.with_synapse_model(THREE_FACTOR).with_driven([1, 2])
    life = Lifetime(table, device=device)
    life.run(20 * ms, Spikes(table.neurons, [0, 0], [5, 15]))
    life.reward(0.5, [1], inputs=Spikes.from_times(table.neurons, {"drive": [2] * ms}))
    # The drive makes both targets fire at 23 ms.
    eligibility = np.exp(-(23 - 5) / 40) + np.exp(-(23 - 15) / 40)
    expected = [2 + 0.5 * eligibility * 5 - 0.5 * 0.04 * 2, 2]
    assert life.learned().connections.weight_pA == pytest.approx(expected)


def test_a_penalty_leaves_an_inhibitory_synapse_silent_and_inhibitory():
    table = FAN_OUT.replace(weight_pA=-2.0).with_synapse_model(THREE_FACTOR).with_driven([1, 2])
    life = Lifetime(table, device="batch")
    life.run(20 * ms, Spikes(table.neurons, [0], [15]))
    life.reward(-9, inputs=Spikes.from_times(table.neurons, {"drive": [0] * ms}))
    learned = life.learned().connections
    assert learned.weight_pA.tolist() == [0, 0]
    assert learned.inhibits.all()


@pytest.mark.parametrize("device", ["batch", "numpy"])
def test_each_trial_draws_its_own_starting_values(device):
    model = replace(GLIF1, initial={"v": "v_threshold + (rand() - 0.5) * volt"})
    table = SynapseTable.from_matrix(np.zeros((30, 30))).with_models(model)
    life = Lifetime(table, device=device)
    assert life.run(1 * ms) != life.run(1 * ms)


def test_a_network_without_plasticity_fires_as_in_simulate():
    spikes = Lifetime(FAN_OUT, device="batch", record=[2]).run(40 * ms, poisson(3))
    assert spikes.counts()[-1].any()
    assert spikes == simulate(FAN_OUT, 40 * ms, poisson(3), device="batch", record=[2])


def test_what_cannot_be_rewarded_is_refused_with_the_reason():
    with pytest.raises(UnsupportedError, match="returns to Python after each trial"):
        Lifetime(FAN_OUT, device="standalone")
    with pytest.raises(InputError, match='has the variable "reward"'):
        Lifetime(FAN_OUT, device="batch").reward(1)
    life = Lifetime(FAN_OUT.with_synapse_model(THREE_FACTOR), device="batch")
    with pytest.raises(InputError, match="none has run"):
        life.reward(1)
    with pytest.raises(InputError, match="finite number"):
        life.reward(np.nan)
