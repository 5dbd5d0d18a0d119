"""Plasticity, gap junctions and inputs on the devices that compile a project."""

import numpy as np
from brian2 import Hz, ms, mV, nS, pA

from brian2wiring import (
    SHORT_TERM,
    STDP,
    CurrentStimulus,
    Neurons,
    Silencing,
    Spikes,
    Step,
    SynapseTable,
    Waveform,
    simulate,
)


def test_a_device_gives_the_spikes_of_brian2_with_all_that_it_accepts(device, layer):
    table = layer().with_current(np.linspace(0, 70, 8) * pA).with_silenced("n9")
    table = table.with_values(["n8", "n12"], v=-55 * mV, tau_exc=[2, 9] * ms)
    electrical = SynapseTable.from_matrix(np.eye(8, k=1), table.neurons.take("output"))
    table = table.with_synapse_model(STDP.with_parameters(A_plus=0.2)).with_gap_junctions(electrical, 1 * nS)
    inputs = Spikes.poisson(table.neurons, 60 * Hz, 100 * ms, n_trials=2)
    expected = simulate(table, 100 * ms, inputs, record="output")
    assert len(expected) > 20
    assert simulate(table, 100 * ms, inputs, record="output", device=device) == expected


def test_brian2genn_gives_the_spikes_of_brian2_with_stimuli_drives_and_short_term_plasticity(needs, layer):
    wave = Waveform([0, 0.4, -0.2, 1], 10 * ms, 5 * ms)
    stimuli = CurrentStimulus("n12", 900 * pA, when=wave), Silencing("n8", when=Step(20 * ms, 60 * ms))
    table = layer(delays=[0, 2]).with_synapse_model(SHORT_TERM).with_stimuli(*stimuli).with_driven(["n9"])
    inputs = Spikes.poisson(table.neurons, 150 * Hz, 100 * ms, n_trials=2)
    expected = simulate(table, 100 * ms, inputs, record="output")
    assert expected.counts()[:, [1, 4]].min() > 1
    assert simulate(table, 100 * ms, inputs, record="output", device=needs("genn4", to_run=True)) == expected


def test_brian2genn_gives_background_and_noise_their_effect(needs):
    neurons = Neurons(range(1200), type=np.repeat(["low", "high", "noisy"], 400))
    table = (
        SynapseTable(neurons, [], [])
        .with_background(300 * Hz, 10 * pA, "low")
        .with_background(600 * Hz, 10 * pA, "high")
        .with_current(0 * pA, "noisy", noise=250 * pA)
    )
    ours, theirs = (
        simulate(table, 500 * ms, device=device).counts().reshape(3, 400)
        for device in (needs("genn4", to_run=True), "numpy")
    )
    assert theirs.mean(axis=1).min() > 1
    errors = np.sqrt((ours.var(axis=1) + theirs.var(axis=1)) / 400)
    assert (np.abs(ours.mean(axis=1) - theirs.mean(axis=1)) < 4 * errors).all()
