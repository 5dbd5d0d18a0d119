"""Timed stimuli and traces: against a script written by hand in Brian2, and alike on every device."""

import json
import shutil
from pathlib import Path

import brian2
import libsonata
import numpy as np
import pandas as pd
import pynwb
import pytest
from brian2 import Hz, ms, mV, nS, pA, pF, um

from brian2wiring import (
    Batch,
    CurrentStimulus,
    Device,
    InputError,
    NeuronModel,
    Neurons,
    PoissonStimulus,
    Pulses,
    Ramp,
    Silencing,
    Spikes,
    Step,
    SynapseTable,
    Traces,
    Waveform,
    simulate,
    simulate_many,
    simulate_traced,
)

SAMPLES = Path(__file__).parents[1] / "samples"
LEAKY = NeuronModel(
    equations="""dv/dt = (leak + I) / C : volt (unless refractory)
    dI/dt = -I / (5*ms) : amp
    leak = -g * v : amp""",
    threshold="v > 20*mV",
    reset="v = 0*mV",
    refractory=2 * ms,
    on_pre="I += w",
    method="exact",
    parameters={"C": 100 * pF, "g": 10 * nS},
)
LEVELS = [0.5, 1, 1, -0.5, 0, 2, 0.25]
STIMULI = (
    CurrentStimulus("E", 150 * pA, when=Step(10 * ms, 70 * ms)),
    CurrentStimulus(["n0", "n1"], 400 * pA, when=Pulses(20 * ms, 62 * ms, period=10 * ms, width=3 * ms)),
    CurrentStimulus("I", 300 * pA, when=Ramp(0 * ms, 50 * ms)),
    CurrentStimulus(["n1", "n5"], 250 * pA, when=Waveform(LEVELS, 4 * ms, 50 * ms)),
    Silencing("n2", when=Step(15 * ms, 45 * ms)),
)


def network():
    rng, kinds = np.random.default_rng(0), ["E"] * 4 + ["I"] * 2
    neurons = Neurons([f"n{k}" for k in range(6)], kinds, x_um=np.arange(6) * 10, y_um=0, models=LEAKY)
    pre, post = np.nonzero(1 - np.eye(6))
    weights = rng.uniform(10, 60, len(pre)) * np.where(pre < 4, 1, -1)
    return SynapseTable(neurons, pre, post, 1, weights, dt_ms=0.1).with_current(103 * pA)


def by_hand(table):
    """The same experiment as one array of currents, with Brian2 alone."""
    current, step = np.full((900, 6), 103.0), np.arange(900)
    current[100:700, :4] += 150
    current[(step >= 200) & (step < 620) & (step % 100 < 30), :2] += 400
    current[:500, 4:] += 300 * step[:500, None] / 500
    current[500:780, [1, 5]] += 250 * np.repeat(LEVELS, 40)[:, None]
    group = brian2.NeuronGroup(
        6,
        """dv/dt = (-10*nS * v + I + injected) / (100*pF) : volt (unless refractory)
        dI/dt = -I / (5*ms) : amp
        injected = current(t, i) : amp (constant over dt)""",
        threshold="v > 20*mV and not (i == 2 and t > 14.95*ms and t < 44.95*ms)",
        reset="v = 0*mV",
        refractory=2 * ms,
        method="exact",
        namespace={"current": brian2.TimedArray(current * pA, 0.1 * ms)},
        dt=0.1 * ms,
    )
    synapses = brian2.Synapses(group, group, "w : amp", on_pre="I += w", delay=1 * ms, dt=0.1 * ms)
    synapses.connect(i=table.pre, j=table.post)
    synapses.w = table.weight_pA * pA
    spikes, states = brian2.SpikeMonitor(group), brian2.StateMonitor(group, "v", True, dt=0.5 * ms)
    brian2.Network(group, synapses, spikes, states).run(90 * ms, namespace={})
    return Spikes(table.neurons, spikes.i[:], np.round(spikes.t / ms, 9)), states.v[:]


@pytest.fixture(scope="module")
def reference():
    return by_hand(network())


