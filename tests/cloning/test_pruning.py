import brian2
import numpy as np
import pytest
from brian2 import Network, NeuronGroup, SpikeGeneratorGroup, SpikeMonitor, Synapses, ms, mV
from brian2.synapses.spikequeue import SpikeQueue

from benchmarks.cloning_timing import spikes_of_pruned_network
from brian2wiring import InputError, SynapseTable, UnsupportedError, simulate
from cloning import Cloning, NotConvergedError, clone, prune
from cloning.scaling import erdos_renyi
from tasks import shipped_skeleton, task_named

RICH_MODEL = """
w : 1
label : integer (constant)
gain : 1 (shared)
dtag/dt = -tag / tau : 1 (event-driven)
dg/dt = -g / tau : 1 (clock-driven)
scaled = gain * w : 1
held = 2 * g : 1 (constant over dt)
total_post = held : 1 (summed)
"""


def fan_out(**options):
    """One neuron, which fires at 1 ms, onto three."""
    source, target = SpikeGeneratorGroup(1, [0], [1] * ms, dt=1 * ms), NeuronGroup(3, "v : 1", dt=1 * ms)
    synapses = Synapses(source, target, "w : 1", on_pre="v += w", dt=1 * ms, **options)
    synapses.connect()
    synapses.w = [1, 2, 3]
    return source, target, synapses


