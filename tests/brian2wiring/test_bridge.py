import gc

import brian2
import numpy as np
import pytest
from brian2 import Hz, Network, NeuronGroup, PoissonGroup, SpikeMonitor, Synapses, ms, mV, pA
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from hypothesis import given, settings
from hypothesis import strategies as st

from brian2wiring import InputError, Neurons, Spikes, SynapseTable, TooLargeError, simulate, simulate_many
from brian2wiring.running.runtime import at_runtime


def test_a_signed_matrix_becomes_synapses_with_direction_sign_and_count():
    group = NeuronGroup(3, "v : volt")
    synapses = Synapses(group, group, "w : volt\ncount : integer")
    SynapseTable.from_matrix([[0, 5, 0], [0, 0, -2], [0, 0, 0]]).connect(synapses, weight_unit=0.5 * mV)
    assert list(zip(synapses.i[:], synapses.j[:], synapses.count[:], strict=True)) == [(0, 1, 5), (1, 2, 2)]
    assert synapses.w[:] / mV == pytest.approx([2.5, -1.0])


def test_one_weighted_synapse_fires_like_separate_ones(random_table):
    table = random_table()
    inputs = Spikes.poisson(table.neurons, 80 * Hz, 100 * ms)
    merged, separate = (table.to_brian2(inputs, separate=each).record() for each in (False, True))
    Network(merged, separate).run(100 * ms)
    assert sum(map(len, merged.synapses)) == table.n_connections
    assert sum(map(len, separate.synapses)) == table.n_synapses
    assert len(merged.spikes().of("output")) > 10
    assert merged.spikes() == separate.spikes() == simulate(table, 100 * ms, inputs)


def test_a_type_is_a_subgroup_even_if_the_table_scatters_it(random_table):
    table = random_table()
    circuit = table.to_brian2(PoissonGroup(12, 100 * Hz, dt=1 * ms)).record()
    monitor = SpikeMonitor(circuit["output"])
    Network(circuit, circuit["input"], monitor).run(100 * ms)
    assert monitor.num_spikes > 0
    assert monitor.count[:].tolist() == circuit.spikes().of("output").counts()[0].tolist()
    with pytest.raises(InputError, match="not a run of neurons in one Brian2 group"):
        circuit[["output", "inhibitory"]]


def test_a_plain_run_finds_the_circuit(random_table):
    brian2.start_scope()
    table = random_table()
    circuit = table.to_brian2(Spikes.poisson(table.neurons, 80 * Hz, 50 * ms)).record("output")
    brian2.run(50 * ms)
    assert len(circuit.spikes()) > 0


@settings(max_examples=8)
@given(seed=st.integers(0, 99), separate=st.booleans())
def test_a_table_is_read_back_from_the_synapses_that_it_filled(random_table, seed, separate):
    table = random_table(seed, size=15, weight=10.0)
    table = table.replace(extra={"release": np.random.default_rng(seed).random(table.n_connections)})
    group = NeuronGroup(15, "v : volt", threshold="False", reset="")
    synapses = Synapses(group, group, "w : volt\nrelease : 1\ncount : integer", on_pre="v += w")
    table.connect(synapses, separate=separate, weight_unit=2 * mV)
    back = SynapseTable.from_brian2(synapses, neurons=table.neurons, weight_unit=2 * mV)
    assert back.weight_pA == pytest.approx(table.weight_pA)
    assert back.replace(weight_pA=table.weight_pA) == table


def test_two_groups_of_a_script_stand_for_two_types(random_table):
    table = random_table()
    source, target = NeuronGroup(12, "v : 1"), NeuronGroup(30, "v : 1")
    synapses = Synapses(source, target[6:], "w : amp")
    with pytest.raises(InputError, match="has 12 neurons, but stands for 60"):
        table.connect(synapses)
    table.connect(synapses, source="inhibitory", target="excitatory")
    rows, columns = table.neurons.indices("inhibitory"), table.neurons.indices("excitatory")
    expected = table.to_matrix("total_pA").toarray()[np.ix_(rows, columns)]
    found = np.zeros((12, 24))
    found[synapses.i[:], synapses.j[:]] = synapses.w[:] / pA
    assert found == pytest.approx(expected)
    assert SynapseTable.from_brian2(synapses).to_matrix("total_pA").toarray()[:12, 12:] == pytest.approx(
        expected
    )
    with pytest.raises(InputError, match="connected already"):
        table.connect(synapses, source="inhibitory", target="excitatory")


