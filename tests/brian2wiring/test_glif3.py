"""GLIF3 against its definition, and against NEST's ``glif_psc`` where NEST is installed."""

from dataclasses import replace

import numpy as np
import pytest
from brian2 import ms, mV, nS, pA, pF

from brian2wiring import GLIF3, SynapseTable, simulate

DT_MS, DURATION_MS, CURRENT_PA = 0.02, 400, 150.0


def spike_times(model):
    driven = replace(
        model,
        equations=model.equations.replace("I_exc - I_inh", "I_exc - I_inh + I_e"),
        parameters={**model.parameters, "I_e": CURRENT_PA * pA},
    )
    table = SynapseTable.from_matrix([[0]]).with_models(driven)
    return simulate(table, DURATION_MS * ms, device="batch", dt=DT_MS * ms).time_ms


def test_glif3_fires_when_the_exact_solution_of_its_definition_does():
    # Between spikes, each after-spike current adds a difference of two exponentials to the potential.
    rates, jumps, leak = np.array([0.003, 0.1]), np.array([-9.18, -198.94]), 1.70498 / 65.241
    currents, now, expected, t = np.zeros(2), 0.0, [], np.arange(0, 200, 1e-3)[:, None]
    while now < DURATION_MS:
        after = currents / 65.241 * (np.exp(-rates * t) - np.exp(-leak * t)) / (leak - rates)
        potential = CURRENT_PA / 1.70498 * (1 - np.exp(-leak * t[:, 0])) + after.sum(axis=1)
        wait = t[np.argmax(potential > 75.949 - 48.114), 0]
        expected.append(now + wait)
        currents, now = jumps + currents * np.exp(-rates * (wait + 8)), now + wait + 8
    times = spike_times(GLIF3)
    assert times == pytest.approx([time for time in expected if time < DURATION_MS], abs=0.4)
    assert (np.diff(times, 2) > 1).all()


def test_glif3_fires_when_nest_does():
    nest = pytest.importorskip("nest", reason="NEST is a reference only, and no dependency")
    nest.ResetKernel()
    nest.resolution, given = DT_MS, GLIF3.parameters
    values = {"C_m": given["C"] / pF, "g": given["g"] / nS, "V_th": given["v_threshold"] / mV, "t_ref": 8}
    values |= dict.fromkeys(("E_L", "V_reset", "V_m"), given["v_rest"] / mV)
    neuron = nest.Create(
        "glif_psc", {"after_spike_currents": True} | {k: float(v) for k, v in values.items()}
    )
    nest.Connect(nest.Create("dc_generator", {"amplitude": CURRENT_PA}), neuron, syn_spec={"delay": DT_MS})
    nest.Connect(neuron, recorder := nest.Create("spike_recorder"))
    nest.Simulate(DURATION_MS)
    assert spike_times(GLIF3) == pytest.approx(recorder.events["times"], abs=0.4)