@pytest.mark.parametrize("device", ["numpy", "batch", "standalone"])
def test_an_experiment_gives_the_spikes_and_traces_of_a_script_written_by_hand(device, reference):
    if device == "standalone" and not shutil.which("g++"):
        pytest.skip("there is no C++ compiler")
    table, (expected, voltages) = network().with_stimuli(*STIMULI), reference
    options = {"variables": ["v", "leak"], "neurons": ["n5", "n1"], "means": "E", "every": 0.5 * ms}
    spikes, traces = simulate_traced(
        table, 90 * ms, Spikes(table.neurons, n_trials=2), device=device, **options
    )
    assert len(expected) > 20
    assert spikes.in_trials(0) == spikes.in_trials(1) == expected
    assert traces.labels == ("n5", "n1", "mean of E")
    assert traces.time_ms.tolist() == [0.5 * k for k in range(180)]
    wanted = np.array([[voltages[5] / mV, voltages[1] / mV, voltages[:4].mean(axis=0) / mV]] * 2)
    assert traces["v"] / mV == pytest.approx(wanted, abs=1e-8)
    assert traces["leak"] / pA == pytest.approx(-10 * wanted, abs=1e-7)


def test_the_engine_gives_those_spikes_in_pieces_and_brian2_beside_another_network(reference):
    table = network().with_stimuli(*STIMULI)
    pieces = list(Batch(table).stream(90 * ms, piece=17 * ms))
    joined = (np.concatenate([getattr(each, name) for each in pieces]) for name in ("neuron", "time_ms"))
    assert Spikes(table.neurons, *joined) == reference[0]
    other = network().with_stimuli(CurrentStimulus("E", 300 * pA, when=Waveform([1, 0, 1], 20 * ms)))
    first, second = simulate_many([other, table], 90 * ms, [None, None])
    assert (first, second) == (simulate(other, 90 * ms, device="batch"), reference[0])


def test_traces_come_from_the_part_that_owns_each_neuron():
    currents = np.linspace(0, 150, 7000)
    table = SynapseTable(Neurons(range(7000), models=LEAKY), [0], [1], dt_ms=1).with_current(currents * pA)
    table = table.with_stimuli(CurrentStimulus(None, 40 * pA, when=Waveform([1, 1], 10 * ms)))
    traces = simulate_traced(table, 11 * ms, neurons=[6999, 3], device=Device("batch", threads=2))[1]
    assert traces["v"][0, :, 10] / mV == pytest.approx((currents[[6999, 3]] + 40) / 10 * (1 - np.exp(-1)))


@pytest.mark.parametrize("device", ["numpy", "batch"])
def test_poisson_input_follows_its_course_and_adds_to_the_background(device):
    counter = NeuronModel(
        equations="v : volt", threshold="v > 1000*volt", reset="v = 0*mV", on_pre="v += w", weight_unit=1 * mV
    )
    table = SynapseTable(Neurons(range(500), models=counter), [0], [1]).with_background(500 * Hz, 1 * mV)
    table = table.with_stimuli(PoissonStimulus(None, 2000 * Hz, 1 * mV, when=Ramp(20 * ms, 60 * ms)))
    arrived = simulate_traced(table, 81 * ms, every=20 * ms, device=device)[1]["v"][0, 0] / mV
    assert np.diff(arrived) == pytest.approx([10, 10 + 9.5, 10 + 29.5, 10], abs=0.9)


def test_a_stimulus_reaches_a_share_or_a_disc():
    x_um, y_um = np.mgrid[0:100:10, 0:100:10].reshape(2, -1)
    neurons = Neurons(
        range(100), np.where(x_um < 80, "E", "I"), x_um=x_um, y_um=y_um, periodic=[(0, 0, 100, 100)]
    )
    half, fifth = (set(Silencing(None, share=share, seed=1).reached(neurons)) for share in (0.5, 0.2))
    assert pd.Series(neurons.type[list(half)]).value_counts().to_dict() == {"E": 40, "I": 10}
    assert fifth < half != set(Silencing(None, share=0.5, seed=2).reached(neurons))
    disc = (0 * um, 0 * um, 10 * um)
    assert Silencing(None, disc=disc).reached(neurons).tolist() == [0, 1, 9, 10, 90]
    assert Silencing("I", disc=disc).reached(neurons).tolist() == [90]


def test_a_steady_stimulus_is_a_plain_current():
    stimulated = network().with_stimuli(CurrentStimulus("I", 7 * pA), Silencing("n0"))
    assert stimulated == network().with_added_current(7 * pA, "I").with_silenced("n0")


