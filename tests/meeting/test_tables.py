"""Where two features of a table meet, each keeps its meaning."""

import copy
from pathlib import Path

import numpy as np
import pytest
from brian2 import Hz, Network, NeuronGroup, SpikeMonitor, Synapses, ms, mV, nS, pA, pF, second, um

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
    plot_matrix,
    simulate,
)
from cloning import BarcodePairs, clone
from formal import path_plurality
from skeletons import (
    Grid,
    NeuronType,
    Projection,
    Sheet,
    Skeleton,
    delete_neurons,
    fit_skeleton,
    jitter_counts,
    observed_totals,
    prune_and_regrow,
    prune_at_random,
)
from tasks import shipped_skeleton

SAMPLES = Path(__file__).parents[1] / "samples"
LEAKY = {
    "equations": "dv/dt = -v / (10*ms) : volt",
    "threshold": "v > 20*mV",
    "reset": "v = 0*mV",
    "on_pre": "v += w",
}
IN_MILLIVOLTS = NeuronModel(**LEAKY, weight_unit=1 * mV)
CELLS = Neurons(np.arange(40), ["E"] * 20 + ["I"] * 20, ["excitatory"] * 20 + ["inhibitory"] * 20)
PLAIN = SynapseTable(CELLS, np.arange(40), (np.arange(40) + 20) % 40, 1, np.repeat([10.0, -10.0], 20))
COUPLED = PLAIN.with_gap_junctions(SynapseTable(CELLS, *np.add(np.triu_indices(20, 1), 20)), 1 * nS)


def weights_in_brian2(table):
    circuit = table.to_brian2()
    Network(circuit).run(0 * ms)
    return circuit.synapses[0].w[:]


@pytest.mark.parametrize("device", ["batch", "numpy"])
@pytest.mark.parametrize("role", ["inhibitory", "excitatory"])
def test_an_inhibitory_weight_that_reached_zero_grows_back_inhibitory(device, role, tmp_path):
    cells = Neurons(["i", "e"], ["I", "E"], [role, "excitatory"])
    table = SynapseTable(cells, [0], [1], weight_pA=-1.0, dt_ms=0.1).with_synapse_model(STDP)
    times = 50 + 200.0 * np.arange(20 if device == "batch" else 3)

    def learned(table, lag):
        inputs = Spikes(table.neurons, np.repeat([2, 3], len(times)), np.r_[times, times + lag])
        if device == "numpy":
            Network(run := table.to_brian2(inputs)).run(len(times) * 200 * ms)
        else:
            (run := Batch(table)).run(4 * second, inputs)
        return run.learned()

    learned(table.with_driven(["i", "e"]), -5).save(tmp_path / "silent")
    silent = SynapseTable.load(tmp_path / "silent")
    assert silent.connections.weight_pA.tolist() == [0]
    assert learned(silent, 5).weight_pA[0] == pytest.approx(-8.187 * len(times) / 20, abs=0.01)


def test_gap_junctions_and_drives_are_not_counted_pruned_or_fitted_as_synapses(tmp_path):
    assert (COUPLED.n_connections, COUPLED.n_synapses, len(COUPLED.gap_junctions)) == (40, 40, 190)
    assert fit_skeleton(COUPLED, draws=1).skeleton.probabilities[1, 1] == 0
    pruned = prune_at_random(COUPLED, 0.5)
    assert (pruned.n_synapses, np.count_nonzero(pruned.gap_nS)) == (20, 190)
    assert len(jitter_counts(PLAIN.with_driven(list(range(20))), 0.9).drives) == 20
    assert (COUPLED.to_matrix() != PLAIN.to_matrix()).nnz == 0
    assert np.array_equal(*(plot_matrix(each).images[0].get_array() for each in (COUPLED, PLAIN)))
    assert len(BarcodePairs.from_table(COUPLED)) == 40
    for name in ("coupled.h5", "coupled", "coupled.graphml", "coupled.csv"):
        COUPLED.save(tmp_path / name)
        assert SynapseTable.load(tmp_path / name, kind="electrical").n_connections == 190
        assert len(SynapseTable.load(tmp_path / name, kind="chemical").pre) == 40


def test_a_gap_junction_is_no_path(caplog):
    cells = Neurons(["a", "b", "h", "k", "out"], role=["input"] * 2 + ["excitatory"] * 3)
    table = SynapseTable(cells, [0, 1, 2, 3], [2, 3, 4, 4])
    coupled = table.with_gap_junctions(SynapseTable(cells, [2], [3]), 1 * nS)
    assert path_plurality(coupled, ["a", "b"], "out") == path_plurality(table, ["a", "b"], "out")
    assert "leaves out 1 gap junction" in caplog.text


