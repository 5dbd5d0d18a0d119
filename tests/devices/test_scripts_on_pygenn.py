"""A script gives on ``backend="genn"`` what it gives on Brian2's NumPy target."""

import brian2
import numpy as np
import pytest
from brian2 import (
    Hz,
    Network,
    NetworkOperation,
    NeuronGroup,
    PoissonGroup,
    PoissonInput,
    PopulationRateMonitor,
    SpikeGeneratorGroup,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    TimedArray,
    linked_var,
    ms,
)
from brian2.devices.device import reset_device

from brian2wiring import STDP, Spikes, UnsupportedError
from brian2wiring.backends.genn import installation, stepping
from tests.scripts.test_like_numpy import assert_same, cells


@pytest.fixture(autouse=True)
def _back_to_runtime():
    yield
    reset_device("runtime")


def on_both(script):
    results = []
    for device, options in (("runtime", {}), ("brian2wiring", {"backend": "genn", "fallback": False})):
        brian2.set_device(device, **options)
        brian2.seed(3)
        results.append(script())
    return results


def test_several_runs_keep_the_state_the_monitors_and_the_spikes_on_their_way(genn5, monkeypatch):
    monkeypatch.setattr(stepping, "_MOST_STEPS_OF_A_CALL", 23)

    def script():
        group = cells(20, "total : 1\nkicks : 1")
        given = SpikeGeneratorGroup(3, [0, 2, 1], [0, 1, 2.5] * ms, period=3 * ms)
        fixed = Synapses(given, group[5:], "w : 1", on_pre="v += w; kicks -= 1")
        equations = "w : 1\ntotal_post = w * v_pre : 1 (summed)"
        learning = Synapses(group[2:], group, equations, on_pre="drive += w; w *= 0.9", on_post="w += 0.001")
        for synapses in (fixed, learning):
            synapses.connect(p=0.5, n=2)
            synapses.w, synapses.delay = "0.05 * rand()", "3*ms * rand()"
        group[3:9].run_regularly("v += wave(t, i % 2) * (i + total)", dt=0.5 * ms)
        spikes, rates = SpikeMonitor(group[1:]), PopulationRateMonitor(group[:7])
        states = StateMonitor(group[4:], ["v", "kicks"], [2, 0, 2], dt=0.3 * ms, when="end")
        weights = StateMonitor(learning, "w", [7, 1])
        network = Network(group, given, fixed, learning, spikes, rates, states, weights)
        names = {"wave": TimedArray(np.arange(10).reshape(5, 2) / 1000, dt=2 * ms)}
        network.run(7 * ms, namespace=names)
        network.store()
        network.run(1 * ms, namespace=names)
        network.restore()
        for duration in (0.1, 5):
            fixed.w *= 1.5
            network.run(duration * ms, namespace=names)
        recorded = spikes.i, spikes.t, spikes.count, rates.rate, states.v, states.kicks, states.t, weights.w
        return *recorded, learning.w[:], group.lastspike[:], network.t

    assert_same(on_both(script), 1e-12)


def test_stdp_gives_brian2s_weights(pygenn, layer):
    table = layer(delays=range(8)).with_synapse_model(STDP.with_parameters(A_plus=0.02))
    inputs = Spikes.poisson(table.neurons, 40 * Hz, 1000 * ms)

    def script():
        Network(circuit := table.to_brian2(inputs).record()).run(1000 * ms)
        return circuit.learned().weight_pA, circuit.spikes().sorted().time_ms

    (theirs, _), (ours, _) = results = on_both(script)
    print(f"The weights differ by {np.abs(ours / theirs - 1)[theirs != 0].max():.1e} of themselves at most.")
    assert np.abs(theirs - table.weight_pA).mean() > 10
    assert_same(results, 1e-12)


def test_poisson_input_has_the_right_statistics(pygenn):
    brian2.set_device("brian2wiring", backend="genn", fallback=False)
    brian2.seed(1)
    group, poisson = NeuronGroup(2000, "few : 1\nmany : 1"), PoissonGroup(2000, 200 * Hz)
    inputs = PoissonInput(group, "few", 10, 20 * Hz, 1), PoissonInput(group, "many", 5000, 50 * Hz, 1)
    Network(group, inputs, poisson, monitor := SpikeMonitor(poisson, record=False)).run(100 * ms)
    for values, mean in ((group.few[:], 20), (group.many[:], 25_000), (monitor.count[:], 20)):
        assert abs(values.mean() - mean) < 4 * np.sqrt(mean / 2000)
        assert values.var() == pytest.approx(mean, rel=0.15)


def test_a_run_that_is_stopped_is_whole_up_to_there(pygenn):
    brian2.set_device("brian2wiring", backend="genn", fallback=False)
    network = Network(group := cells(), states := StateMonitor(group, "v", 0))
    network.run(500 * ms, report=lambda _, done, *__: done and network.stop(), report_period=0 * ms)
    assert 0 < network.t < 500 * ms
    assert len(states.t) == round(network.t / (0.1 * ms)) == brian2.defaultclock.timestep[:]


def linked(group):
    reader = NeuronGroup(len(group), "x : 1 (linked)\ny : 1")
    reader.x = linked_var(group, "v")
    reader.run_regularly("y = x")
    return reader


def connected(group, **text):
    (synapses := Synapses(group, group, "w : 1", **text)).connect()
    return synapses


REFUSED = {
    "it calls Python": lambda group: NetworkOperation(lambda: None),
    "it records v at each spike": lambda group: SpikeMonitor(group, "v"),
    "ticks between the steps": lambda group: StateMonitor(group, "v", 0, dt=0.25 * ms),
    "its clock is not the fastest": lambda group: StateMonitor(group, "v", 0, dt=0.05 * ms),
    "no threshold of .* comes before it": lambda group: SpikeMonitor(group, when="start"),
    "its linked variable v changes": linked,
    "its shared variable level changes": lambda group: group.run_regularly("level += 1"),
    "targets have a delay": lambda group: connected(group, on_post="w += 1", delay={"post": 1 * ms}),
    "they read v of their source": lambda group: connected(group, on_pre="v_post += v_pre"),
}


def test_what_genn_cannot_run_is_named_and_left_to_the_engine(stand_in, caplog):
    brian2.set_device("brian2wiring", backend="genn", fallback=False)
    for reason, more in REFUSED.items():
        group = NeuronGroup(3, "v : 1\nlevel : 1 (shared)", threshold="v > 1", reset="v = 0")
        with pytest.raises(UnsupportedError, match=f"GeNN 5 cannot run .*{reason}.* With fallback=True"):
            Network(group, more(group)).run(1 * ms, namespace={})
    brian2.set_device("brian2wiring", backend="genn")
    calls = []
    Network(NetworkOperation(lambda: calls.append(1))).run(1 * ms)
    assert len(calls) == 10
    assert "The engine runs the network instead" in caplog.text


def test_the_backend_needs_pygenn(monkeypatch):
    monkeypatch.setattr(installation, "installed_version", lambda: None)
    with pytest.raises(UnsupportedError, match="PyGeNN 5 is not installed"):
        brian2.set_device("brian2wiring", backend="genn")