@pytest.mark.parametrize("name", ["network-4", "network-4.h5", "network-4.graphml"])
def test_an_experiment_is_saved_with_its_network(name, tmp_path, reference):
    table = network().with_stimuli(*STIMULI)
    table.save(tmp_path / name)
    for loaded in (SynapseTable.load(tmp_path / name), SynapseTable.load(SAMPLES / name)):
        assert loaded == table
        assert simulate(loaded.keep_neurons(range(6)), 90 * ms, device="batch") == reference[0]


def test_traces_are_saved_with_their_units(tmp_path):
    traces = simulate_traced(network(), 2 * ms, variables=["v", "I"], every=1 * ms, device="batch")[1]
    traces.save(tmp_path / "traces.csv")
    saved = pd.read_csv(tmp_path / "traces.csv")
    assert list(saved) == ["trial", "neuron", "time_ms", "v_mV", "I_pA"]
    assert saved.neuron.tolist() == ["mean of E", "mean of E", "mean of I", "mean of I"]
    assert saved.v_mV.tolist() == pytest.approx([0, 10.3 * (1 - np.exp(-0.1))] * 2)


@pytest.mark.parametrize("n_trials", [1, 2])
def test_other_tools_read_the_traces(tmp_path, n_trials):
    values = np.arange(n_trials * 6.0).reshape(n_trials, 2, 3)
    variables = {"v": values * mV, "gate": values / 9, "slope": values * mV / ms}
    traces, name = (
        Traces(np.array([0, 0.5, 1]), ("a", "mean of E"), variables),
        "v_trial_1" if n_trials > 1 else "v",
    )
    for suffix in (".h5", ".nwb"):
        traces.save(tmp_path / f"traces{suffix}")
    for folder in [tmp_path / "traces"] + [SAMPLES / "traces-1"] * (n_trials == 2):
        report = libsonata.ElementReportReader(f"{folder}.h5")[name]
        assert (report.data_units, list(report.get().times)) == ("mV", [0, 0.5, 1])
        assert np.array(report.get().data) == pytest.approx(values[-1].T)
        with pynwb.NWBHDF5IO(f"{folder}.nwb") as file:
            series = file.read().acquisition[name]
            assert (series.unit, series.rate, json.loads(series.comments)) == ("mV", 2000, ["a", "mean of E"])
            assert series.data[:] == pytest.approx(values[-1].T)
    v, gate, slope = traces.to_neo().segments[n_trials - 1].analogsignals
    assert v.times.rescale("ms").magnitude.tolist() == [0, 0.5, 1]
    assert v.rescale("V").magnitude == pytest.approx(values[-1].T / 1000)
    assert gate.magnitude == pytest.approx(values[-1].T / 9)
    assert slope.rescale("V/s").magnitude == pytest.approx(values[-1].T)


def run_with(*stimuli):
    simulate(network().with_stimuli(*stimuli), 1 * ms, device="batch")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Step(5 * ms, 5 * ms), "must be after start"),
        (lambda: Step(5), "quantity in ms"),
        (lambda: Pulses(period=1 * ms, width=2 * ms), "cannot outlast"),
        (lambda: Waveform([1, 2] * pA, 1 * ms), "plain numbers"),
        (lambda: Waveform([1, np.nan], 1 * ms), "finite"),
        (lambda: CurrentStimulus("E", 1 * mV), "quantity in pA"),
        (lambda: CurrentStimulus("E", 1 * pA, share=2), "between 0 and 1"),
        (lambda: CurrentStimulus("E", 1 * pA, disc=(0 * um, 5 * um)), "x, y and a radius"),
        (lambda: Silencing("E", when=Ramp(0 * ms, 1 * ms)), "on or off"),
        (lambda: PoissonStimulus("E", 1 * Hz, 1 * pA, when=Waveform([-1], 1 * ms)), "negative level"),
        (lambda: run_with(PoissonStimulus("E", 1 * Hz, 1 * mV)), "takes weights like"),
        (lambda: run_with(Silencing("I", share=0.1)), "reaches no neuron"),
        (
            lambda: run_with(Silencing("E", when=Pulses(period=1 * ms, width=0.05 * ms))),
            "shorter than the time",
        ),
        (lambda: run_with(*[STIMULI[0]] * 33), "at most 32"),
        (lambda: simulate_traced(network(), 1 * ms, variables="V"), 'not a variable.*Did you mean "v"'),
        (lambda: simulate_traced(network(), 1 * ms, every=0.25 * ms), "multiple of the time step"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