def test_the_released_columns_list_every_row_and_make_the_same_table():
    table = COUPLED.with_driven(["0", "1"]).with_synapse_model(STDP, "E")
    assert len(table.pre) == len(table.to_frame()) == len(table.gap_nS) == 40 + 190 + 2
    columns = table.pre, table.post, table.count, table.weight_pA, table.delay_ms
    assert SynapseTable(table.neurons, *columns, extra=table.extra, **table.settings) == table
    assert table.keep_connections(table.gap_nS == 0) == PLAIN.with_driven(["0", "1"]).with_synapse_model(
        STDP, "E"
    )
    for changed in (table.replace(weight_pA=5.0, delay_ms=3), table.replace(weight_pA=table.weight_pA + 1)):
        assert (changed.gap_junctions, changed.drives) == (table.gap_junctions, table.drives)
        assert changed.n_connections == 40


@pytest.mark.parametrize("name", ["network-2-driven", "network-2-driven.h5", "network-2-driven.graphml"])
def test_a_file_of_format_2_has_its_junctions_and_drives_moved_to_their_place(name):
    table = SynapseTable.load(SAMPLES / name)
    assert table.connections.weight_pA.tolist() == [10, -4]
    assert [each.tolist() for each in table.gap_junctions.columns().values()] == [[0, 1], [1, 2], [2, 2]]
    assert [each.tolist() for each in table.drives.columns().values()] == [[3], [0], [60], [0]]
    assert table.connections.models == {"STDP": STDP}


@pytest.mark.parametrize("name", ["network-3", "network-3.h5", "network-3.graphml", "barcodes-3.fasta"])
def test_a_file_of_format_3_opens_whole(name):
    path = SAMPLES / name
    table = BarcodePairs.load(path).to_table() if name.endswith("fasta") else SynapseTable.load(path)
    assert table.connections.inhibits.tolist() == [False, True]
    assert (table.connections.weight_pA.tolist(), table.connections.unit) == ([10, 0], 1 * mV)
    assert table.gap_junctions.conductance_nS.tolist() == [2, 2]
    assert table.drives.jump_mV.tolist() == [60]
    assert table.neurons.distance_um(0, 2) == 20
    assert table.neurons.stimulation.scaling_current_pA[:3].tolist() == [7, 7, 7]


def test_a_folder_that_is_written_again_loses_the_junctions_of_the_earlier_network(tmp_path):
    COUPLED.save(tmp_path / "network")
    PLAIN.save(tmp_path / "network")
    assert SynapseTable.load(tmp_path / "network") == PLAIN


def test_regrown_synapses_have_the_synapse_model_of_their_types():
    skeleton = shipped_skeleton("coincidence")
    table = skeleton.sample().with_synapse_model(STDP, "excitatory").with_driven([60])
    regrown = prune_and_regrow(table, skeleton, 0.2)
    rows = regrown.connections
    assert np.array_equal(rows.model == "STDP", regrown.neurons.role[rows.pre] == "excitatory")
    assert (regrown.n_synapses, regrown.drives) == (table.n_synapses, table.drives)


def test_rows_of_one_pair_with_two_synapse_models_are_refused():
    with pytest.raises(InputError, match="different synapse models"):
        SynapseTable.from_rows(CELLS, [0, 0], [1, 1], extra={"synapse.model": ["STDP", "SHORT_TERM"]})


def test_a_call_that_replaces_says_so_and_another_adds(caplog):
    table = PLAIN.with_current(10 * pA, "E", noise=3 * pA).with_synapse_model(STDP)
    added = table.with_added_current(5 * pA, noise=4 * pA).neurons.stimulation
    assert (set(added.current_pA), set(added.noise_pA), caplog.text) == ({15, 5}, {5, 4}, "")
    table.with_current(0 * pA, "E").with_synapse_model(SHORT_TERM, "I")
    for words in (
        "current replaces the one that 20 neurons had",
        "noise that 20 neurons had stays",
        "20 conn",
    ):
        assert words in caplog.text


def test_input_spikes_follow_the_step_of_the_network():
    table = SynapseTable.from_matrix([[0, 1], [0, 0]]).with_inputs([0])
    fine = table.replace(dt_ms=0.1)
    for neurons in (fine.neurons, fine.neurons.take("input"), fine.keep_neurons([0]).neurons):
        assert Spikes.poisson(neurons, 50 * Hz, 1 * second) == Spikes.poisson(
            neurons, 50 * Hz, 1 * second, dt=0.1 * ms
        )
    assert Spikes.wave(fine.neurons, [2.3] * ms).time_ms.tolist() == [2.3]
    assert len(Spikes.from_rates(fine.neurons, [[[10_000]]] * Hz, period=1 * ms)) == 10
    assert not (Spikes.poisson(table.neurons, 50 * Hz, 1 * second).time_ms % 1).any()


