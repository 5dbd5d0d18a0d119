"""Each check passes as it stands (see the test of ``verify``), and fails once a hypothesis is broken."""

from fractions import Fraction

import numpy as np
import pytest
from brian2 import Clock, Network, ms

from formal import (
    STATEMENTS,
    AxiomaticNeuron,
    Ensemble,
    Feedforward,
    Formula,
    Recurrent,
    Train,
    integrate_and_fire,
    spike_response,
    theorem_network,
)
from formal.bridge.registers import register_circuit
from formal.bridge.twins import Trial, record
from formal.checks import ON_ANY_DEVICE
from formal.checks.depth import every_third
from formal.neurons.networks import ConnectedNeurons
from formal.sampling import random_input


def self_exciting(order, rng):
    """Without Axiom 2: once two inputs have lit it, one keeps it going."""
    potential = Formula("inputs(0.5) + own(0.5)")
    return AxiomaticNeuron(potential, order, input_window=3, output_window=2, refractory=1)


def latch(order, rng):
    """Without Axiom 2: once lit, it fires for ever."""
    return AxiomaticNeuron(
        Formula("inputs(1) + own(1)"), order, input_window=3, output_window=3, refractory=1
    )


def with_longer_delay(theorem, order):
    network = theorem_network(theorem, order)
    synapses = [(pre, post, delay + (pre == "N1")) for pre, post, delay in network.synapses]
    return Feedforward(network.inputs, network.neurons, synapses, network.output)


BROKEN = [
    ("instances", {"windows": (3, 4, 5, 6)}),
    ("figure-1", {"period": 4}),
    ("figure-2", {"period": 4}),
    ("gap-lemma", {"shortfall": 2}),
    ("gap-lemma", {"neuron": self_exciting}),
    ("least-gap", {"shortfalls": (0,)}),
    ("corollary-1", {"shortfall": 2}),
    ("gap-neuron", {"share": Fraction(1, 10)}),
    ("gap-network", {"share": Fraction(1, 20)}),
    ("flush", {"neuron": latch}),
    ("lemma-5", {"share": Fraction(1, 10)}),
    ("figure-7a", {"neuron": latch}),
    ("theorem-1", {"able": with_longer_delay}),
    ("theorem-1", {"rival": lambda order, *_: theorem_network(1, order)}),
    ("theorem-2", {"able": with_longer_delay}),
    ("theorem-2", {"rival": lambda order, *_: theorem_network(2, order)}),
    ("lemma-6", {"neuron": latch}),
    ("proposition-2", {"delay": 5}),
    ("proposition-3", {"reset": 2}),
    ("theorem-3", {"reset": 2}),
    ("theorem-4", {"transformation": lambda inputs: every_third(inputs, reset=1000)}),
    ("corollary-2", {"reset": 2}),
]
CHECKS = {each.name.removeprefix("formal-"): each.check for each in STATEMENTS}


def test_every_statement_has_a_broken_twin():
    assert {name for name, _ in BROKEN} == set(CHECKS)


@pytest.mark.parametrize(
    ("name", "hypothesis"), BROKEN, ids=[f"{name}-{next(iter(each))}" for name, each in BROKEN]
)
def test_check_fails_when_a_hypothesis_is_broken(name, hypothesis):
    finding = CHECKS[name](0, **hypothesis)
    assert not finding.holds
    assert "could not be completed" not in finding.checked


def without_a_synapse(network):
    """Its output gets a source that never fires in place of its first."""
    first = [post for _, post, _ in network.synapses].index(network.output)
    synapses = [("none" if k == first else pre, *rest) for k, (pre, *rest) in enumerate(network.synapses)]
    cut = ConnectedNeurons([*network.inputs, "none"], network.neurons, synapses, network.output)
    cut.end_of = network.end_of
    return cut


FAULTS = {
    "silent": lambda network, inputs: dict.fromkeys(network.neurons, Train()),
    "late": lambda network, inputs: {name: train.shift(1) for name, train in network.run(inputs).items()},
    "dropped synapse": lambda network, inputs: without_a_synapse(network).run_exactly(inputs.join(Train())),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", sorted(ON_ANY_DEVICE))
def test_check_fails_when_the_simulator_is_at_fault(name, fault, monkeypatch):
    def faulty(cases, device):
        return [FAULTS[fault](n, x) | dict(zip(n.inputs, x, strict=True)) for n, x in cases]

    monkeypatch.setattr("formal.checks.runner.run_on_brian2", faulty)
    finding = CHECKS[name.removeprefix("formal-")](0)
    assert not finding.holds
    assert "Brian2 and the exact reference differ" in finding.checked


@pytest.mark.parametrize("fault", ["silent", "late", "dropped synapse"])
def test_instances_fail_when_the_simulator_is_at_fault(fault, monkeypatch):
    def faulty(model, variable, trials, *times):
        (trial,) = trials
        weights = {"silent": [0, 0, 0], "dropped synapse": [0, *trial.weights[1:]]}.get(fault, trial.weights)
        return record(model, variable, [Trial(trial.inputs.shift(int(fault == "late")), weights)], *times)

    monkeypatch.setattr("formal.checks.models.record", faulty)
    assert not CHECKS["instances"](0).holds


@pytest.mark.parametrize("name", sorted(ON_ANY_DEVICE))
def test_check_fails_when_no_neuron_ever_fires(name, monkeypatch):
    monkeypatch.setattr(AxiomaticNeuron, "fires", lambda self, windows: False)
    monkeypatch.setattr("formal.checks.runner.run_on_brian2", lambda cases, _: [n.run(x) for n, x in cases])
    finding = CHECKS[name.removeprefix("formal-")](0)
    assert not finding.holds
    assert "were trivial" in finding.checked


def test_a_fault_in_the_brian2_model_or_a_crash_is_a_finding_with_a_figure(monkeypatch):
    for threshold, sentence in (
        ("P > 2 * ceiling", "differ"),
        ("no_such_variable > 0", "could not be completed"),
    ):
        monkeypatch.setattr("formal.bridge.equations.THRESHOLD", threshold)
        finding = CHECKS["figure-1"](0)
        assert (finding.holds, sentence in finding.checked) == (False, True)
        assert finding.figure().axes


def test_the_model_for_genn_gives_the_reference_spikes():
    neurons = iter(
        [integrate_and_fire([0.7, 0.6], window=6), spike_response([1.4, 1, 1], tau=2, window=8, resolution=2)]
    )
    synapses = [("A", "N", 0), ("B", "N", 1), ("N", "O", 0), ("N", "O", 3), ("O", "O", 1)]
    network = Recurrent("AB", dict(zip("NO", neurons, strict=True)), synapses, "O", until=60)
    inputs = random_input(2, 40, np.random.default_rng(0))
    objects, monitor = register_circuit(network, inputs, Clock(1 * ms))
    Network(objects).run(60 * ms, namespace={})
    exact = network.run(inputs)
    assert list(Ensemble.from_monitor(monitor)) == [exact["N"], exact["O"]]
    assert min(len(exact["N"]), len(exact["O"])) > 2
