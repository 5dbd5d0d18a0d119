"""Each check passes as it stands (see the test of ``verify``), and fails once a hypothesis is broken."""

from fractions import Fraction

import pytest

from formal import STATEMENTS, AxiomaticNeuron, Feedforward, Formula, theorem_network
from formal.checks.depth import every_third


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
    ("theorem-1", {"rival": lambda order, rng: theorem_network(1, order)}),
    ("theorem-2", {"able": with_longer_delay}),
    ("theorem-2", {"rival": lambda order, rng: theorem_network(2, order)}),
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
    assert not CHECKS[name](0, **hypothesis).holds