def test_a_run_says_that_a_scripts_neurons_did_not_come_along(caplog, tmp_path):
    equations = "dv/dt = (12*mV - v) / (10*ms) : volt"
    cells = NeuronGroup(3, equations, threshold="v > 10*mV", reset="v = 0*mV", method="exact")
    synapses = Synapses(cells, cells, "w : volt", on_pre="v += w", delay=2 * ms)
    synapses.connect("i != j")
    synapses.w = 1 * mV
    Network(cells, synapses, monitor := SpikeMonitor(cells)).run(100 * ms)
    SynapseTable.from_brian2(synapses).save(tmp_path / "script.h5")
    table = SynapseTable.load(tmp_path / "script.h5")
    model = NeuronModel(
        equations=equations, threshold="v > 10*mV", reset="v = 0*mV", on_pre="v += w", weight_unit=0.1 * mV
    )
    assert len(simulate(table.with_models(model), 100 * ms, dt=0.1 * ms)) == monitor.num_spikes == 18
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    simulate(table, 10 * ms, device="batch")
    assert "without their equations" in caplog.text
    assert "1 mV becomes 1 pA" in caplog.text


@pytest.mark.parametrize(
    "made",
    [
        lambda: SynapseTable.from_matrix([[0, 1], [0, 0]], weight=30 * pA).with_models(IN_MILLIVOLTS),
        lambda: SynapseTable.from_matrix(
            [[0, 1], [0, 0]], Neurons([0, 1], models=IN_MILLIVOLTS), weight=30 * pA
        ),
        lambda: (
            SynapseTable(Neurons([0]), [], []).with_background(1 * Hz, 30 * pA).with_models(IN_MILLIVOLTS)
        ),
    ],
)
def test_a_weight_that_changes_its_unit_gives_the_conversion(made, caplog):
    made()
    assert "30 pA becomes 30 mV" in caplog.text


def test_a_weight_in_the_models_dimension_keeps_its_size(caplog):
    table = SynapseTable.from_matrix([[0, 1], [0, 0]], weight=0.5 * mV)
    table = table.with_models(NeuronModel(**LEAKY, weight_unit=0.1 * mV)).with_synapse_model(
        SynapseModel(on_pre="delivered = w; w *= 2")
    )
    assert weights_in_brian2(table) / mV == pytest.approx([0.5])
    assert Batch(table).learned() == table
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_neurons_own_value_is_not_read_in_another_unit():
    other = NeuronModel(**LEAKY, weight_unit=1 * mV, parameters={"g": 1 * ms})
    with pytest.raises(InputError, match="their own g"):
        PLAIN.with_values(g=1 * nS).with_models(other)


@pytest.mark.parametrize("device", ["batch", "numpy"])
def test_a_state_that_is_no_longer_a_number_is_named(device, caplog):
    model = NeuronModel(
        equations="""dv/dt = (30*nS * (rest - v) + 60*pA * exp((v + 50.4*mV) / (2*mV)) - u) / C : volt
                     du/dt = (4*nS * (v - rest) - u) / (144*ms) : amp""",
        threshold="v > 20*mV",
        reset="v = rest; u += 80*pA",
        on_pre="v += w",
        method="rk4",
        weight_unit=1 * mV,
        parameters={"C": 281 * pF, "rest": -70.6 * mV},
        initial={"v": "rest"},
    )
    cells = Neurons(np.arange(11), ["calm"] + ["wild"] * 10, models=model)
    table = SynapseTable(cells, [], [], dt_ms=0.1)
    simulate(table, 100 * ms, device=device)
    assert "finite" not in caplog.text
    with np.errstate(all="ignore"):
        simulate(table.with_current(np.linspace(900, 1500, 10) * pA, "wild"), 300 * ms, device=device)
    assert 'of a neuron of the type "wild" is no longer a finite number at' in caplog.text


def test_a_fault_in_one_of_many_trials_is_noticed(caplog):
    model = NeuronModel(**LEAKY | {"on_pre": "v += w * sqrt(-v / mV - 1)"}, weight_unit=1 * mV)
    table = SynapseTable(Neurons(["in", "a"], role=["input", "excitatory"], models=model), [0], [1])
    simulate(table, 100 * ms, Spikes(table.neurons, [0], [40], [1], n_trials=3), device="batch")
    assert (
        'variable v of a neuron of the type "excitatory" is no longer a finite number at 64 ms' in caplog.text
    )


