import subprocess
import sys
from fractions import Fraction

import brian2
import numpy as np
import pytest
from brian2 import Hz, Network, PoissonGroup, SpikeMonitor, StateMonitor, ms, mV
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import InputError
from formal import (
    AxiomaticNeuron,
    Ensemble,
    Feedforward,
    Formula,
    Train,
    find_violation,
    integrate_and_fire,
    is_consistent,
    random_network,
    spike_response,
)
from formal.bridge.running import run_on_brian2
from formal.sampling import random_input, random_neuron


def neuron(potential, order=1, **changes):
    return AxiomaticNeuron(
        potential, order, **{"input_window": 4, "output_window": 3, "refractory": 1} | changes
    )


def stepping(cell, inputs, stop, step):
    """Definition 2, by looking at every instant of a fine grid."""
    fired = []
    for now in (k * step for k in range(int(stop / step))):
        seen = tuple(
            tuple(sorted(int(now - t) for t in train if 1 <= now - t < cell.input_window)) for train in inputs
        )
        own = tuple(sorted(int(now - t) for t in fired if now - t < cell.output_window))
        if 0 not in own and cell.potential(seen, own) >= 1:
            fired.append(now)
    return Train(fired)


@given(st.integers(0, 10**6))
def test_events_give_the_spikes_of_looking_at_every_instant(seed):
    rng = np.random.default_rng(seed)
    cell, (one, other) = random_neuron(2, rng), random_input(2, 20, rng)
    inputs = Ensemble([one, other.shift(Fraction(1, 3))])
    output = Feedforward.of(cell)(inputs)
    assert output == stepping(cell, inputs, 30, Fraction(1, 3))
    assert is_consistent(cell, inputs, output)
    assert not is_consistent(cell, inputs, Train([*output, 40]))
    assert not output or not is_consistent(cell, inputs, Train(output.times[1:]))
    assert find_violation(cell, samples=30, seed=seed) is None


@pytest.mark.parametrize("dt", [None, 0.5 * ms])
def test_brian2_agrees_with_the_reference_spike_for_spike(dt):
    rng = np.random.default_rng(0)
    rich = Formula(
        "inputs(int(k == 0 and age == 2*ms)) * inputs(w) / mV"
        " + 0.9 * int(last > 2*ms) * inputs(1) - own(0.1)",
        w=[0.3, 0.4] * mV,
    )
    cells = [
        integrate_and_fire([0.6, -0.2], window=20),
        spike_response([0.6, 0.2], window=20),
        integrate_and_fire([0.3, 0.5], tau=4, window=9),
    ]
    cells += [neuron(rich, 2, refractory=2, resolution=1), neuron(lambda x, own: len(x[1]) / 2 - len(own), 2)]
    networks = [*map(Feedforward.of, cells), *(random_network(2, 1 + k % 5, k) for k in range(15))]
    cases = [(network, random_input(2, 50, rng)) for network in networks]
    if dt:
        cases = [(network, Ensemble([one.shift(dt), other])) for network, (one, other) in cases]
    expected = [network.run(inputs) for network, inputs in cases]
    assert all(len(run[network.output]) for network, run in zip(networks, expected, strict=True))
    assert run_on_brian2(cases, dt=dt) == expected


def test_a_scripts_own_group_drives_the_circuit():
    network = Feedforward.of(integrate_and_fire([0.5, 0.4], window=20))
    source = PoissonGroup(2, 300 * Hz, dt=0.5 * ms)
    circuit = network.to_brian2(source)
    heard, fired, trace = SpikeMonitor(source), SpikeMonitor(circuit["N"]), StateMonitor(circuit["N"], "P", 0)
    Network(source, circuit, heard, fired, trace).run(100 * ms)
    assert Ensemble.from_monitor(fired).project(0) == network(Ensemble.from_monitor(heard)).truncate(stop=100)
    assert trace.P.max() == 1
    assert len(circuit.outer) == 2 * 40


