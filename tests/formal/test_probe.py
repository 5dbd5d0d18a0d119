import math

import pytest
from brian2 import ms, mV

from brian2wiring import GLIF1, InputError, NeuronModel
from formal import probe
from formal.bridge.twins import Trial, record


def model(equations, **changes):
    given = {"threshold": "v > -50*mV", "reset": "v = -70*mV", "on_pre": "v += w", "initial": {"v": -70 * mV}}
    return NeuronModel(equations=equations, weight_unit=1 * mV, **given | {"refractory": 3 * ms} | changes)


LEAKY = "dv/dt = (-70*mV - v) / (10*ms) : volt (unless refractory)"
# A current that hyperpolarisation switches on, and that outlasts it.
REBOUND = """
dv/dt = (-70*mV - v + 20 * h) / (10*ms) : volt (unless refractory)
dh/dt = (clip(-75*mV - v, 0*mV, 100*mV) - h) / (20*ms) : volt
"""


def test_integrate_and_fire_passes_with_windows_of_a_few_time_constants():
    found = probe(model(LEAKY), dt=0.5 * ms, duration=200 * ms)
    assert found, found
    assert 3 <= found.refractory <= 3.5
    # A distance of about one threshold falls to 1% in tau ln(100).
    for window in (found.input_window, found.output_window):
        assert 10 * math.log(100) - 3 < window < 10 * math.log(1000)
    assert "within 1%" in str(found)


def test_the_builtin_neuron_passes():
    assert probe(GLIF1, dt=2 * ms).refractory == 8


def test_rebound_fails_with_trains_that_show_it_again():
    found = probe(model(REBOUND), dt=1 * ms, duration=300 * ms)
    violation = found.violation
    assert violation.axiom == "Axiom 2"
    again = record(model(REBOUND), "v", [Trial(violation.inputs, found.weights)], violation.at + 1, 1)
    assert again.outputs[0] == violation.output
    assert violation.at in again.outputs[0].times


@pytest.mark.parametrize(
    ("broken", "axiom"),
    [
        (model(LEAKY.replace("-70", "-45")), "Axiom 3"),
        (model("dv/dt = 0*mV/ms : volt"), "Fading memory"),
        (
            model(
                LEAKY.replace("- v)", "- v + u)") + "\ndu/dt = -u / (20*ms) : volt",
                reset="v = -70*mV; u += 15*mV",
            ),
            "Axiom 2",
        ),
    ],
    ids=["pacemaker", "perfect integrator", "afterdepolarisation"],
)
def test_other_neurons_fail(broken, axiom):
    found = probe(broken, dt=1 * ms, duration=200 * ms)
    assert not found
    assert found.violation.axiom == axiom


def test_an_unknown_variable_is_named():
    with pytest.raises(InputError, match='Did you mean "v"'):
        probe(model(LEAKY), variable="V")
