"""Plasticity, gap junctions and inputs, against plain Brian2 scripts and formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, Network, NeuronGroup, SpikeGeneratorGroup, SpikeMonitor, Synapses, ms, mV, nS, pA, pF

from brian2wiring import (
    GLIF1,
    SHORT_TERM,
    STDP,
    Batch,
    InputError,
    NeuronModel,
    Neurons,
    Spikes,
    SynapseModel,
    SynapseTable,
    simulate,
    simulate_many,
)

DT, DURATION = 0.5 * ms, 150 * ms
# Its variable x and its parameter U also occur in SHORT_TERM.
LEAKY = NeuronModel(
    equations="dv/dt = -v / tau + x / C : volt\ndx/dt = -x / (3*ms) : amp",
    threshold="v > U",
    reset="v = 0*mV",
    on_pre="x += w",
    parameters={"tau": 10 * ms, "C": 100 * pF, "U": 10 * mV},
)


def listed(spikes):
    return sorted(zip(spikes.neuron.tolist(), np.round(spikes.time_ms, 6).tolist(), strict=True))


def monitored(monitor):
    return sorted(zip(monitor.i[:].tolist(), np.round(monitor.t[:] / ms, 6).tolist(), strict=True))


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    pre, post = np.nonzero(rng.random((20, 20)) < 0.3 * (1 - np.eye(20)))
    weights = np.where(pre < 15, 1, -2) * rng.uniform(10, 60, len(pre))
    columns = rng.integers(1, 3, len(pre)), weights, rng.choice([0.5, 1, 2.5], len(pre))
    table = SynapseTable(Neurons(np.arange(20), models=LEAKY), pre, post, *columns, dt_ms=0.5)
    return table.with_current(np.linspace(95, 180, 20) * pA)


def plain_script(table, equations="", on_pre="I_post += s * w", on_post=None, junctions=None):
    cells = NeuronGroup(
        20,
        "dv/dt = -v / (10*ms) + (I + bias + gap) / (100*pF) : volt\n"
        "dI/dt = -I / (3*ms) : amp\nbias : amp\ngap : amp",
        threshold="v > 10*mV",
        reset="v = 0*mV",
        method="exponential_euler",
        dt=DT,
    )
    cells.bias = np.linspace(95, 180, 20) * pA
    synapses = Synapses(cells, cells, f"w : amp\ns : 1\n{equations}", on_pre, on_post=on_post, dt=DT)
    synapses.connect(i=table.pre, j=table.post)
    synapses.w, synapses.s = abs(table.weight_pA) * table.count * pA, np.sign(table.weight_pA)
    synapses.delay = table.delay_ms * ms
    network = Network(cells, synapses, monitor := SpikeMonitor(cells))
    if junctions is not None:
        network.add(
            gaps := Synapses(
                cells, cells, "g : siemens\ngap_post = g * (v_pre - v_post) : amp (summed)", dt=DT
            )
        )
        gaps.connect(i=np.nonzero(junctions)[0], j=np.nonzero(junctions)[1])
        gaps.g = junctions[np.nonzero(junctions)] * nS
    network.run(DURATION, namespace={})
    assert monitor.num_spikes > 100
    return monitored(monitor), synapses


def test_short_term_plasticity_agrees_with_a_plain_script(table):
    expected, _ = plain_script(
        table,
        "du/dt = -u / (20*ms) : 1 (event-driven)\ndused/dt = -used / (800*ms) : 1 (event-driven)",
        "u += 0.5 * (1 - u); I_post += s * w * u * (1 - used); used += u * (1 - used)",
    )
    assert listed(simulate(table.with_synapse_model(SHORT_TERM), DURATION)) == expected
    assert listed(simulate(table, DURATION)) != expected


def test_stdp_agrees_with_a_plain_script_and_its_weights_read_back(table):
    expected, synapses = plain_script(
        table,
        "da/dt = -a / (20*ms) : amp (event-driven)\ndb/dt = -b / (20*ms) : amp (event-driven)",
        "I_post += s * w; a += 10*pA; w = clip(w + b, 0*pA, 200*pA)",
        "b -= 8*pA; w = clip(w + a, 0*pA, 200*pA)",
    )
    plastic = table.with_synapse_model(STDP.with_parameters(A_plus=0.05, A_minus=0.04, w_max=200 * pA))
    Network(circuit := plastic.to_brian2().record()).run(DURATION)
    assert listed(circuit.spikes()) == expected
    learned = circuit.learned()
    assert learned.weight_pA * table.count == pytest.approx(synapses.w[:] * synapses.s[:] / pA)
    assert np.abs(learned.weight_pA - table.weight_pA).max() > 10
    assert learned.settings == plastic.settings


def test_a_model_of_the_users_own_agrees_with_a_plain_script(table):
    own = SynapseModel(
        equations="dtired/dt = -tired / tau : 1 (clock-driven)",
        on_pre="delivered = w * int(v_post < 8*mV) / (1 + tired); tired += 1",
        parameters={"tau": 30 * ms},
    )
    equations = "dtired/dt = -tired / (30*ms) : 1 (clock-driven)"
    expected, _ = plain_script(
        table, equations, "I_post += s * w * int(v_post < 8*mV) / (1 + tired); tired += 1"
    )
    assert listed(simulate(table.with_synapse_model(own), DURATION)) == expected


def test_gap_junctions_agree_with_a_plain_script_also_between_two_models(table):
    counts = np.triu(np.random.default_rng(1).poisson(0.2, (20, 20)), 1)
    expected, _ = plain_script(table, junctions=1.5 * (counts + counts.T))
    twin = replace(LEAKY, threshold="U < v")
    table = table.replace(neurons=table.neurons.replace(type=["a", "b"] * 10)).with_models({"b": twin})
    once, twice = (
        table.with_gap_junctions(SynapseTable.from_matrix(m), 1.5 * nS) for m in (counts.T, counts + counts.T)
    )
    assert once == twice
    coupled, apart = simulate_many([once, table], DURATION, [None, None])
    assert listed(coupled) == expected != listed(apart)


def test_networks_with_different_synapse_models_of_one_name_run_side_by_side(table):
    tables = [table.with_synapse_model(SHORT_TERM.with_parameters(U=U), source=range(9)) for U in (0.1, 0.9)]
    together = simulate_many(tables, 60 * ms, [None, None])
    assert together[1] == simulate(tables[1], 60 * ms) != together[0]


def test_the_fly_model_of_shiu_et_al_agrees_with_a_plain_script(tmp_path):
    rng = np.random.default_rng(0)
    ids = 720575940600000000 + rng.choice(10**8, 40, replace=False)
    pre, post = np.nonzero(rng.random((40, 40)) < 0.2)
    counts, signs = rng.integers(1, 120, len(pre)), np.where(pre % 4 == 3, -1, 1)
    columns = {"Presynaptic_ID": ids[pre], "Postsynaptic_ID": ids[post], "Presynaptic_Index": pre}
    columns |= {"Postsynaptic_Index": post, "Connectivity": counts, "Excitatory": signs}
    pd.DataFrame(columns | {"Excitatory x Connectivity": counts * signs}).to_csv(
        tmp_path / "fly.csv", index=False
    )
    equations = """dv/dt = (-52*mV - v + g) / (20*ms) : volt (unless refractory)
                   dg/dt = -g / (5*ms) : volt (unless refractory)"""
    firing = {
        "threshold": "v > -45*mV",
        "reset": "v = -52*mV; g = 0*mV",
        "refractory": 2.2 * ms,
        "method": "exact",
    }

    model = NeuronModel(
        equations=equations, **firing, on_pre="g += w", weight_unit=0.275 * mV, initial={"v": -52 * mV}
    )
    brain = SynapseTable.load(tmp_path / "fly.csv", delay=1.8 * ms).with_models(model).with_driven(ids[:3])
    kicks = Spikes.poisson(brain.neurons, 150 * Hz, 60 * ms, dt=0.1 * ms)
    spikes = simulate(brain, 60 * ms, kicks, dt=0.1 * ms, record=ids)

    cells = NeuronGroup(40, equations, **firing)
    cells.v = -52 * mV
    synapses = Synapses(cells, cells, "w : volt", on_pre="g += w", delay=1.8 * ms)
    synapses.connect(i=pre, j=post)
    synapses.w = counts * signs * 0.275 * mV
    kicked = [list(ids).index(int(name.removeprefix("drive_"))) for name in kicks.neurons.name[kicks.neuron]]
    kicking = Synapses(
        source := SpikeGeneratorGroup(3, kicked, kicks.time_ms * ms), cells, on_pre="v += 68.75*mV"
    )
    kicking.connect(j="i")
    Network(cells, synapses, source, kicking, monitor := SpikeMonitor(cells)).run(60 * ms, namespace={})
    assert listed(spikes) == monitored(monitor)
    assert len(set(spikes.neuron)) > 20


def unconnected(size, model=LEAKY):
    return SynapseTable(Neurons(np.arange(size), models=model), [], [], dt_ms=0.1)


def voltages_mV(table, duration):
    Network(circuit := table.to_brian2()).run(duration)
    return circuit.groups[0].v[:] / mV


def test_background_and_noise_give_the_mean_and_variance_of_campbells_theorem():
    np.random.seed(0)
    passive = replace(
        LEAKY, threshold="v > 1*volt", on_pre="v += w", on_pre_inhibitory="v -= 2 * w", weight_unit=1 * mV
    )
    first, second = range(3000), range(3000, 6000)
    table = unconnected(6000, passive).with_background(20 * Hz, 0.1 * mV, first, inputs=1000)
    table = table.with_background(2000 * Hz, -0.1 * mV, first).with_current(50 * pA, second, noise=200 * pA)
    shots, noisy = voltages_mV(table, 50 * ms).reshape(2, -1)
    assert shots.mean() == pytest.approx(10 * (20 * 0.1 - 2 * 0.2), rel=0.02)
    assert shots.var() == pytest.approx(10 / 2 * (20 * 0.1**2 + 2 * 0.2**2), rel=0.1)
    assert noisy.mean() == pytest.approx(5, abs=0.35)
    assert noisy.var() == pytest.approx(10 / 2 * 2**2, rel=0.1)


def test_neurons_have_values_of_their_own_and_silenced_ones_never_fire():
    table = (
        unconnected(3)
        .with_values([0, 1], tau=[2, 4] * ms)
        .with_values([1, 2], v=5 * mV)
        .with_values(0, v=8 * mV)
    )
    assert voltages_mV(table, 2 * ms) == pytest.approx([8, 5, 5] * np.exp(-2 / np.array([2, 4, 10])))
    counts = simulate(unconnected(2).with_current(1000 * pA).with_silenced(1), 5 * ms).counts()
    assert (counts[0] > 0).tolist() == [True, False]


@pytest.mark.parametrize(("noise", "method"), [("mV", "euler"), ("v", "heun")])
def test_a_model_with_xi_gets_a_stochastic_method(noise, method):
    model = replace(LEAKY, equations=LEAKY.equations.replace("x / C", f"x / C + {noise} * xi / sqrt(ms)"))
    assert model.method == method
    assert voltages_mV(unconnected(9, model).with_values(v=1 * mV), 1 * ms).std() > 0.1


def test_a_conductance_gets_magnitudes_and_refuses_two_signs(caplog):
    table = SynapseTable.from_matrix([[0, 6], [-67, 0]])
    cells = NeuronGroup(2, "g : siemens", threshold="g > 1*nS")
    both, inhibitory = (
        Synapses(source, cells, "w : siemens", on_pre="g += w") for source in (cells, cells[1:])
    )
    with pytest.raises(InputError, match='source="inhibitory"'):
        table.connect(both)
    table.connect(inhibitory, source="inhibitory")
    assert inhibitory.w[:] / nS == pytest.approx([67])
    assert "magnitudes" in caplog.text
    table.connect(signed := Synapses(cells, cells, "w : siemens", on_pre="g += w * int(w > 0*nS)"))
    assert signed.w[:] / nS == pytest.approx([6, -67])


def test_connect_writes_weights_in_the_unit_of_the_model_and_says_what_it_leaves(table, caplog):
    table = table.with_models(replace(LEAKY, on_pre="v += w", weight_unit=0.25 * mV))
    cells = NeuronGroup(20, "v : volt", threshold="v > 1*mV")
    table.connect(synapses := Synapses(cells, cells, "w : volt", on_pre="v += w"))
    assert synapses.w[:] / mV == pytest.approx(0.25 * table.weight_pA * table.count)
    assert "steps of 0.5 ms" in caplog.text
    assert "constant currents" in caplog.text


@pytest.mark.parametrize("build", [SynapseTable.to_brian2, Batch])
@pytest.mark.parametrize(("delay_ms", "told"), [(1.5, True), (0.4, True), (1.1, False), (0, False)])
def test_a_delay_that_rounding_changes_by_a_tenth_is_told(build, delay_ms, told, caplog):
    build(SynapseTable.from_matrix([[0, 1], [0, 0]], delay=delay_ms * ms))
    assert ("by more than 10%" in caplog.text) == told


def test_a_long_whole_number_is_an_id_and_a_small_one_a_position():
    neurons = Neurons([720575940612345678, 720575940612345679, 0])
    assert neurons.indices(720575940612345679).tolist() == [1]
    assert neurons.indices(np.array([720575940612345679, 0])).tolist() == [1, 2]
    assert neurons.indices([0, 2]).tolist() == [0, 2]
    with pytest.raises(InputError, match='no neuron named "720575940612345670"'):
        neurons.indices([720575940612345670])


@pytest.mark.parametrize("model", [SHORT_TERM, STDP])
def test_the_engine_runs_plasticity_with_gap_junctions_as_brian2_does(table, model):
    table = table.with_synapse_model(model).with_gap_junctions(table.keep_connections(np.arange(30)), 1 * nS)
    assert Batch(table).run(DURATION) == simulate(table, DURATION)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: SynapseModel(on_pre="delivered = __import__('os')"), "only arithmetic"),
        (lambda: SynapseModel(on_post="w = w.real"), "only arithmetic"),
        (lambda: SynapseModel(equations="x = open(1) : 1"), "only arithmetic"),
        (lambda: SynapseModel(on_pre="v += w"), "does nothing to the target"),
        (lambda: SynapseModel(on_pre="delivered = w * p"), 'uses "p"'),
        (
            lambda: SynapseTable.from_matrix([[1]]).with_synapse_model(SynapseModel(on_pre="delivered = 1")),
            "Units",
        ),
        (
            lambda: SynapseTable.from_matrix([[1]]).with_synapse_model(SynapseModel(on_pre="u_post += w")),
            "u_post",
        ),
        (lambda: unconnected(1, GLIF1).with_background(1 * Hz, 1 * mV), "takes weights like 1. pA"),
        (
            lambda: (
                unconnected(1, replace(LEAKY, on_pre="x = w")).with_background(1 * Hz, 1 * pA).to_brian2()
            ),
            "only adds",
        ),
        (lambda: unconnected(3).with_current([1, 2] * pA), "3 values"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