def test_a_run_leaves_brian2_and_numpy_as_they_were():
    def state():
        return (
            brian2.get_device(),
            brian2.defaultclock.dt,
            brian2.prefs.codegen.target,
            np.random.get_state()[1].tolist(),
        )

    before = state()
    assert Feedforward.of(integrate_and_fire([1.0])).run([[3]], device="numpy")["N"] == Train([4])
    assert state() == before


@pytest.mark.slow
def test_formulas_run_on_standalone_and_python_is_refused(tmp_path):
    script = """
import brian2 as b2, formal
from brian2wiring import UnsupportedError
b2.set_device("cpp_standalone", directory="build")
b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j1"]
b2.prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O0", "-std=c++11"]
neurons = {"A": formal.integrate_and_fire([0.6, 0.5], window=20), "B": formal.integrate_and_fire([0.8, -0.1])}
network = formal.Feedforward("XY", neurons, [("X", "A", 0), ("Y", "A", 2), ("A", "B", 1), ("Y", "B", 0)], "B")
inputs = [range(0, 90, 3), range(1, 90, 7)]
circuit, expected = network.to_brian2(inputs), network.run(inputs)
b2.Network(circuit).run(150 * b2.ms)
print(len(expected["B"]) > 3, circuit.spikes() == {name: expected[name] for name in neurons})
python = formal.AxiomaticNeuron(lambda x, own: 0, 1, input_window=2, output_window=1, refractory=1)
try:
    formal.Feedforward.of(python).to_brian2([[1]])
except UnsupportedError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("True True\n"), done.stderr
    assert "Write it as a Formula" in done.stdout


def test_a_neuron_that_excites_itself_breaks_axiom_2():
    violation = find_violation(neuron(Formula("inputs(0.5) + own(0.25)")))
    assert violation.axiom == "Axiom 2"
    assert len(violation.output.truncate(violation.at - 3, violation.at))


def test_network_knows_its_depth_memory_and_wiring():
    cells = {"B": neuron(Formula("inputs(1)"), 2), "A": neuron(Formula("inputs(1)"))}
    network = Feedforward(["X"], cells, [("X", "A", 2), ("A", "B", 1), ("X", "B", 0)], "B")
    assert (network.order, network.depth, network.memory) == (1, 2, 2 + 4 + 1 + 4 + 3)
    assert network.to_table().to_frame()[["pre", "post", "delay_ms"]].values.tolist() == list(
        map(list, network.synapses)
    )


ONE = neuron(Formula("inputs(1)"))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: neuron(Formula("0.1 + inputs(1)")), "Axiom 3"),
        (lambda: neuron("inputs(1)"), "give Formula"),
        (lambda: neuron(Formula("inputs(w)", w=[1, 2])), "w has 2 values"),
        (lambda: neuron(ONE.potential, refractory=4, resolution=1), "at least refractory"),
        (lambda: neuron(ONE.potential, input_window=2.5 * ms), "off the grid"),
        (lambda: Formula("inputs(age)"), "has a unit"),
        (lambda: Formula("inputs(age + 1)"), "does not add up"),
        (lambda: Formula("age / ms"), "inside inputs"),
        (lambda: Formula("inputs(w)"), "Give it as a parameter"),
        (lambda: Formula("inputs(rand())"), "may use only"),
        (lambda: Formula("inputs(age.real)"), "only arithmetic"),
        (lambda: Formula("inputs(1"), "not a valid expression"),
        (lambda: Feedforward("X", {"A": ONE, "B": ONE}, [("A", "B", 0), ("B", "A", 0)], "A"), "cycle"),
        (lambda: Feedforward("X", {"A": ONE}, [], "A"), "0 synapses end on it"),
        (lambda: Feedforward.of(ONE)([[1], [2]]), "2 input trains"),
        (lambda: Feedforward.of(ONE).run([[0.5] * ms], device="numpy", dt=1 * ms), "off the grid"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