def rich_network(rows):
    """Those ``rows`` of a plastic network between two subgroups, with most that Synapses can have."""
    equations = "dv/dt = (1 + i) / (9 * ms) : 1\ntotal : 1"
    group = NeuronGroup(
        6, equations, "euler", threshold="v > 1", reset="v = 0", events={"half": "v > 0.8"}, dt=ms
    )
    synapses = Synapses(
        group[1:4],
        group[3:],
        RICH_MODEL,
        on_pre={"pre": "g += scaled; tag += 1", "slow": "v_post += 0.01 * w * label"},
        on_post="w += 0.1 * tag",
        on_event={"slow": "half"},
        delay={"slow": 3 * ms},
        multisynaptic_index="k",
        namespace={"tau": 7 * ms},
        dtype={"w": np.float32},
        method="rk2",
        dt=1 * ms,
    )
    synapses.connect(i=rows % 3, j=rows // 4)
    synapses.w, synapses.label, synapses.gain = rows / 10, rows, 2
    synapses.pre.delay, synapses.post.delay = rows % 5 * ms, rows % 2 * ms
    synapses.slow.order = 5
    synapses.run_regularly("w *= 0.9", dt=4 * ms, when="end")
    return group, synapses, Network(group, synapses)


def test_pruned_network_behaves_like_one_built_without_those_synapses():
    kept = np.array([0, 3, 4, 7, 8, 11])
    group, full, network = rich_network(np.arange(12))
    pruned = prune(full, kept, network=network)
    expected_group, expected, expected_network = rich_network(kept)
    network.run(30 * ms)
    expected_network.run(30 * ms)
    assert group.total[3:].all()
    for name in ("v", "total"):
        assert np.array_equal(getattr(group, name)[:], getattr(expected_group, name)[:])
    for name in ("i", "j", "w", "label", "tag", "g", "held", "lastupdate", "delay", "N_incoming"):
        assert np.array_equal(getattr(pruned, name)[:], getattr(expected, name)[:]), name
    assert pruned.w[:].dtype == np.float32


def test_survivors_of_a_run_keep_every_variable_and_their_delays():
    _, full, network = rich_network(np.arange(12))
    network.run(15 * ms)
    keep = full.label[:] % 2 == 1
    pruned = prune(full, keep, network=network)
    for name in ("i", "j", "k", "w", "label", "tag", "g", "lastupdate"):
        assert np.array_equal(getattr(pruned, name)[:], getattr(full, name)[:][keep]), name
    assert np.array_equal(pruned.post.delay[:], full.post.delay[:][keep])
    assert (pruned.slow.delay, pruned.gain, len(full)) == (3 * ms, 2, 12)


@pytest.mark.parametrize(("keep", "received"), [([True, False, True], [1, 0, 3]), ([], [0, 0, 0])])
def test_pruned_synapse_no_longer_transmits(keep, received):
    source, target, synapses = fan_out()
    network = Network(source, target, synapses, monitor := SpikeMonitor(source))
    prune(synapses, keep, network=network)
    network.run(5 * ms)
    assert monitor.num_spikes == 1
    assert target.v[:].tolist() == received


@pytest.mark.parametrize("compiled_queue", [True, False])
def test_plain_run_goes_on_with_the_survivors_and_their_spikes_under_way(monkeypatch, compiled_queue):
    if not compiled_queue:
        monkeypatch.setattr(type(brian2.get_device()), "spike_queue", lambda _, *span: SpikeQueue(*span))
    _source, target, synapses = fan_out()
    synapses.delay = [4, 4, 6] * ms
    brian2.run(3 * ms)
    _pruned = prune(synapses, [1, 2])
    brian2.run(3 * ms)
    assert target.v[:].tolist() == [0, 2, 0]
    brian2.run(3 * ms)
    assert target.v[:].tolist() == [0, 2, 3]


def test_synapses_inside_a_circuit_are_replaced():
    circuit = erdos_renyi(5, 0.4).to_brian2()
    network = Network(circuit)
    pruned = prune(circuit.synapses[0], [0], network=network)
    assert [each.name for each in network.sorted_objects if isinstance(each, Synapses)] == [pruned.name]


@pytest.mark.parametrize(
    ("keep", "message"),
    [([True], "1 entries for 3"), ([3], "between 0 and 2"), ("w > 1", "a mask or"), ([1, 0, 1], "twice")],
)
def test_bad_choice_is_named(keep, message):
    with pytest.raises(InputError, match=message):
        prune(fan_out()[2], keep)


def test_what_cannot_be_pruned_is_refused():
    source, target, synapses = fan_out()
    with pytest.raises(InputError, match="Network that holds"):
        prune(synapses, [0], network=Network(source))
    with pytest.raises(InputError, match="connect"):
        prune(Synapses(source, target), [])
    with pytest.raises(InputError, match="not a NeuronGroup"):
        prune(target, [])
    synapses.contained_objects.append(SpikeMonitor(source))
    with pytest.raises(UnsupportedError, match="cannot carry over"):
        prune(synapses, [0])


def all_to_all(size, condition=None, **options):
    cells = NeuronGroup(size, "v : volt\nbias : volt", threshold="v > bias")
    synapses = Synapses(cells, cells, "w : volt", on_pre="v += w", **options)
    synapses.connect(condition)
    return cells, synapses


def test_barcode_free_synapses_go_and_the_others_keep_their_values():
    copy = clone(erdos_renyi(8, 0.3))
    _, blank = all_to_all(8)
    blank.w = "(8 * i + j) * volt"
    assert copy.prune(blank).w_[:].tolist() == sorted(8 * copy.table.pre + copy.table.post)


def test_brian2_network_is_cloned_with_weights_delays_and_parameters():
    neurons, synapses = all_to_all(8, "(i + 2 * j) % 3 == 0")
    synapses.w, synapses.delay, neurons.bias = "(1 + i + 10 * j) * mV", "j * ms", "i * mV"
    copy = clone(SynapseTable.from_brian2(synapses))
    cells, blank = all_to_all(8)
    copy.copy_parameters(neurons, cells)
    pruned = copy.prune(blank, weight="w")
    i, j = (np.rint(cells.bias[:][end[:]] / mV) for end in (pruned.i, pruned.j))
    assert sorted(zip(i, j, strict=True)) == sorted(zip(synapses.i[:], synapses.j[:], strict=True))
    assert np.allclose(pruned.w / mV, 1 + i + 10 * j)
    assert np.allclose(pruned.delay / ms, j)


def test_half_cloned_network_is_pruned_only_on_request():
    copy, (_, blank) = Cloning(erdos_renyi(8, 0.3)).advance(20), all_to_all(8)
    with pytest.raises(NotConvergedError):
        copy.prune(blank)
    assert copy.prune(blank, weight="w", partial=True).w[:].sum() / mV == pytest.approx(len(copy.pairs))


def test_blank_that_cannot_hold_the_copy_is_refused():
    copy = clone(erdos_renyi(4, 1.0))
    blanks = {"one group of 4": all_to_all(5), "lacks": all_to_all(4, "i != j")}
    for message, (_, blank) in (blanks | {"one delay for all": all_to_all(4, delay=5 * ms)}).items():
        with pytest.raises(InputError, match=message):
            copy.prune(blank, weight="w")
    with pytest.raises(InputError, match="declared differently"):
        copy.copy_parameters(NeuronGroup(4, "v : 1"), all_to_all(4)[0])


def test_clone_of_a_timing_network_fires_spike_for_spike_like_the_original():
    task = task_named("timing")
    original = shipped_skeleton("timing").sample(task.layout, seed=2)
    inputs = task.trials(original.neurons.take("input"), 1, np.random.default_rng(0)).inputs
    expected = simulate(original, task.duration, inputs)
    assert len(expected) > 5 * len(inputs)
    assert spikes_of_pruned_network(clone(original), inputs, task.duration) == expected