@pytest.mark.parametrize("device", ["numpy", "batch"])
@pytest.mark.parametrize("roles", [["input", "output"], ["excitatory"], ["input"], []])
def test_a_network_without_synapses_runs(device, roles):
    table = SynapseTable(Neurons(range(len(roles)), role=roles), [], [])
    assert len(simulate(table, 10 * ms, device=device)) == 0


@pytest.mark.parametrize("most_synapses", [1e9, 2500])
def test_networks_side_by_side_fire_as_each_does_alone(random_table, monkeypatch, most_synapses):
    monkeypatch.setattr("brian2wiring.running.runtime._MOST_SYNAPSES", most_synapses)
    tables = [random_table(1, delays=[1.0]), random_table(2, size=45, delays=[2.0])]
    inputs = [
        Spikes.poisson(t.neurons, 90 * Hz, 60 * ms, n_trials=n) for t, n in zip(tables, (3, 2), strict=True)
    ]
    together = simulate_many(tables, 60 * ms, inputs, record="output")
    assert all(len(spikes) for spikes in together)
    assert together == simulate_many(tables, 60 * ms, inputs, record="output", device="batch")


def test_new_wiring_keeps_the_names_by_which_compiled_code_is_found(random_table, monkeypatch, request):
    # The names are the same on every target, so the numpy target stands in and nothing is compiled.
    names, compile_block = [], NumpyCodeObject.compile_block

    def noting(self, block):
        names[-1].add(self.name)
        return compile_block(self, block)

    monkeypatch.setattr(NumpyCodeObject, "compile_block", noting)
    monkeypatch.setattr("brian2wiring.running.runtime.at_runtime", lambda _, seed: at_runtime("numpy", seed))
    request.addfinalizer(gc.enable)
    gc.disable()
    table = random_table(delays=[1.0])
    for wiring in (table, table.keep_connections(np.arange(table.n_connections) % 3 > 0)):
        names.append(set())
        simulate(wiring, 2 * ms, device="cython")
    assert len(names[0]) > 5
    assert names[0] == names[1]


def test_global_state_is_left_as_it_was(random_table):
    table = random_table()
    np.random.seed(3)
    before = (
        brian2.get_device(),
        brian2.prefs.codegen.target,
        brian2.defaultclock.dt,
        brian2.defaultclock.t[:],
    )
    simulate(table, 10 * ms, Spikes.poisson(table.neurons, 90 * Hz, 10 * ms), noise=0.5)
    after = brian2.get_device(), brian2.prefs.codegen.target, brian2.defaultclock.dt, brian2.defaultclock.t[:]
    assert before == after
    assert np.random.random() == np.random.RandomState(3).random()


def test_bad_inputs_are_refused_with_their_cause(random_table):
    table = random_table()
    driven, other = table.neurons.inputs[0], table.neurons.outputs[0]
    with pytest.raises(InputError, match=f'"n{driven}" fires twice in the time step at 3 ms'):
        simulate(table, 10 * ms, Spikes(table.neurons, [driven, driven], [3.2, 3.7]))
    with pytest.raises(InputError, match=f'"n{other}" fire, which is not an input'):
        simulate(table, 10 * ms, Spikes(table.neurons, [other], [3.0]))
    with pytest.raises(InputError, match="duration is 10, but must be a quantity in ms"):
        simulate(table, 10)
    with pytest.raises(InputError, match="receives a synapse"):
        SynapseTable(table.neurons, [other], [driven]).to_brian2()
    with pytest.raises(TooLargeError, match="would need about"):
        table.replace(count=10**9).to_brian2(separate=True)
