import pickle
from dataclasses import replace

import pytest
from brian2 import (
    Equations,
    Network,
    NeuronGroup,
    Quantity,
    SpikeMonitor,
    Synapses,
    ms,
    mV,
    nS,
    pA,
    second,
    volt,
)
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import GLIF1, InputError, NeuronModel, Neurons, SynapseTable, simulate
from brian2wiring.support.quantities import format_quantity, parse_quantity, unit_named


def test_a_model_survives_its_text_form_and_a_worker_process():
    assert NeuronModel.from_dict(GLIF1.to_dict()) == pickle.loads(pickle.dumps(GLIF1)) == GLIF1
    assert GLIF1.with_parameters(g=2 * nS) != GLIF1


@given(st.floats(-1e9, 1e9), st.sampled_from(["mV", "pA", "um", "nS/mV", "ms**-2", "", "Mohm", "mV/ms"]))
def test_a_quantity_survives_its_text_form_exactly(number, unit):
    quantity = number * unit_named(unit)
    assert Quantity(parse_quantity(format_quantity(quantity), "it")) == quantity


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": GLIF1.parameters | {"tau_exc": 5 * mV}}, "Units disagree .* tau_exc = 5. mV"),
        ({"weight_unit": 1 * nS}, "Units disagree in on_pre.*weight_unit"),
        ({"refractory": 8}, "refractory is 8, but must be a quantity in ms"),
        ({"threshold": "v > theta"}, 'threshold uses "theta", which is not defined'),
        ({"threshold": "v"}, "must be a condition"),
        ({"initial": {"v": 3 * ms}}, "Units disagree in initial.v"),
        ({"initial": {"V": 0 * volt}}, 'Did you mean "v"'),
        ({"method": "eulr"}, 'Did you mean "euler"'),
        ({"equations": "dv/dt = -v / second"}, "lacks its unit"),
        ({"equations": "dw/dt = -w / second : 1\nw_neuron : 1"}, "w is the weight"),
    ],
)
def test_a_mistake_fails_at_construction_and_names_its_place(changes, message):
    with pytest.raises(InputError, match=message):
        replace(GLIF1, **changes)


def test_a_changed_parameter_keeps_its_unit():
    with pytest.raises(InputError, match="C is 1. s, but needs the unit of 65.241 pF"):
        GLIF1.with_parameters(C=1 * second)


@pytest.mark.parametrize(
    "changes",
    [
        {"reset": "import os"},
        {"reset": "v = open('file')"},
        {"threshold": "v.real > 0"},
        {"initial": {"v": "[1][0]"}},
        {"equations": "dv/dt = (1).real / ms : 1"},
        {"equations": "v : volt.dim"},
    ],
)
def test_text_that_is_not_arithmetic_never_reaches_brian2(changes):
    with pytest.raises(InputError, match="only arithmetic|not a unit"):
        NeuronModel.from_dict(GLIF1.to_dict() | changes)


ADAPTING = """dv/dt = (30*mV - v - w / (10*nS)) / tau : volt (unless refractory)
dw/dt = -w / (50*ms) : amp
density : siemens / metre**2 (constant)
share = v / volt : 1"""


@pytest.mark.parametrize("device", ["numpy", "batch"])
@pytest.mark.parametrize("threshold", ["v > 20*mV", None])
def test_a_scripts_own_equations_give_the_scripts_spikes(device, threshold):
    equations = Equations(ADAPTING, tau=10 * ms)
    firing = {"threshold": threshold, "reset": "v = 0*mV; w += 40*pA"} if threshold else {}
    cells = NeuronGroup(
        2, equations, "euler", refractory=2 * ms, dt=1 * ms, **(firing or {"threshold": "False"})
    )
    cells.w = 5 * pA
    synapse = Synapses(cells, cells, on_pre="v += 3*mV; w_post += 1*pA", dt=1 * ms)
    synapse.connect(i=0, j=1)
    Network(cells, synapse, monitor := SpikeMonitor(cells)).run(200 * ms, namespace={})

    model = NeuronModel(
        equations=equations,
        on_pre="v += w; w_post += 1*pA",
        weight_unit=3 * mV,
        refractory=2 * ms,
        method="euler",
        initial={"w": 5 * pA},
        **firing,
    )
    table = SynapseTable.from_rows(Neurons(["a", "b"], models=model), [0], [1], 1, 1.0, 0.0)
    spikes = simulate(table, 200 * ms, device=device)
    assert NeuronModel.from_dict(model.to_dict()) == model
    assert (len(spikes) > 10) == bool(threshold)
    assert sorted(zip(spikes.time_ms, spikes.neuron, strict=True)) == sorted(
        zip((monitor.t / ms).round(), monitor.i, strict=True)
    )
