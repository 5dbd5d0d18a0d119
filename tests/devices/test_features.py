"""Plasticity, gap junctions and inputs on the devices that compile a project."""

import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA

from brian2wiring import STDP, Spikes, SynapseTable, UnsupportedError, simulate, write_project


def test_a_device_gives_the_spikes_of_brian2_with_all_that_it_accepts(device, layer):
    table = layer().with_current(np.linspace(0, 70, 8) * pA).with_silenced("n9")
    table = table.with_values(["n8", "n12"], v=-55 * mV, tau_exc=[2, 9] * ms)
    if device != "genn":
        electrical = SynapseTable.from_matrix(np.eye(8, k=1), table.neurons.take("output"))
        table = table.with_synapse_model(STDP.with_parameters(A_plus=0.2)).with_gap_junctions(
            electrical, 1 * nS
        )
    inputs = Spikes.poisson(table.neurons, 60 * Hz, 100 * ms, n_trials=2)
    expected = simulate(table, 100 * ms, inputs, record="output")
    assert len(expected) > 20
    assert simulate(table, 100 * ms, inputs, record="output", device=device) == expected


def test_genn_refuses_by_name(needs, layer, tmp_path):
    table = layer().with_background(1 * Hz, 1 * pA).with_synapse_model(STDP)
    with pytest.raises(UnsupportedError, match="background input or synapse models"):
        write_project(table, 1 * ms, folder=tmp_path / "project", device=needs("genn"))