@pytest.mark.parametrize("change", ["(10*mV - limit) / (1000*second)", "-6*mV / (1000*second)"])
def test_a_variable_too_slow_for_single_precision_is_run_in_double(change, caplog):
    equations = f"dv/dt = (15*mV - v) / (10*ms) : volt\ndlimit/dt = {change} : volt"
    changed = {"equations": equations, "threshold": "v > limit"}
    model = NeuronModel(**LEAKY | changed, weight_unit=1 * mV, initial={"limit": 16 * mV}, method="euler")
    table = SynapseTable(Neurons(["a"], models=model), [], [], dt_ms=0.1)
    double, single = (len(Batch(table, precision=each).run(300 * second)) for each in ("float64", "float32"))
    assert single == double > 2000
    assert "limit in the model" in caplog.text


def test_ordinary_models_stay_in_single_precision(caplog):
    for name in ("timing", "coba"):
        Batch(shipped_skeleton(name).sample(), precision="float32")
    assert "float32" not in caplog.text


def test_deleted_neurons_never_fire_and_lose_their_junctions():
    table = delete_neurons(COUPLED.with_current(200 * pA).with_driven(["20"]), among="I")
    assert not len(table.gap_junctions) + len(table.drives)
    assert Batch(table).run(200 * ms).counts_by_type().astype(bool).tolist() == [[True, False, False]]
    restless = GLIF1.with_parameters(v_rest=-40 * mV)
    assert not len(Batch(delete_neurons(PLAIN.with_models(restless))).run(50 * ms))


def test_a_trial_may_be_chosen_twice():
    spikes = Spikes(Neurons(["a"]), [0, 0, 0], [1.0, 2.0, 3.0], [0, 0, 1], n_trials=2)
    assert spikes.in_trials([0, 0, 1]).counts().ravel().tolist() == [2, 2, 1]
    assert spikes.in_trials([1, 0, 1]).sorted().time_ms.tolist() == [3, 1, 2, 3]


@pytest.mark.parametrize("layout", [Sheet(400 * um, 400 * um, periodic=True), Grid(7, 7, 16, periodic=True)])
def test_every_measure_of_distance_wraps_on_a_torus(layout, tmp_path):
    kind = NeuronType("excitatory", count=800) if isinstance(layout, Sheet) else NeuronType("excitatory", 1)
    skeleton = Skeleton(
        {"E": kind},
        {"E": {"E": 0.5}},
        40 * um,
        draws=1,
        layout=layout,
        projections=[Projection(weight=1 * pA)],
    )
    skeleton.sample(seed=1).save(tmp_path / "torus.h5")
    table, side = SynapseTable.load(tmp_path / "torus.h5"), 400 if isinstance(layout, Sheet) else 420
    points = table.neurons.x_um + 1j * table.neurons.y_um
    images = np.add.outer([-side, 0, side], [-1j * side, 0, 1j * side]).ravel()
    nearest = np.abs((points[table.pre] - points[table.post])[:, None] + images).min(axis=1)
    assert observed_totals(table).wire_um == pytest.approx(nearest.sum())
    fitted = fit_skeleton(clone(table).table, draws=1).skeleton
    assert fitted.sigma / um == pytest.approx(40, rel=0.03)
    assert fitted.layout == layout


def test_half_steps_are_rounded_as_brian2_rounds_them():
    cells = Neurons(["s", "a", "b", "c"], role=["input"] + ["excitatory"] * 3, models=IN_MILLIVOLTS)
    table = SynapseTable(cells, [0] * 3, [1, 2, 3], 1, 30, [0.25, 0.35, 1.15], dt_ms=0.1)
    for device in ("numpy", "batch"):
        spikes = simulate(table, 3 * ms, Spikes(cells, [0], [0]), device=device).of("excitatory").sorted()
        assert spikes.time_ms - 0.1 == pytest.approx([0.3, 0.4, 1.2])


@pytest.mark.parametrize("device", ["numpy", "batch"])
@pytest.mark.parametrize(
    ("delay_ms", "duration", "dt", "limit"),
    [
        *((each, 1 * ms, None, "limit is 1,000,000 time steps") for each in (1e9, 4294967296, 1e19)),
        (1, 1e300 * second, None, "limit is 1,073,741,824"),
        (1, 1 * ms, 1e-320 * ms, "between 1e-06 and 1e\\+06 ms"),
    ],
)
def test_times_beyond_their_limits_are_refused(device, delay_ms, duration, dt, limit):
    with pytest.raises(InputError, match=limit):
        simulate(PLAIN.replace(delay_ms=delay_ms), duration, device=device, dt=dt)


def test_a_copy_of_a_table_is_equal():
    table = COUPLED.with_driven(["0"]).with_background(5 * Hz, 1 * pA).replace(dt_ms=0.5)
    assert copy.deepcopy(table) == table
