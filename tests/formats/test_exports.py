"""Circuits for NEST, BMTK and PyNN. To run them, NEST_PYTHON must name a Python that has the simulator."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, mV, nS, pA, pF

from brian2wiring import InputError, NeuronModel, Neurons, Spikes, SynapseTable, simulate
from brian2wiring.models import GLIF1, GLIF3, STDP

PYTHON = os.environ.get("NEST_PYTHON", sys.executable)
NEURONS = Neurons(["in", "#e", "i"], ["in", "E", "I"], ["input", "excitatory", "inhibitory"])
TABLE = SynapseTable(NEURONS, [0, 0, 1, 2], [1, 2, 2, 1], [3, 2, 1, 2], [60, 150, 90, -40], [0, 0, 2, 1])
EXPONENTIAL = NeuronModel(
    equations="du/dt = (drive - leak) / c : volt (unless refractory)\nleak = k * (u + 60*mV) : amp\n"
    "drive = J : amp\ndJ/dt = -J / (3*ms) : amp",
    threshold="-50*mV < u",
    reset="u = -65*mV",
    refractory="2*ms",
    on_pre="J_post += 2 * w",
    method="exact",
    parameters={"c": 100 * pF, "k": 5 * nS},
    initial={"u": -55 * mV},
)
CONDUCTANCE = NeuronModel(
    equations="dv/dt = (10*nS * (-60*mV - v) - ge * v + gi * (-80*mV - v)) / C : volt (unless refractory)\n"
    "dge/dt = -ge / (5*ms) : siemens\ndgi/dt = -gi / (10*ms) : siemens",
    threshold="v > -50*mV",
    reset="v = -60*mV",
    refractory=5 * ms,
    on_pre="ge += w",
    on_pre_inhibitory="gi += w",
    weight_unit=0.05 * nS,
    method="rk4",
    parameters={"C": 200 * pF},
    initial={"v": -60 * mV},
)
JUMPS = NeuronModel(
    equations="dv/dt = -v / (20*ms) : volt (unless refractory)",
    threshold="v > 20*mV",
    reset="v = 10*mV",
    refractory=2 * ms,
    on_pre="v += w",
    weight_unit=0.08 * mV,
    method="exact",
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def nodes_for_nest(prefix=""):
    """The template and the parameters of each node, found as NEST finds them."""
    types = pd.read_csv(f"c_network/{prefix}node_types.csv", sep=r"\s+", index_col="node_type_id")
    with h5py.File(f"c_network/{prefix}nodes.h5") as file:
        [group] = file["nodes"].values()
        rows = types.loc[group["node_type_id"][:]]
    return [
        (row.model_template, json.loads(Path("c_network/models", row.dynamics_params).read_text()))
        for row in rows.itertuples()
    ]


def edges(name, *columns):
    with h5py.File("c_network/edges.h5") as file:
        return [file[f"edges/{name}/0/{column}"][:].tolist() for column in columns]


def test_glif1_is_iaf_psc_alpha_with_a_step_less_of_refractory_time():
    TABLE.with_current(30 * pA, "E").export("c.json", "nest")
    (template, first), (_, second) = nodes_for_nest()
    rest = dict.fromkeys(("E_L", "V_reset", "V_m"), -75.949)
    meant = {"C_m": 65.241, "tau_m": 65.241 / 1.70498, "V_th": -48.114, "t_ref": 7, "I_e": 30}
    assert template == "nest:iaf_psc_alpha"
    assert first == pytest.approx(rest | meant | {"tau_syn_ex": 5.5, "tau_syn_in": 8.5})
    assert (second["t_ref"], second["I_e"], second["tau_syn_ex"]) == (1, 0, 2.8)
    assert edges("inputs_to_neurons_excitatory", "syn_weight", "delay") == [[180, 300], [1, 1]]
    assert edges("neurons_to_neurons_inhibitory", "syn_weight", "delay") == [[-80], [1]]


@pytest.mark.parametrize(
    ("model", "template", "meant", "weights"),
    [
        (EXPONENTIAL, "iaf_psc_exp", {"tau_m": 20, "E_L": -60, "V_m": -55, "tau_syn_in": 3}, (180, -160)),
        (CONDUCTANCE, "iaf_cond_exp", {"g_L": 10, "E_ex": 0, "E_in": -80, "t_ref": 4.9}, (4.5, -4)),
        (JUMPS, "iaf_psc_delta", {"tau_m": 20, "V_th": 20, "V_reset": 10, "V_m": 0}, (7.2, -6.4)),
        (
            GLIF3,
            "glif_psc",
            {"g": 1.70498, "asc_amps": [-9.18, -198.94], "asc_decay": [0.003, 0.1]},
            (90, -80),
        ),
    ],
)
def test_a_model_is_known_by_its_equations_and_not_by_its_names(model, template, meant, weights, caplog):
    TABLE.with_models(model).export("c.json", "nest", dt=0.1 * ms)
    found, parameters = nodes_for_nest()[0]
    assert found == f"nest:{template}"
    assert {key: parameters[key] for key in meant} == {key: pytest.approx(v) for key, v in meant.items()}
    signs = ("excitatory", "inhibitory")
    assert [edges(f"neurons_to_neurons_{s}", "syn_weight")[0][0] for s in signs] == pytest.approx(weights)
    assert "lost" not in caplog.text


@pytest.mark.parametrize(
    "change",
    [
        {"equations": "dv/dt = (v**2 / (9*mV) - v) / (20*ms) : volt (unless refractory)"},
        {"equations": "dv/dt = -clip(v, 0*mV, 15*mV) / (20*ms) : volt (unless refractory)"},
        {"equations": "dv/dt = (sin(t / ms) * mV - v) / (20*ms) : volt (unless refractory)"},
        {"equations": "dv/dt = -v / (20*ms) + mV * xi / sqrt(ms) : volt", "method": "euler"},
        {"equations": "dv/dt = -v / (20*ms) : volt"},
        {"reset": "v -= 20*mV"},
        {"threshold": "v > 20*mV and rand() < 0.5"},
        {"refractory": "v > 15*mV"},
        {"on_pre": "v += w * rand()"},
        {"on_pre": "v += w * (1 - v / (50*mV))"},
        {"on_pre": "v -= w"},
    ],
)
def test_a_model_that_equals_no_standard_one_is_said_to_be_lost(change, caplog):
    TABLE.with_models({"E": replace(JUMPS, **change)}).export("c.json", "nest", dt=0.1 * ms)
    assert 'The model of "E" is lost' in caplog.text


def test_background_silence_and_values_of_single_neurons_are_carried(caplog):
    table = (
        TABLE.with_background(8 * Hz, -5 * pA, "I", inputs=100).with_values("E", C=50 * pF).with_silenced("I")
    )
    table.export("c.json", "nest")
    assert nodes_for_nest("background_1_") == [("nest:poisson_generator", {"rate": 800})]
    assert edges("background_1_to_neurons_inhibitory", "syn_weight") == [[-5]]
    (_, first), (_, second) = nodes_for_nest()
    assert (first["C_m"], first["tau_m"]) == pytest.approx((50, 50 / 1.70498))
    assert second["V_th"] > 1e6
    assert "drops" not in caplog.text


def test_pynn_gets_its_own_names_and_units_and_is_told_of_losses(caplog):
    table = TABLE.with_current(30 * pA, "E", noise=5 * pA).with_synapse_model(STDP).with_driven("I")
    table.save("c.json")
    with h5py.File("c_network/nodes.h5") as file:
        cells = {key: values[0] for key, values in file["nodes/neurons/0/dynamics_params"].items()}
    assert [cells[key] for key in ("cm", "i_offset", "tau_refrac")] == pytest.approx([0.065241, 0.03, 7])
    # PyNN starts at -65 mV, whatever the file says.
    voltages = [cells[key] for key in ("v_rest", "v_reset", "v_thresh", "v_offset")]
    assert voltages == pytest.approx([-65, -65, -48.114 + 10.949, 10.949])
    assert "drops drives, synapse models, noise currents" in caplog.text


@pytest.mark.parametrize("simulator", ["nest", "pynn"])
def test_an_export_reads_back_as_its_wiring_without_its_generators(simulator):
    TABLE.with_background(5 * Hz, 3 * pA, "E", inputs=10).export("c.json", simulator)
    for source in ("c.json", "c_network"):
        assert SynapseTable.load(source).keep_neurons(NEURONS.name) == TABLE
    TABLE.with_models(JUMPS).export("c.json", simulator)
    rows = SynapseTable.load("c.json").keep_neurons(NEURONS.name).connections
    assert (rows.unit, sorted(rows.weight_pA)) == (1 * mV, pytest.approx([-3.2, 4.8, 7.2, 12]))


def test_the_command_exports_the_input_spikes_of_each_trial(cli):
    TABLE.save("net.h5")
    Path("in.csv").write_text("neuron,time_ms,trial\nin,7.6,1\nin,0,1\nin,3,0\n")
    cli("convert", "net.h5", "c.json", "--simulator", "NEST", "--input", "in.csv", "--duration", "50ms")
    with h5py.File("c_network/inputs/trial_1.h5") as file:
        assert file["spikes/inputs/timestamps"][:].tolist() == [1, 8]
    assert json.loads(Path("c.json").read_text())["run"]["tstop"] == 51
    assert "for a circuit" in cli("convert", "net.h5", "c.h5", "--input", "in.csv", status=2).stderr
    assert '"nest"' in cli("convert", "net.h5", "c.json", "--simulator", "nets", status=2).stderr
    with pytest.raises(InputError, match='"i", which is no input neuron'):
        TABLE.export("c.json", "nest", inputs=Spikes(NEURONS, [2], [1.0]))


@cache
def has(module):
    code = f"import importlib.util as u, sys; sys.exit(not (u.find_spec('nest') and u.find_spec('{module}')))"
    return not subprocess.run([PYTHON, "-c", code], check=False).returncode


def run_in(simulator, table, duration, inputs=None):
    if not has({"pynn": "pyNN"}.get(simulator, simulator)):
        pytest.skip(f"NEST or {simulator} is not installed")
    table.export("c.json", simulator, duration, inputs)
    subprocess.run([PYTHON, "c_network/run.py"], check=True)
    return Spikes.load("c_network/spikes.csv", table.neurons, n_trials=inputs.n_trials if inputs else 1)


@pytest.mark.parametrize("simulator", ["nest", "bmtk", "pynn"])
def test_every_standard_model_fires_there_as_in_brian2(simulator):
    models = [GLIF1, EXPONENTIAL, CONDUCTANCE, JUMPS, *[GLIF3] * (simulator != "pynn")]
    cells = np.arange(2, 2 + len(models))
    names = ["go", "stop", *(f"#{k}" for k in cells)]
    neurons = Neurons(names, names, ["input"] * 2 + ["excitatory"] * len(models))
    neurons = neurons.with_models(dict(zip(names[2:], models, strict=True)))
    pre, weights = np.repeat([0, 1], len(cells)), np.repeat([95, -40], len(cells))
    table = SynapseTable(neurons, pre, np.tile(cells, 2), 2, weights, pre * 1.5, dt_ms=0.1)
    table = table.with_current(
        10 * pA, [name for name, m in zip(names[2:], models, strict=True) if m != JUMPS]
    )
    inputs = Spikes(neurons, [0, 0, 1, 0, 0, 0, 0], [0, 2, 30, 45, 48, 5, 9], [0] * 5 + [1] * 2, n_trials=2)
    ours, theirs = simulate(table, 80 * ms, inputs), run_in(simulator, table, 80 * ms, inputs)
    for name in names[2:]:
        meant, found = (each.of(name).sorted() for each in (ours, theirs))
        assert set(meant.trial) == {0, 1}
        assert found.time_ms == pytest.approx(meant.time_ms, abs=0.31), name


@pytest.mark.parametrize("simulator", ["nest", "bmtk", "pynn"])
def test_background_and_noise_give_the_rates_of_brian2(simulator):
    neurons = Neurons(np.arange(200), np.repeat(["background", "noise"], 100))
    table = SynapseTable(neurons, [0], [1], dt_ms=0.2).with_background(
        10 * Hz, 6 * pA, "background", inputs=100
    )
    table = table.with_background(2 * Hz, -5 * pA, "background", inputs=100)
    table = table.with_current(40 * pA, "noise", noise=150 * pA)
    theirs, ours = run_in(simulator, table, 500 * ms), simulate(table, 500 * ms)
    for name in neurons.types[: 2 if simulator == "nest" else 1]:
        assert len(theirs.of(name)) == pytest.approx(len(ours.of(name)), rel=0.1)
        assert len(ours.of(name)) > 400
